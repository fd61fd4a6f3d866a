"""Unstructured triangle meshes."""

from __future__ import annotations  # so that `help` shows the types as they are written

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from blackbox.contract import Array
from blackbox.domains.domain import Domain
from blackbox.errors import InputError

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_SNAP = 1e-4  # of a triangle: coordinates printed to a few decimals still count as on its edge
_PAIRS = 500_000  # of points and triangles, tried at a time


class Triangulation(Domain):
    """`points` (nodes, 2 or 3), and `triangles` (cells, 3) of node numbers from 0.

    A field has one value for each node, and is linear on each triangle. `inverses` (cells, 2, d)
    take an offset from a triangle's first corner to the weights on the other two.
    """

    def __init__(self, points: ArrayLike, triangles: ArrayLike, dimensions: int) -> None:
        self._points, self.triangles = np.array(points, float), np.array(triangles)
        count = len(self._points)
        if self._points.shape != (count, dimensions) or not np.isfinite(self._points).all():
            raise InputError(f"a mesh needs finite points of shape (nodes, {dimensions})")
        if self.triangles.shape[1:] != (3,) or self.triangles.dtype.kind not in "iu":
            raise InputError("a mesh needs whole-numbered triangles of shape (cells, 3)")
        if not np.array_equal(np.unique(self.triangles), np.arange(count)):
            raise InputError(f"the triangles must use each node, numbered from 0 to {count - 1}")
        self.triangles = self.triangles.astype(np.int64)
        corners = self._points[self.triangles]
        sides = corners[:, 1:] - corners[:, :1]
        self.areas = triangle_areas(corners)
        flat = self.areas <= 1e-12 * (sides**2).sum(axis=(1, 2))
        if flat.any():
            raise InputError(f"triangle {flat.argmax()} of the mesh has no area. Remove it.")
        if dimensions == 3:  # a normal of any length completes the basis
            normals = np.cross(sides[:, :1], sides[:, 1:]) / np.sqrt(self.areas)[:, None, None]
            sides = np.concatenate([sides, normals], axis=1)
        self.inverses = np.linalg.inv(sides.mT)[:, :2]

    def __repr__(self) -> str:
        name = type(self).__name__
        return f"<{name} of {len(self._points)} nodes and {len(self.triangles)} triangles>"

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self._points),)

    @property
    def points(self) -> Array:
        return self._points

    @cached_property
    def edges(self) -> tuple[Array, Array]:
        """The edges (k, 2), and how many triangles each belongs to."""
        ends = np.sort(self.triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
        codes, counts = np.unique(ends @ [len(self._points), 1], return_counts=True)
        return np.column_stack(np.divmod(codes, len(self._points))), counts

    @property
    def rim(self) -> Array:
        """The edges that belong to one triangle only."""
        return np.asarray(self.edges[0][self.edges[1] == 1])

    @cached_property
    def boundary(self) -> Array:
        return np.isin(np.arange(len(self._points)), self.rim)

    @cached_property
    def volumes(self) -> Array:
        return np.bincount(self.triangles.ravel(), np.repeat(self.areas / 3, 3))

    @cached_property
    def gradients(self) -> Array:
        """(cells, 3, d): on each triangle, those of its corners' hat functions."""
        return np.concatenate([-self.inverses.sum(axis=1, keepdims=True), self.inverses], axis=1)

    @cached_property
    def stiffness(self) -> csr_array:
        """∫ ∇φ·∇φ. It has an entry for each edge, even one that is zero."""
        each = self.areas[:, None, None] * (self.gradients @ self.gradients.mT)
        entries = np.repeat(self.triangles, 3, axis=1).ravel(), np.tile(self.triangles, 3).ravel()
        return csr_array((each.ravel(), entries))

    @cached_property
    def _classes(self) -> list[tuple[KDTree, Array, float]]:
        """Triangles of like size: a tree of their centres, their numbers, and their radius."""
        from scipy.spatial import KDTree

        corners = self._points[self.triangles]
        centres = corners.mean(axis=1)
        radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        sizes = np.floor(np.log2(radii / radii.min()) / 1.5)
        groups = sorted(
            (np.flatnonzero(sizes == s) for s in np.unique(sizes)), key=len, reverse=True
        )
        return [(KDTree(centres[own]), own, float(radii[own].max())) for own in groups]

    def locate(self, points: Array) -> tuple[Array, Array, Array]:
        """For each point: the nearest triangle, the weights on its corners, and the distance."""
        cells, weights = np.zeros(len(points), int), np.zeros((len(points), 3))
        gaps, reached = np.full(len(points), np.inf), np.zeros((len(self._classes), len(points)))
        for count in (3, *(12 * 4**k for k in range(12))):
            for (tree, own, radius), far in zip(self._classes, reached, strict=True):
                # A triangle whose centre is further than this cannot be nearer than the best yet.
                unsure = np.flatnonzero((far < gaps + radius) & (gaps > 1e-12 * radius))
                k = min(count, tree.n)
                for rows in np.array_split(unsure, len(unsure) * k // _PAIRS + 1)[: len(unsure)]:
                    centres, near = tree.query(points[rows], range(1, k + 1))
                    far[rows] = centres[:, -1] if k < tree.n else np.inf
                    hopeful = centres[:, 0] < gaps[rows] + radius
                    rows, near = rows[hopeful], own[near[hopeful]]
                    shares, distances = self._closest(points[rows], near)
                    best = np.arange(len(rows)), distances.argmin(axis=1)
                    better = distances[best] < gaps[rows]
                    rows, best = rows[better], (best[0][better], best[1][better])
                    cells[rows], weights[rows], gaps[rows] = (
                        near[best],
                        shares[best],
                        distances[best],
                    )
        return cells, weights, gaps

    def _closest(self, points: Array, near: Array) -> tuple[Array, Array]:
        """Of triangles (m, k): the weights (m, k, 3) of each one's nearest point, and its gap."""
        corners = self._points[self.triangles[near]] - points[:, None, None]
        two = -np.einsum("mkad,mkd->mka", self.inverses[near], corners[:, :, 0])
        weights = np.concatenate([1 - two.sum(axis=-1, keepdims=True), two], axis=-1)
        outside = weights.min(axis=-1) < 0
        starts = corners[outside]
        along = np.roll(starts, -1, axis=1) - starts
        shares = np.clip(-(starts * along).sum(axis=-1) / (along**2).sum(axis=-1), 0, 1)
        edge = ((starts + shares[..., None] * along) ** 2).sum(axis=-1).argmin(axis=1)
        share = np.take_along_axis(shares, edge[:, None], axis=1)
        weights[outside] = (1 - share) * np.eye(3)[edge] + share * np.eye(3)[(edge + 1) % 3]
        return weights, np.linalg.norm(np.einsum("mkc,mkcd->mkd", weights, corners), axis=-1)

    def interpolation(self, points: Array) -> csr_array:
        cells, weights, _ = self.locate(points)
        weights = np.where(weights < _SNAP, 0, weights)
        weights /= weights.sum(axis=1, keepdims=True)
        entries = np.repeat(np.arange(len(points)), 3), self.triangles[cells].ravel()
        return csr_array((weights.ravel(), entries), (len(points), len(self._points)))

    def contains(self, points: Array) -> Array:
        cells, _, gaps = self.locate(points)
        return np.asarray(gaps <= 2 * _SNAP * np.sqrt(self.areas[cells]))


class Mesh(Triangulation):
    """A flat mesh of triangles. A field on it has one value for each node.

    Args:
        points: The nodes' coordinates (nodes, 2).
        triangles: The three nodes of each triangle (cells, 3), numbered from 0.
    """

    def __init__(self, points: ArrayLike, triangles: ArrayLike) -> None:
        super().__init__(points, triangles, 2)


def triangle_areas(corners: Array) -> Array:
    """From corners (cells, 3, 2 or 3)."""
    sides = np.pad(corners[:, 1:] - corners[:, :1], ((0, 0), (0, 0), (0, 3 - corners.shape[-1])))
    return np.asarray(np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 2)
