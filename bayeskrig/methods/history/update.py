"""One step of the ensemble smoother with multiple data assimilation (Emerick and Reynolds, 2013).

Each ensemble is (values, members). It is parted into its regression on the parameters that are
numbers, which needs no taper, and the rest.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeskrig.methods.adaptive.fitting import inverse
from bayeskrig.methods.adaptive.simulated.analysis import square_root_gain
from bayeskrig.methods.adaptive.simulated.field import centred
from blackbox.contract import Array

_FASTEST_GROWTH = 4.0  # of the likelihood's share, from one step to the next


@dataclass(frozen=True)
class Predictions:
    """The members' `numbers` (p, K), and what each has `predicted` (m, K) of the readings."""

    numbers: Array
    predicted: Array

    @cached_property
    def _basis(self) -> Array:
        """(K, p): the directions among the members in which the numbers vary."""
        return np.asarray(np.linalg.qr(centred(self.numbers).T)[0])

    def parted(self, ensemble: Array) -> tuple[Array, Array]:
        """Factors of the covariance that the numbers explain, and of the rest."""
        departures = centred(ensemble)
        members, count = self._basis.shape
        along = departures @ self._basis
        rest = departures - along @ self._basis.T
        return along / np.sqrt(members - 1), rest / np.sqrt(max(members - 1 - count, 1))

    @cached_property
    def _own(self) -> tuple[Array, Array]:
        return self.parted(self.predicted)

    def covariance(self, ensemble: Array, taper: Array | float) -> Array:
        """Of an ensemble with the predictions."""
        along, rest = self.parted(ensemble)
        return np.asarray(along @ self._own[0].T + taper * (rest @ self._own[1].T))


def share_of(left: float, steps: int, residual: Array, spread: Array, errors: Array) -> float:
    """How much of the likelihood that is `left` to take in now, with so many `steps` to go.

    Little is taken while the members miss the readings by far, since a straight line is then a
    poor guide (Iglesias and Yang, 2021).
    """
    precision = inverse(errors)
    misfit = (residual @ precision @ residual + np.vdot(precision, spread)) / len(residual)
    least = left / sum(_FASTEST_GROWTH**k for k in range(steps))
    return float(np.clip(1 / max(misfit, 1e-300), least, left / steps))


def pulls(predictions: Predictions, residual: Array, spread: Array, errors: Array) -> Array:
    """(m, K). An ensemble's covariance with the predictions, times these, is each member's step.

    `spread` is the predictions' own covariance, and `errors` that of the readings about them.
    """
    mean = inverse(spread + errors) @ residual
    shrinking = square_root_gain(spread, errors) @ centred(predictions.predicted)
    return np.asarray(mean[:, None] - shrinking)
