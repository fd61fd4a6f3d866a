"""Splitting readings into blocks, each of some neighbouring sites at one time or a few."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayeskrig.kriging.covariances.base import Pairs
from bayeskrig.kriging.data import Sites
from blackbox.contract import Array

_PADDING = 1.25  # the most that a block is enlarged, to be solved in one batch with others


def site_numbers(sites: Sites) -> Array:
    """The readings down one borehole count as one site, and are held out together."""
    points = sites.points if sites.given is None else sites.given
    return np.asarray(np.unique(points[:, :2], axis=0, return_inverse=True)[1].ravel())


def split(
    points: Array, site: Array, step: Array, size: int, most: float, span: int = 1
) -> list[Array]:
    """The rows of each block. It has about `size` readings at most, from `span` steps of time.

    If there are over `most` readings, blocks are left out evenly: whole times first, so that every
    site stays in.
    """
    window = step // span
    tiles = _tiles(np.arange(len(site)), points, site, window, size)
    windows = np.unique(window)
    count = int(np.clip(len(windows) * most / len(site), 1, len(windows)))
    kept = windows[((np.arange(count) + 0.5) * len(windows) / count).astype(int)]
    blocks = []
    for rows in tiles:
        rows = rows[np.isin(window[rows], kept)]
        rows = rows[np.argsort(window[rows], kind="stable")]
        for own in np.split(rows, np.flatnonzero(np.diff(window[rows])) + 1):
            blocks += np.array_split(own, -(-len(own) // (2 * size))) if len(own) else []
    total = sum(map(len, blocks))
    count = int(np.clip(np.ceil(len(blocks) * most / total), 1, len(blocks)))
    return [blocks[k] for k in ((np.arange(count) + 0.5) * len(blocks) / count).astype(int)]


def _tiles(rows: Array, points: Array, site: Array, window: Array, size: int) -> list[Array]:
    """Halved across their widest direction until no window has too many. No site is split."""
    numbers, first, own = np.unique(site[rows], return_index=True, return_inverse=True)
    if len(numbers) == 1 or np.unique(window[rows], return_counts=True)[1].max() <= size:
        return [rows]
    places = points[rows[first]]
    order = np.argsort(places[:, np.ptp(places, axis=0).argmax()], kind="stable")
    before = np.bincount(own)[order].cumsum()
    cut = int(np.clip(np.searchsorted(before, len(rows) / 2) + 1, 1, len(numbers) - 1))
    lower = np.isin(own, order[:cut])
    halves = rows[lower], rows[~lower]
    return [tile for half in halves for tile in _tiles(half, points, site, window, size)]


@dataclass(frozen=True)
class Batch:
    """Blocks of about one size. `rows` (B, m) are padded with -1, and so are `pairs` (B, m, m),
    which number the distinct pairs of places."""

    rows: Array
    pairs: Array

    @property
    def real(self) -> Array:
        return self.rows >= 0

    def gather(self, values: Array) -> Array:
        """From a row for each reading, with zeros for the padding."""
        return np.asarray(
            values[self.rows] * self.real.reshape(*self.rows.shape, *[1] * (values.ndim - 1))
        )


class Blocks:
    """A network has the same pairs of places at every time, so each is worked out only once.

    Args:
        sites: Those of all the readings, as a covariance sees them.
        rows: Those of each block.
        covariates: The columns on which the covariance depends.
        timed: Whether it depends on the time between two readings.
    """

    def __init__(
        self, sites: Sites, rows: Sequence[Array], covariates: Sequence[int], timed: bool
    ) -> None:
        self.rows = np.sort(np.concatenate(list(rows)))
        known = np.column_stack([sites.points, sites.covariates[:, list(covariates)]])[self.rows]
        _, first, number = np.unique(known, axis=0, return_index=True, return_inverse=True)
        place = np.zeros(len(sites), np.int64)
        place[self.rows] = number.ravel()
        padded = _padded(rows)
        times = sites.times if timed and sites.times is not None else np.zeros(len(sites))
        lags = np.unique(np.concatenate([np.unique(_lags(times[own])) for own in rows]))
        lags = lags[lags >= 0]
        keys = [_keys(own, place, len(first), times, lags) for own in padded]
        distinct, numbers = np.unique(
            np.concatenate([own.ravel() for own in keys]), return_inverse=True
        )
        numbers -= distinct[0] < 0
        distinct = distinct[distinct >= 0]
        ends = np.cumsum([own.size for own in keys])[:-1]
        self.batches = [
            Batch(own, part.reshape(*own.shape, -1))
            for own, part in zip(padded, np.split(numbers, ends), strict=True)
        ]
        lag, later, earlier = np.unravel_index(distinct, (len(lags), len(first), len(first)))
        places = sites[self.rows[first]]
        places = Sites(places.points, places.covariates, given=places.given)
        self.pairs = Pairs(
            replace(places[later], times=lags[lag])[:, None], places[earlier].at_time(0.0)[:, None]
        )


def _padded(rows: Sequence[Array]) -> list[Array]:
    groups: list[list[Array]] = []
    for own in sorted(rows, key=len, reverse=True):
        if not groups or len(groups[-1][0]) > _PADDING * len(own) + 2:
            groups.append([])
        groups[-1].append(own)
    padded = [np.full((len(group), len(group[0])), -1) for group in groups]
    for table, group in zip(padded, groups, strict=True):
        for row, own in zip(table, group, strict=True):
            row[: len(own)] = own
    return padded


def _lags(times: Array) -> Array:
    distinct = np.unique(times)
    return np.asarray(distinct[:, None] - distinct)


def _keys(rows: Array, place: Array, places: int, times: Array, lags: Array) -> Array:
    """One number for each pair's lag and its two places, the later first; or -1 for padding."""
    a = place[rows][:, :, None]
    b = place[rows][:, None, :]
    if len(lags) == 1:
        keys = np.maximum(a, b) * places + np.minimum(a, b)
    else:
        lag = times[rows][:, :, None] - times[rows][:, None, :]
        forward = (lag > 0) | ((lag == 0) & (a >= b))
        keys = np.where(forward, a * places + b, b * places + a)
        keys += np.searchsorted(lags, np.abs(lag)) * places**2
    return np.where((rows[:, :, None] >= 0) & (rows[:, None, :] >= 0), keys, -1)
