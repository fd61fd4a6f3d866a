"""Non-detects, by expectation propagation (Minka, 2001).

"Below L" is replaced by the Gaussian reading that moves the posterior's mean and variance just as
the true, one-sided likelihood would, given all the other readings.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from blackbox.contract import Array

_VAGUEST = 1e6  # a stand-in's variance, over the reading's own, when the limit says nothing


@dataclass(frozen=True)
class StandIns:
    """`values` for all the readings, and the `variance` that each adds to its noise.

    `log_factor` turns the density of the stand-ins into the probability of the non-detects.
    """

    values: Array
    variance: Array
    log_factor: float = 0.0

    @classmethod
    def none(cls, values: Array) -> "StandIns":
        return cls(values, np.zeros(len(values)))


def stand_ins(mean: Array, covariance: Array, values: Array, below: Array) -> StandIns:
    """The readings are N(mean, covariance), noise included. Those `below` have only a limit."""
    known = ~below
    gain = np.linalg.solve(covariance[np.ix_(known, known)], covariance[np.ix_(known, below)]).T
    centre = mean[below] + gain @ (values - mean)[known]
    spread = covariance[np.ix_(below, below)] - gain @ covariance[np.ix_(known, below)]
    own = np.maximum(np.diag(spread), 1e-12 * np.diag(covariance)[below])
    limit, precision, pull = values[below] - centre, 1 / (_VAGUEST * own), np.zeros(len(own))
    for sweep in range(200):
        inverse = np.linalg.inv(spread + np.diag(1 / precision))
        alpha, diagonal = inverse @ (pull / precision), np.diag(inverse)
        # What the others say of each reading, and then that cut off at its limit.
        others = pull / precision - alpha / diagonal
        sd = np.sqrt(np.maximum(1 / diagonal - 1 / precision, 1e-9 * own))
        z = np.clip((limit - others) / sd, -1e3, 8)
        hazard = np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))
        lost = np.clip(hazard * (hazard + z), 1e-12, 1 - 1e-7)
        wanted = np.maximum(lost / (1 - lost) / sd**2, 1 / (_VAGUEST * own))
        wanted_pull = (others - sd * hazard) * (wanted + 1 / sd**2) - others / sd**2
        change = np.abs(wanted_pull - pull) * sd + np.abs(wanted - precision) * sd**2
        if (change < 1e-4 * (1 + precision * sd**2)).all():
            break
        step = 0.8 if sweep < 8 else 0.5  # long steps can oscillate among readings that are alike
        precision, pull = (
            precision + step * (wanted - precision),
            pull + step * (wanted_pull - pull),
        )
    result = StandIns.none(values.copy())
    result.values[below], result.variance[below] = centre + pull / precision, 1 / precision
    log_density = (np.log(diagonal / (2 * np.pi)) - alpha**2 / diagonal) / 2
    log_factor = float(np.sum(special.log_ndtr(z) - log_density))
    return StandIns(result.values, result.variance, log_factor)
