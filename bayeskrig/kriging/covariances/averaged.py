"""The covariance between readings that are means over a period, a well screen or a footprint."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from bayeskrig.kriging.covariances.base import Covariance, Pairs
from bayeskrig.kriging.covariances.composite import Wrapper
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.unknowns import Take
from blackbox.contract import Array

_AFFORDABLE = 1000  # points in all. Beyond this, each mean is taken over the fewest that will do
_FEWEST = 4  # which are two each way across an area
_MOST = 16
_ELEMENTS = 4_000_000  # of the covariance between single points, at a time


@dataclass(frozen=True)
class Averaged(Wrapper):
    """The mean of the `base` over the offsets in each site's `rule`."""

    base: Covariance

    def at(self, pairs: Pairs, range: float) -> Array:
        if pairs.a.rule is None and pairs.b.rule is None:
            return self.base.at(pairs, range)
        if pairs not in _SPREAD:
            _SPREAD[pairs] = _spread_pairs(pairs)
        strips = []
        for points, rows, columns in _SPREAD[pairs]:
            matrix = _means(self.base.at(points, range), columns, -1)
            strips.append(_means(matrix, rows, -2))
            if len(_SPREAD[pairs]) > 1:
                points.forget()
        return np.concatenate(strips, axis=-2)

    def own(self, sites: Sites, range: float) -> Array:
        return self.base.own(sites, range) if sites.rule is None else super().own(sites, range)

    @property
    def geometry(self) -> Hashable:
        return self.base.geometry

    def filled(self, take: Take) -> "Averaged":
        return Averaged(self.base.filled(take))


# Pairs of single points, in strips, with how many of them each site has.
_SPREAD: WeakKeyDictionary[Pairs, list[tuple[Pairs, Array, Array]]] = WeakKeyDictionary()


def _spread_pairs(pairs: Pairs) -> list[tuple[Pairs, Array, Array]]:
    second, columns = _spread(pairs.b)
    strips = [pairs.a]
    if pairs.a.points.ndim == 2:
        count = -(-_spread(pairs.a)[1].sum() * columns.sum() // _ELEMENTS)
        parts = np.array_split(np.arange(len(pairs.a)), np.clip(count, 1, max(len(pairs.a), 1)))
        strips = [pairs.a[rows] for rows in parts]
    return [(Pairs(first, second), rows, columns) for first, rows in map(_spread, strips)]


def _spread(sites: Sites) -> tuple[Sites, Array]:
    """The single points, and how many each site has. Outside a batch, a plain site has one."""
    count = sites.points.shape[-2]
    if sites.rule is None:
        return sites, np.ones(count, int)
    sizes = np.full(count, sites.rule.shape[-2])
    if sites.points.ndim == 2:
        sizes[~sites.rule.any(axis=(1, 2))] = 1
    rows = np.repeat(np.arange(count), sizes)
    within = np.arange(len(rows)) - np.repeat(sizes.cumsum() - sizes, sizes)
    offsets = sites.rule[..., rows, within, :]
    plain = replace(sites, rule=None)
    plain = plain[rows] if sites.points.ndim == 2 else plain[:, rows]
    times = None if plain.times is None else plain.times + offsets[..., -1]
    return replace(plain, points=plain.points + offsets[..., :-1], times=times), sizes


def _means(matrix: Array, sizes: Array, axis: int) -> Array:
    if (sizes == 1).all():
        return matrix
    sums = np.add.reduceat(matrix, sizes.cumsum() - sizes, axis)
    return np.asarray(sums / (sizes if axis == -1 else sizes[:, None]))


def averaging_rule(sites: Sites, embed: Callable[[Array], Array]) -> Array:
    """(n, r, axes + 1): equally weighted offsets in distance, and then in time."""
    count = len(sites)
    centres = embed(sites.points)
    in_space = np.zeros((count, 1, centres.shape[1]))
    in_time = np.zeros((count, 1))
    timed = sites.periods is not None and sites.times is not None and sites.periods.any()
    if sites.footprints is not None and sites.footprints.any():
        means = sites.footprints.any(axis=(1, 2)).sum()
        size = _MOST if not timed and means * _MOST <= _AFFORDABLE else _FEWEST
        offsets = thinned(sites.footprints, size)
        points = embed((sites.points[:, None] + offsets).reshape(count * size, -1))
        in_space = points.reshape(count, size, -1) - centres[:, None]
        in_space[~offsets.any(axis=(1, 2))] = 0
    if timed:
        assert sites.periods is not None
        few = np.count_nonzero(sites.periods) * _MOST * in_space.shape[1] <= _AFFORDABLE
        size = _MOST if few else _FEWEST
        shares = (np.arange(size) + 0.5) / size - 0.5
        in_time = -sites.periods[:, None] * (0.5 + shares / shares.std() / np.sqrt(12))
    in_space, in_time = np.broadcast_arrays(in_space[:, :, None], in_time[:, None, :, None])
    return np.concatenate([in_space, in_time[..., :1]], axis=-1).reshape(
        count, -1, centres.shape[1] + 1
    )


def thinned(clouds: Array, count: int) -> Array:
    """So many points (n, count, d) for each of the clouds (n, k, d), with the same covariance.

    Each cloud is halved across its longest side, again and again, so both counts are powers of 2.
    """
    groups = clouds[:, None]
    while groups.shape[1] < count:
        longest = groups.var(axis=2).argmax(axis=-1)[..., None, None]
        order = np.take_along_axis(groups, longest, axis=-1).argsort(axis=2, kind="stable")
        groups = np.take_along_axis(groups, order, axis=2)
        groups = groups.reshape(len(clouds), 2 * groups.shape[1], -1, clouds.shape[-1])
    centres = clouds.mean(axis=1, keepdims=True)
    few = groups.mean(axis=2) - centres
    return np.asarray(centres + few @ _power(few, -0.5) @ _power(clouds - centres, 0.5))


def _power(offsets: Array, exponent: float) -> Array:
    """Of each cloud's covariance, within the directions in which it extends."""
    values, vectors = np.linalg.eigh(offsets.mT @ offsets / offsets.shape[1])
    extends = values > 1e-12 * values.max(axis=1, keepdims=True)
    powers = np.where(extends, values, 1) ** exponent * extends
    return np.asarray(vectors * powers[:, None] @ vectors.mT)
