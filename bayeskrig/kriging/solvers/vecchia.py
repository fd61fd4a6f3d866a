"""Splitting a Gaussian density into small conditional blocks (Vecchia, 1988).

The points are ordered from coarse to fine. Each compact block is conditioned on the nearest
points of the coarser levels and of the blocks before it. A small set is one block, and exact.
"""

import logging
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bayeskrig.kriging.covariances.base import Covariance, Pairs
from bayeskrig.kriging.data import Sites, extent
from blackbox.contract import Array

_COARSEST, _BLOCK, _NEIGHBOURS, _BATCH = 256, 32, 64, 8


@dataclass(frozen=True)
class Blocks:
    """Blocks of one size. In each row of `index`, the first `given` points are the condition."""

    index: Array
    given: int
    pairs: Pairs


def partition(
    sites: Sites, covariance: Covariance, exact_up_to: float, range: float = 1.0
) -> list[Blocks]:
    """Blocks in an order in which each is conditioned on earlier ones only."""
    if len(sites) <= max(exact_up_to, _COARSEST):
        return [Blocks(np.arange(len(sites))[None], 0, Pairs(sites, sites))]
    points = covariance.coordinates(sites, range)
    logging.getLogger(__name__).info(
        "using block Vecchia for a fit or joint draws at over %d points", exact_up_to
    )
    # A fixed shuffle and a slight shake: ties on a grid must not be broken by rounding error.
    fixed = np.random.default_rng(0)
    order = fixed.permutation(len(points))
    shaken = points - points.min(axis=0)
    shaken = shaken / (extent(shaken) or 1) + 1e-5 * fixed.standard_normal(shaken.shape)

    groups = [(order[None, :_COARSEST], 0)]
    done = _COARSEST
    while done < len(points):
        level = _split(order[done : 3 * done], shaken)
        ordered = np.concatenate([order[:done], *level])
        tree = KDTree(shaken[ordered])
        rows: list[Array] = []
        for block in level:
            gaps, near = tree.query(shaken[block], k=_NEIGHBOURS * 2)
            near = near[near < done][np.argsort(gaps[near < done], kind="stable")]
            near = np.concatenate([near, np.arange(_NEIGHBOURS)])  # in case too few are near
            chosen = near[np.sort(np.unique(near, return_index=True)[1])[:_NEIGHBOURS]]
            row = np.concatenate([ordered[chosen], block])
            if rows and len(row) != len(rows[0]):
                groups.append((np.array(rows), _NEIGHBOURS))
                rows = []
            rows.append(row)
            done += len(block)
        groups.append((np.array(rows), _NEIGHBOURS))
    # In batches whose matrices stay in the cache.
    batches = [
        (i, given)
        for index, given in groups
        for i in np.array_split(index, -(-len(index) // _BATCH))
    ]
    return [Blocks(index, given, Pairs(sites[index], sites[index])) for index, given in batches]


def _split(index: Array, points: Array) -> list[Array]:
    """Compact blocks, all of full size but the last."""
    if len(index) <= _BLOCK:
        return [index]
    widest = np.ptp(points[index], axis=0).argmax()
    index = index[np.argsort(points[index, widest])]
    middle = _BLOCK * max(round(len(index) / _BLOCK / 2), 1)
    return _split(index[:middle], points) + _split(index[middle:], points)
