"""Triangulated surfaces in space."""

from __future__ import annotations  # so that `help` shows the types as they are written

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csgraph, csr_array

from blackbox.contract import Array
from blackbox.domains.mesh import Triangulation
from blackbox.errors import InputError

_LANDMARKS, _AXES = 48, 6
_STRAIGHT = 0.1  # the share of the squared distance that is the straight line's


class Surface(Triangulation):
    """A curved mesh of triangles, along which distances are measured.

    It may have a boundary, and several pieces. A point off the surface is read at the nearest one
    on it.

    Args:
        points: The nodes' coordinates (nodes, 3).
        triangles: The three nodes of each triangle (cells, 3), numbered from 0, in either order.
    """

    def __init__(self, points: ArrayLike, triangles: ArrayLike) -> None:
        super().__init__(points, triangles, 3)

    @classmethod
    def cylinder(cls, radius: float, length: float, *, around: int = 64) -> Surface:
        """Make a tube about the x axis, open at both ends.

        Args:
            radius: Its radius.
            length: It runs from x = 0 to this.
            around: The number of nodes on each ring.

        Returns:
            The surface.

        Raises:
            InputError: If a size is not positive, or a ring has too few nodes.

        Examples:
            >>> from blackbox import Surface
            >>> round(Surface.cylinder(1, 10, around=64).volumes.sum())  # 20π
            63
        """
        if not (0 < radius < np.inf and 0 < length < np.inf and _whole(around, 3)):
            raise InputError("a cylinder needs a positive radius and length, and 3 nodes around")
        rings = max(round(length / (np.sqrt(3) * np.pi * radius / around)), 1) + 1
        ring, step = np.divmod(np.arange(rings * around), around)
        angle = 2 * np.pi * (step + ring / 2) / around
        points = [length * ring / (rings - 1), radius * np.cos(angle), radius * np.sin(angle)]
        own = np.arange((rings - 1) * around)
        beside = own - step[own] + (step[own] + 1) % around
        triangles = [[own, beside, own + around], [beside, beside + around, own + around]]
        return cls(np.column_stack(points), np.hstack(triangles).T)

    @classmethod
    def sphere(cls, radius: float, *, splits: int = 4) -> Surface:
        """Make a sphere about the origin, from an icosahedron.

        Args:
            radius: Its radius.
            splits: How many times each triangle is split in four.

        Returns:
            The surface.

        Raises:
            InputError: If the radius is not positive, or the splits are out of range.

        Examples:
            >>> from blackbox import Surface
            >>> Surface.sphere(1, splits=2).shape
            (162,)
        """
        if not (0 < radius < np.inf and _whole(splits, 0)):
            raise InputError("a sphere needs a positive radius, and a whole number of splits")
        points, triangles = icosahedron()
        for _ in range(splits):
            ends = np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]], axis=2).reshape(-1, 2)
            edges, index = np.unique(ends, axis=0, return_inverse=True)
            six = np.hstack([triangles, len(points) + index.reshape(-1, 3)])
            middles = points[edges].sum(axis=1)
            points = np.vstack([points, middles / np.linalg.norm(middles, axis=1, keepdims=True)])
            triangles = six[:, QUARTERS].reshape(-1, 3)
        return cls(radius * points, triangles)

    @cached_property
    def _graph(self) -> csr_array:
        edges = self.edges[0]
        lengths = np.linalg.norm(np.diff(self.points[edges], axis=1)[:, 0], axis=1)
        return csr_array((lengths, edges.T.astype(np.int32)), (len(self.points),) * 2)

    @cached_property
    def pieces(self) -> Array:
        """For each node, the number of the connected piece that it is on."""
        return np.asarray(csgraph.connected_components(self._graph, directed=False)[1])

    def embed(self, points: Array) -> Array:
        """Coordinates whose straight lines are about as long as the paths along the surface.

        A Matérn of the paths' own lengths would not be a valid covariance.
        """
        if points is self.points:
            return self._unfolded
        return np.asarray(self.interpolation(points) @ self._unfolded)

    @cached_property
    def _unfolded(self) -> Array:
        """Landmark multidimensional scaling (de Silva and Tenenbaum, 2004), with pieces apart."""
        apart = 2 * np.linalg.norm(np.ptp(self.points, axis=0))
        marks, paths = [0], []
        nearest = np.full(len(self.points), np.inf)
        for _ in range(min(_LANDMARKS, len(self.points))):
            path = csgraph.dijkstra(self._graph, directed=False, indices=marks[-1])
            paths.append(np.where(np.isinf(path), apart, path) ** 2)
            nearest = np.minimum(nearest, path)
            # Rounded, so that ties on a regular mesh fall the same way in any units.
            marks.append(int(np.round(nearest / apart, 7).argmax()))
        squares = np.array(paths)
        among, centring = squares[:, marks[:-1]], np.eye(len(paths)) - 1 / len(paths)
        values, vectors = np.linalg.eigh(-centring @ among @ centring / 2)
        kept = (values > 0.01 * values[-1]) & (np.arange(len(values)) >= len(values) - _AXES)
        along = (among.mean(axis=1) - squares.T) @ (vectors[:, kept] / np.sqrt(values[kept])) / 2
        straight = self.points - self.points.mean(axis=0)
        return np.hstack([np.sqrt(1 - _STRAIGHT) * along, np.sqrt(_STRAIGHT) * straight])


QUARTERS = [[0, 3, 5], [1, 4, 3], [2, 5, 4], [3, 4, 5]]  # of a triangle's corners and midpoints


def icosahedron() -> tuple[Array, Array]:
    """Points on the unit sphere, and triangles that face outwards."""
    from scipy.spatial import ConvexHull

    golden = (1 + np.sqrt(5)) / 2
    corners = [np.roll([0, a, b], k) for a in (-1, 1) for b in (-golden, golden) for k in range(3)]
    points = np.array(corners) / np.hypot(1, golden)
    faces = ConvexHull(points).simplices
    return points, np.where(np.linalg.det(points[faces])[:, None] > 0, faces, faces[:, ::-1])


def _whole(value: object, least: int) -> bool:
    return isinstance(value, int | np.integer) and bool(value >= least)
