"""Readings that are far from both their neighbours and their own past."""

import itertools

import numpy as np
from scipy.spatial import KDTree

from bayeskrig.kriging.data import Readings, distinct_rows
from blackbox.contract import Array

_NEIGHBOURS, _FEWEST = 5, 8
_SPREAD = np.array([0.02, 0.98])  # quantiles, of all but the highest and the lowest reading


def gross_outliers(readings: Readings, times: Array) -> Array:
    """A mask. `times` must be sorted. No fit is used, as an outlier would spoil it.

    A reading is flagged if it is further from the median of its neighbours than six times the
    80% quantile of such distances, and than the spread of that time's readings; unless its own
    place has read much the same at two or more earlier times.
    """
    flagged = np.zeros(len(times), dtype=bool)
    points = readings.sites.points
    values = readings.values
    searched = near = points[:0]
    ends = [0, *(np.flatnonzero(times[1:] != times[:-1]) + 1).tolist(), len(times)]
    suspects = []
    for first, stop in itertools.pairwise(ends):
        own = values[first:stop]
        if len(own) < _FEWEST:
            continue
        ordered = np.sort(own)
        low, high = np.interp(_SPREAD * (len(own) - 3), np.arange(len(own) - 2), ordered[1:-1])
        if ordered[-1] - ordered[0] <= 2 * (high - low):  # no gap can be wider than that
            continue
        if not np.array_equal(searched, points[first:stop]):
            searched = points[first:stop]
            near = KDTree(searched).query(searched, _NEIGHBOURS + 1)[1]
        middles = np.sort(own[near], axis=1)[:, _NEIGHBOURS // 2 : _NEIGHBOURS // 2 + 2].mean(
            axis=1
        )
        gaps = np.abs(own - middles)
        bar = max(6 * np.sort(gaps)[int(0.8 * (len(own) - 1))], 2 * (high - low))
        suspects += [(first + row, first, bar) for row in np.flatnonzero(gaps > bar) if bar > 0]
    if suspects:
        place = distinct_rows(points)[1]
        by_place = np.argsort(place, kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(place)))
        for row, first, bar in suspects:
            alike = by_place[starts[place[row]] : starts[place[row] + 1]]
            past = values[alike[alike < first]]
            flagged[row] = np.sum(np.abs(past - values[row]) < bar) < 2
    return flagged & ~readings.below
