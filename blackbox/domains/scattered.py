"""Linear interpolation between any points. Beyond them, the nearest values hold."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import Delaunay, KDTree, QhullError

from blackbox.contract import Array

Interpolator = Callable[[Array], csr_array]  # from m points to the weights (m, nodes)

_SAME = 1e-6  # of a cell's side. Coordinates that differ by less are the same


def interpolator(nodes: Array, sides: Array) -> Interpolator:
    """By rows and columns if the `nodes` have them, and else by triangles. Cells are usually
    `sides` long."""
    origin = nodes.min(axis=0)
    inner = _for_scaled(np.round((nodes - origin) / sides / _SAME) * _SAME)
    return lambda points: inner(np.round((points - origin) / sides / _SAME) * _SAME)


def _for_scaled(nodes: Array) -> Interpolator:
    axes, places = zip(*(np.unique(own, return_inverse=True) for own in nodes.T), strict=True)
    shape = tuple(len(axis) for axis in axes)
    if np.prod(shape, dtype=float) == len(np.unique(nodes, axis=0)):
        numbers = np.empty(shape, int)
        numbers[places] = np.arange(len(nodes))
        return partial(_on_rows, axes, numbers, len(nodes))
    if nodes.shape[1] == 3:
        columns, column = np.unique(nodes[:, :2], axis=0, return_inverse=True)
        if 2 * len(columns) <= len(nodes):
            return _Layers(_for_scaled(columns), column.ravel(), nodes[:, 2])
    return _Triangles(nodes)


def _on_rows(axes: tuple[Array, ...], numbers: Array, count: int, points: Array) -> csr_array:
    sides = []
    for axis, coordinates in zip(axes, points.T, strict=True):
        position = np.interp(coordinates, axis, np.arange(len(axis)))
        left = position.astype(int)
        right = np.minimum(left + 1, len(axis) - 1)
        sides.append([(left, 1 - (position - left)), (right, position - left)])
    corners = list(itertools.product(*sides))
    columns = np.concatenate([numbers[tuple(index for index, _ in own)] for own in corners])
    weights = np.concatenate([np.prod([share for _, share in own], axis=0) for own in corners])
    rows = np.tile(np.arange(len(points)), len(corners))
    return csr_array((weights, (rows, columns)), (len(points), count))


class _Layers:
    """Between columns of cells, and then up or down each column."""

    def __init__(self, across: Interpolator, column: Array, heights: Array) -> None:
        self._across = across
        self._order = np.lexsort([heights, column])
        self._lowest = np.full(column.max() + 1, np.inf)
        self._highest = -self._lowest
        np.minimum.at(self._lowest, column, heights)
        np.maximum.at(self._highest, column, heights)
        # The columns are laid end to end, so that one search serves them all.
        self._stride = heights.max() + 1
        self._line = (column * self._stride + heights)[self._order]

    def __call__(self, points: Array) -> csr_array:
        across = self._across(points[:, :2]).tocoo()
        rows, column = across.coords
        heights = np.clip(points[rows, 2], self._lowest[column], self._highest[column])
        count = len(self._line)
        position = np.interp(column * self._stride + heights, self._line, np.arange(count))
        below = position.astype(int)
        cells = self._order[np.concatenate([below, np.minimum(below + 1, count - 1)])]
        weights = np.tile(across.data, 2) * np.append(1 - (position - below), position - below)
        return csr_array((weights, (np.tile(rows, 2), cells)), (len(points), count))


class _Triangles:
    """Delaunay's triangles or tetrahedra. Nodes along one slanting line or plane have none."""

    def __init__(self, nodes: Array) -> None:
        self._tree = KDTree(nodes)
        try:
            self._simplices: Delaunay | None = Delaunay(nodes)
        except QhullError:
            self._simplices = None

    def __call__(self, points: Array) -> csr_array:
        count, dimensions = points.shape
        gaps, nearest = self._tree.query(points)
        corners = np.tile(nearest[:, None], dimensions + 1)
        weights = np.full(corners.shape, 1 / (dimensions + 1))
        if self._simplices is not None:
            found = np.full(count, -1)
            found[gaps > 0] = self._simplices.find_simplex(points[gaps > 0])
            inside = found >= 0
            transform = self._simplices.transform[found[inside]]
            offsets = points[inside] - transform[:, -1]
            shares = np.einsum("mij,mj->mi", transform[:, :-1], offsets)
            weights[inside] = np.column_stack([shares, 1 - shares.sum(axis=1)]).clip(0)
            corners[inside] = self._simplices.simplices[found[inside]]
        rows = np.repeat(np.arange(count), dimensions + 1)
        return csr_array((weights.ravel(), (rows, corners.ravel())), (count, self._tree.n))
