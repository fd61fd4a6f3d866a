"""A table's coordinates: their unit of length, and the numbers that stand for no place."""

import numpy as np

from bayeskrig.errors import warn
from bayeskrig.io.tables.table import Table, count_rows
from bayeskrig.io.units import length_factor
from blackbox.contract import Array

FAR = 5  # times the span of the sites
_SAME_LENGTH = 1e-5  # a foot and a US survey foot differ by less, and are not told apart in headers


def stated_length(table: Table) -> str:
    """The unit of x, if the table says."""
    cells = table.cells("coordinate_unit") if table.has("coordinate_unit") else []
    return min(cells) if cells else table.unit_of("x")


def in_unit(table: Table, points: Array, unit: str) -> Array:
    """With x and y in that unit. They are returned as they are if nothing changes."""
    by_row = table.has("coordinate_unit") and len(points) == len(table)
    factors = np.ones((len(points) if by_row else 1, points.shape[1]))
    for k, axis in enumerate("xy"[: points.shape[1]]):
        usual = table.unit_of(axis) or stated_length(table)
        factors[:, k] = length_factor(usual, unit)
        if by_row:
            units = table.text("coordinate_unit").replace("", usual)
            factors[:, k] = units.map({own: length_factor(own, unit) for own in units.unique()})
    factors[np.abs(factors - 1) < _SAME_LENGTH] = 1
    return points if (factors == 1).all() else points * factors


def unplaced_rows(table: Table, points: Array, given: Array) -> Array:
    """Those with a sentinel for a coordinate. Among the other sites, -999 is a place."""
    suspect = np.isin(points, table.sentinels) | (np.abs(points) >= 1e30)
    origin = (points[:, :2] == 0).all(axis=1) & (points.shape[1] > 1)
    if not (suspect.any() or origin.any()):
        return np.zeros(len(table), bool)
    sound = points[given & ~suspect.any(axis=1) & ~origin & ~np.isnan(points).any(axis=1)]
    if len(sound) < 2:
        return np.zeros(len(table), bool)
    span = np.ptp(sound, axis=0).max()
    beyond = np.maximum(sound.min(axis=0) - points, points - sound.max(axis=0))
    lost = given & origin & (beyond.max(axis=1) > FAR * span) & (span > 0)
    if lost.any():
        warn(
            f"{table.source}: {count_rows(table.rows[lost])} at (0, 0), far from all the others. "
            "They are kept: delete them if their place is not known."
        )
    return np.asarray((suspect & (beyond > span)).any(axis=1))
