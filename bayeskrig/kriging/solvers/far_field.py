"""Covariances with many close targets, from a few numbers for each target.

Across a small box, the covariance with a distant reading is smooth, so its values at Chebyshev
nodes give it everywhere (Fong and Darve, 2009). Only those with the near readings are worked out.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from bayeskrig.kriging.covariances.base import Covariance, Targets, euclidean
from bayeskrig.kriging.covariances.families import Family, Spherical
from bayeskrig.kriging.data import Sites
from blackbox.contract import Array

_ERROR = 1e-4  # by the bound for a singularity at the margin. The true one is far less


class Factored(NamedTuple):
    """The covariances (n, m) are `columns` (n, k) @ `features` (k, m)."""

    features: Array
    columns: Array


def factored(
    covariance: Covariance, range: float, targets: Targets, sites: Sites, nuggets: int
) -> Factored | None:
    """None unless the covariance is smooth away from zero, and this halves the arithmetic."""
    is_smooth = isinstance(covariance, Family) and not isinstance(covariance, Spherical)
    if not is_smooth or targets.weights is not None or len(targets) < 1000 or len(sites) < 500:
        return None
    assert isinstance(covariance, Family)
    points, readings = (covariance.coordinates(own, range) for own in (targets.sites, sites))
    if covariance.great_circle or points.shape[1] > 3:
        return None
    if points.shape[1] == 3:  # a patch of a sphere is thin in some direction
        turn = np.linalg.eigh(np.cov(points.T))[1]
        points, readings = points @ turn, readings @ turn
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    points, readings = (points - middle) / range, (readings - middle) / range
    margin = np.abs(points).max()
    if not margin:
        return None
    halves = np.maximum(np.abs(points).max(axis=0), 1e-9 * margin)
    orders = np.ceil(-np.log(_ERROR) / np.arcsinh(margin / halves)).astype(int)
    is_near = np.linalg.norm(np.maximum(np.abs(readings) - halves, 0), axis=1) < margin
    size, count = int(is_near.sum() + orders.prod()), len(sites)
    if 2 * (size * count**2 + nuggets * size**2 * (count + len(points))) > len(points) * count**2:
        return None

    nodes = [chebyshev.chebpts1(order) for order in orders]
    proxies = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, len(nodes)) * halves
    columns = np.zeros((count, size), order="F")
    columns[~is_near, : len(proxies)] = covariance.correlation(
        euclidean(readings[~is_near], proxies)
    )
    columns[is_near, len(proxies) :] = np.eye(size - len(proxies))
    shares = [_lagrange(own, x) for own, x in zip(nodes, (points / halves).T, strict=True)]
    far = reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), shares)
    near = covariance.correlation(euclidean(points, readings[is_near]))
    return Factored(np.hstack([far, near]).T, columns)


def _lagrange(nodes: Array, x: Array) -> Array:
    """(m, nodes): the share of each node in the polynomial through them."""
    degree = len(nodes) - 1
    inverse = np.linalg.inv(chebyshev.chebvander(nodes, degree))
    return np.asarray(np.einsum("md,dn->mn", chebyshev.chebvander(x, degree), inverse))
