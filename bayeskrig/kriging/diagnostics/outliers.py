"""Readings that are far from both their neighbours and their own past."""

import numpy as np
from scipy.spatial import KDTree

from bayeskrig.kriging.data import Readings
from blackbox.contract import Array

_NEIGHBOURS, _FEWEST = 5, 8


def gross_outliers(readings: Readings, times: Array) -> Array:
    """A mask. `times` must be sorted. No fit is used, as an outlier would spoil it.

    A reading is flagged if it is further from the median of its neighbours than six times the
    80% quantile of such distances, and than the spread of that time's readings; unless its own
    place has read much the same at two or more earlier times.
    """
    flagged, points, values = (
        np.zeros(len(times), dtype=bool),
        readings.sites.points,
        readings.values,
    )
    for rows in np.split(np.arange(len(times)), np.flatnonzero(times[1:] != times[:-1]) + 1):
        if len(rows) < _FEWEST:
            continue
        near = KDTree(points[rows]).query(points[rows], _NEIGHBOURS + 1)[1]
        gaps = np.abs(values[rows] - np.median(values[rows][near], axis=1))
        middle = np.sort(values[rows])[1:-1]
        spread = np.quantile(middle, 0.98) - np.quantile(middle, 0.02)
        bar = max(6 * np.quantile(gaps, 0.8, method="lower"), 2 * spread)
        for row in rows[gaps > bar]:
            past = values[: rows[0]][(points[: rows[0]] == points[row]).all(axis=1)]
            flagged[row] = bar > 0 and np.sum(np.abs(past - values[row]) < bar) < 2
    return flagged & ~readings.below
