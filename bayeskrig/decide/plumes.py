"""What joint draws of a map say of a plume: the part of it that is above a limit."""

import numpy as np
from scipy import special

from blackbox.contract import Array

MEASURES = ("area", "amount", "centre_x", "centre_y", "spread")


def measures(draws: Array, points: Array, lengths: Array, areas: Array, limit: float) -> Array:
    """(MEASURES, K), from maps (K, n). `lengths` are the points where distance is measured.

    The amount is the map's integral over the plume. The centre and the spread are that amount's
    mean position, and its root mean square distance from there. With no plume they are NaN.
    """
    inside = draws > limit
    amounts = np.where(inside, np.maximum(draws, 0), 0) * areas
    totals = amounts.sum(axis=1)
    shares = amounts / np.where(totals > 0, totals, np.nan)[:, None]
    offsets = lengths - lengths.mean(axis=0)
    squares = shares @ (offsets**2).sum(axis=1) - ((shares @ offsets) ** 2).sum(axis=1)
    centres = (shares @ points[:, :2]).T
    return np.array([inside @ areas, totals, *centres, np.sqrt(np.maximum(squares, 0))])


def chance_of_shrinking(times: Array, draws: Array) -> float:
    """That the trend under the true values falls, from their draws (times, K).

    A plume also waxes and wanes by chance, so each draw's slope has the doubt of a regression's.
    """
    if len(times) < 3:
        return np.nan
    offsets = times - times.mean()
    changes = draws - draws.mean(axis=0)
    slopes = offsets @ changes / (offsets @ offsets)
    scatter = ((changes - np.outer(offsets, slopes)) ** 2).sum(axis=0) / (len(times) - 2)
    errors = np.sqrt(scatter / (offsets @ offsets)) + 1e-9 * np.abs(draws).max() / np.ptp(times)
    return float(np.mean(special.stdtr(len(times) - 2, -slopes / (errors + 1e-300))))
