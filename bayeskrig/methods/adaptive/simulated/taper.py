"""How far the ensemble's correlations can be believed (Ménétrier et al., 2015)."""

import numpy as np

from bayeskrig.methods.adaptive.constants import TAPER_WIDTH
from blackbox.contract import Array

_RADII = np.geomspace(0.01, 10, 25)  # that are tried, in lengths of the domain
_PAIRS = 20_000


def taper(distances: Array, radius: float) -> Array:
    return np.asarray(np.exp(-((distances / radius) ** 2) / 2))


def taper_between(distances: Array, radius: float, rows: Array, columns: Array, axes: int) -> Array:
    """Between places that each reach so far, as a footprint does. It is the overlap of a window
    around each, and so a valid correlation (Paciorek and Schervish, 2006)."""
    if not rows.any() and not columns.any():
        return taper(distances, radius)
    first = radius**2 + 2 * rows[:, None] ** 2
    second = radius**2 + 2 * columns**2
    overlap = (2 * np.sqrt(first * second) / (first + second)) ** (axes / 2)
    return np.asarray(overlap * np.exp(-(distances**2) / (first + second)))


def best_radius(spread: Array, at_sensors: Array, distances: Array, length: float) -> float:
    """The one that brings the tapered correlations, of nodes with sensors, nearest to the true.

    A sample correlation's square exceeds the true one's by about 1 / K, which is all that is needed
    to work out the expected error. So this owes nothing to the readings.
    """
    every = slice(None, None, max(distances.size // _PAIRS, 1))
    members = spread.shape[1]
    sizes = [np.linalg.norm(part, axis=1) for part in (spread[every], at_sensors)]
    products = np.outer(*sizes)
    varying = products > 1e-12 * products.max(initial=0)
    if not varying.any():
        return length
    sample = ((spread[every] @ at_sensors.T)[varying] / products[varying]) ** 2
    true = sample - (1 - sample) ** 2 / (members - 1)
    apart = distances[every][varying]
    bins = np.minimum(apart / length * 200, 1000).astype(int)
    middles = (np.arange(bins.max() + 1) + 0.5) * length / 200
    tapers = np.array([taper(middles, radius * length) for radius in _RADII])
    loss = tapers**2 @ np.bincount(bins, sample) - 2 * tapers @ np.bincount(bins, true)
    return float(TAPER_WIDTH * _RADII[np.argmin(loss)] * length)
