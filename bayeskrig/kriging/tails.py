"""Noise with heavy tails: Student's t, as a normal whose variance has a random factor."""

import numpy as np
from scipy import special

from blackbox.contract import Array

DF = 4.0  # the usual choice for robust fits (Lange, Little and Taylor, 1989)
_SHAPE = DF / 2


def _binned(edges: Array) -> tuple[Array, Array]:
    """The chance that the factor lies between each two edges, and its mean there."""
    with np.errstate(divide="ignore"):
        ends = _SHAPE / edges
    chances = -np.diff(special.gammainc(_SHAPE, ends))
    return chances, -np.diff(special.gammainc(_SHAPE - 1, ends)) * DF / (DF - 2) / chances


# Four bins are enough for an interval. To discount a gross error takes many more.
CHANCES, FACTORS = _binned(np.array([0, 1.2, 4, 14, np.inf]))
FINE = _binned(np.array([0, *np.geomspace(0.5, 1e10, 24), np.inf]))


def effective_factors(errors: Array, doubt: Array, noise: Array) -> Array:
    """Those with which normal noise moves the map as far as the t would.

    `errors` are the readings less what the others predict, with the variance `doubt`. `noise` is
    the square of the t's scale.
    """
    chances, factors = FINE
    variances = doubt[:, None] + noise[:, None] * factors
    logs = np.log(chances) - (np.log(variances) + errors[:, None] ** 2 / variances) / 2
    weights = special.softmax(logs, axis=1) / variances
    return np.asarray(weights @ factors / weights.sum(axis=1))


def tamed(values: Array) -> Array:
    """With the wildest drawn in, so that they do not set the scale of the priors."""
    low, high = np.quantile(values, [0.1, 0.9])
    return np.clip(values, 2 * low - high, 2 * high - low) if high > low else values
