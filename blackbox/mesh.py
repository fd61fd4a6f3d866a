"""Unstructured triangle meshes in the plane."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from blackbox.contract import Array, SettingError
from blackbox.domain import Domain

_SNAP = 1e-4  # of a triangle: coordinates printed to a few decimals still count as on its edge


class Mesh(Domain):
    """`points` (nodes, 2), and `triangles` (cells, 3) of node numbers from 0.

    A field has one value for each node, and is linear on each triangle.
    """

    def __init__(self, points: ArrayLike, triangles: ArrayLike) -> None:
        self._points, self.triangles = np.array(points, float), np.array(triangles)
        count = len(self._points)
        if self._points.shape != (count, 2) or not np.isfinite(self._points).all():
            raise SettingError("a mesh needs finite points of shape (nodes, 2)")
        if self.triangles.shape[1:] != (3,) or self.triangles.dtype.kind not in "iu":
            raise SettingError("a mesh needs whole-numbered triangles of shape (cells, 3)")
        if not np.array_equal(np.unique(self.triangles), np.arange(count)):
            raise SettingError(f"the triangles must use each node, numbered from 0 to {count - 1}")
        self.triangles = self.triangles.astype(np.int64)
        corners = self._points[self.triangles]
        sides = (corners[:, 1:] - corners[:, :1]).mT
        flat = np.abs(np.linalg.det(sides)) <= 1e-12 * (sides**2).sum(axis=(1, 2))
        if flat.any():
            raise SettingError(f"triangle {flat.argmax()} of the mesh has no area. Remove it.")
        self._inverses = np.linalg.inv(sides)

    def __repr__(self) -> str:
        return f"<Mesh of {len(self._points)} nodes and {len(self.triangles)} triangles>"

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self._points),)

    @property
    def points(self) -> Array:
        return self._points

    @cached_property
    def _rim(self) -> Array:
        """The edges (k, 2) that belong to one triangle only."""
        edges = np.sort(self.triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
        distinct, counts = np.unique(edges, axis=0, return_counts=True)
        return np.asarray(distinct[counts == 1])

    @cached_property
    def boundary(self) -> Array:
        return np.isin(np.arange(len(self._points)), self._rim)

    @cached_property
    def volumes(self) -> Array:
        thirds = 1 / np.abs(np.linalg.det(self._inverses)) / 6
        return np.bincount(self.triangles.ravel(), np.repeat(thirds, 3))

    def _locate(self, points: Array) -> tuple[Array, Array, Array]:
        """For each point: a triangle's nodes, its weights on them, and whether it lies in it."""
        from scipy.spatial import KDTree

        tree = KDTree(self._points[self.triangles].mean(axis=1))
        cells, weights = np.zeros(len(points), int), np.full((len(points), 3), -np.inf)
        # The nearest centres nearly always suffice. Slivers and outside points need them all.
        for candidates in (min(12, tree.n), tree.n):
            lost = np.flatnonzero(weights.min(axis=1) < -_SNAP)
            for rows in np.array_split(lost, len(lost) * candidates // 1_000_000 + 1):
                near = np.broadcast_to(np.arange(tree.n), (len(rows), tree.n))
                if candidates < tree.n:
                    near = tree.query(points[rows], candidates)[1]
                offsets = points[rows, None] - self._points[self.triangles[near, 0]]
                two = (self._inverses[near] @ offsets[..., None])[..., 0]
                three = np.concatenate([1 - two.sum(axis=-1, keepdims=True), two], axis=-1)
                best = np.arange(len(rows)), three.min(axis=-1).argmax(axis=-1)
                cells[rows], weights[rows] = near[best], three[best]
        return self.triangles[cells], weights, weights.min(axis=1) >= -_SNAP

    def interpolation(self, points: Array) -> csr_array:
        nodes, weights, inside = self._locate(points)
        start, along = self._points[self._rim[:, 0]], np.diff(self._points[self._rim], axis=1)[:, 0]
        for i in np.flatnonzero(~inside):
            share = np.clip(
                ((points[i] - start) * along).sum(axis=1) / (along**2).sum(axis=1), 0, 1
            )
            edge = np.linalg.norm(start + share[:, None] * along - points[i], axis=1).argmin()
            nodes[i, :2], weights[i] = self._rim[edge], (1 - share[edge], share[edge], 0)
        weights = np.where(weights < _SNAP, 0, weights)
        weights /= weights.sum(axis=1, keepdims=True)
        rows = np.repeat(np.arange(len(points)), 3)
        return csr_array((weights.ravel(), (rows, nodes.ravel())), (len(points), len(self._points)))

    def contains(self, points: Array) -> Array:
        return self._locate(points)[2]
