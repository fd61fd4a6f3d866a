"""Non-detects, by expectation propagation (Minka, 2001).

"Below L" is replaced by the Gaussian reading that moves the posterior's mean and variance just as
the true, one-sided likelihood would, given all the other readings.
"""

from dataclasses import dataclass
from typing import Any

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
    log_factor: Any


def stand_ins(
    mean: Array, covariance: Array, values: Array, below: Array, tolerance: float = 1e-4
) -> StandIns:
    """The readings are N(mean, covariance), noise included. Those `below` have only a limit.

    A stack of covariances (..., n, n) gives a stack of stand-ins.
    """
    known = ~below
    across = covariance[..., known, :][..., below]
    gain = np.linalg.solve(covariance[..., known, :][..., known], across).mT
    centre = mean[below] + gain @ (values - mean)[known]
    spread = covariance[..., below, :][..., below] - gain @ across
    own = np.maximum(_diagonal(spread), 1e-12 * _diagonal(covariance)[..., below])
    limit = values[below] - centre
    precision = 1 / (_VAGUEST * own)
    pull = np.zeros(own.shape)
    for sweep in range(200):
        inverse = np.linalg.inv(spread + np.eye(below.sum()) / precision[..., None])
        alpha = (inverse @ (pull / precision)[..., None])[..., 0]
        diagonal = _diagonal(inverse)
        # What the others say of each reading, and then that cut off at its limit.
        others = pull / precision - alpha / diagonal
        sd = np.sqrt(np.maximum(1 / diagonal - 1 / precision, 1e-9 * own))
        z = np.clip((limit - others) / sd, -1e3, 8)
        hazard = np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))
        lost = np.clip(hazard * (hazard + z), 1e-12, 1 - 1e-7)
        wanted = np.maximum(lost / (1 - lost) / sd**2, 1 / (_VAGUEST * own))
        wanted_pull = (others - sd * hazard) * (wanted + 1 / sd**2) - others / sd**2
        change = np.abs(wanted_pull - pull) * sd + np.abs(wanted - precision) * sd**2
        if (change < tolerance * (1 + precision * sd**2)).all():
            break
        step = 0.8 if sweep < 8 else 0.5  # long steps can oscillate among readings that are alike
        precision = precision + step * (wanted - precision)
        pull = pull + step * (wanted_pull - pull)
    standing = np.broadcast_to(values, covariance.shape[:-1]).astype(float)
    variance = np.zeros(standing.shape)
    standing[..., below] = centre + pull / precision
    variance[..., below] = 1 / precision
    log_density = (np.log(diagonal / (2 * np.pi)) - alpha**2 / diagonal) / 2
    return StandIns(standing, variance, np.sum(special.log_ndtr(z) - log_density, axis=-1))


def _diagonal(matrices: Array) -> Array:
    return matrices.diagonal(0, -2, -1)
