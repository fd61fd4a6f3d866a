"""Grids and meshes as the matrices that a differential operator is made of."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from blackbox.contract import Array
from blackbox.domains.mesh import Triangulation


class Elements(ABC):
    """Nodes at `points`, in a domain of so many `dimensions`, with the field linear between them.

    `mass` is the volume that each node stands for, and `rim` its share of the boundary.
    """

    points: Array
    dimensions: int
    mass: Array
    rim: Array

    @abstractmethod
    def read(self, points: Array) -> tuple[csr_array, Array]:
        """The matrix that interpolates to the points, and which of them it reaches."""

    @abstractmethod
    def probes(self) -> Array:
        """Points such that, between them, they fall in every cell."""

    @abstractmethod
    def _slopes(self) -> tuple[list[csr_array], Array, csr_array]:
        """On pieces of the cells: the gradient's components, the volumes, and the mean value."""

    @cached_property
    def _plain(self) -> dict[tuple[int, int], csr_array]:
        slopes, volumes, _ = self._slopes()
        pairs = itertools.combinations_with_replacement(range(len(slopes)), 2)
        parts = {(a, b): csr_array(slopes[a].T @ (slopes[b] * volumes[:, None])) for a, b in pairs}
        return {(a, b): part if a == b else part + part.T for (a, b), part in parts.items()}

    def stiffness(self, tensor: Array) -> csr_array:
        """∫ ∇φ' H ∇φ, for one tensor H (d, d), or for one at each node (n, d, d)."""
        if tensor.ndim == 2:
            return csr_array(sum(tensor[a, b] * part for (a, b), part in self._plain.items()))
        slopes, volumes, mean = self._slopes()
        pairs = itertools.product(enumerate(slopes), repeat=2)
        terms = (
            left.T @ (right * (volumes * (mean @ tensor[:, a, b]))[:, None])
            for (a, left), (b, right) in pairs
        )
        return csr_array(sum(terms))

    def advection(self, velocity: Sequence[float]) -> csr_array:
        """∫ φ v·∇φ."""
        slopes, volumes, mean = self._slopes()
        along = sum(v * slope for v, slope in zip(velocity, slopes, strict=True))
        return csr_array(mean.T @ (csr_array(along) * volumes[:, None]))

    @cached_property
    def links(self) -> csr_array:
        """Nonzero wherever a stiffness matrix can be."""
        return csr_array(sum(abs(part) for part in self._plain.values()))


class Lattice(Elements):
    """Finite differences on the product of some `axes` of nodes, which need not be even.

    An axis that has one of `periods` is closed. Each cell has a gradient at each of its corners,
    which gives the usual five-point Laplacian, and central differences for anisotropy.
    """

    def __init__(self, axes: Sequence[Array], periods: Sequence[float | None]) -> None:
        self.axes, self.periods, self.dimensions = list(axes), list(periods), len(axes)
        self._knots = [
            np.append(a, a[0] + p) if p else a for a, p in zip(axes, periods, strict=True)
        ]
        self.points, lengths, ends = _product(self.axes), [], []
        for axis, knots in zip(axes, self._knots, strict=True):
            halves = np.convolve(np.diff(knots), [0.5, 0.5])
            lengths.append(np.bincount(np.arange(len(knots)) % len(axis), halves))
            ends.append(
                np.isin(np.arange(len(axis)), [0, len(axis) - 1]) * (len(knots) == len(axis))
            )
        self.mass = _product(lengths).prod(axis=1)
        self.rim = self.mass * (_product(ends) / _product(lengths)).sum(axis=1)

    def _slopes(self) -> tuple[list[csr_array], Array, csr_array]:
        values, differences, halves = [], [], []
        for axis, knots in zip(self.axes, self._knots, strict=True):
            nodes, cells = sparse.eye_array(len(axis), format="csr"), np.arange(len(knots) - 1)
            left, right, widths = nodes[cells], nodes[(cells + 1) % len(axis)], np.diff(knots)
            values.append(sparse.vstack([left, right]))
            differences.append(sparse.vstack([(right - left) / widths[:, None]] * 2))
            halves.append(np.tile(widths / 2, 2))
        slopes = [_kron([*values[:a], own, *values[a + 1 :]]) for a, own in enumerate(differences)]
        return slopes, _product(halves).prod(axis=1), _kron(values)

    def read(self, points: Array) -> tuple[csr_array, Array]:
        index, weights = np.zeros((len(points), 1), int), np.ones((len(points), 1))
        inside = np.ones(len(points), bool)
        for a in reversed(range(self.dimensions)):
            knots, period, x, size = (
                self._knots[a],
                self.periods[a],
                points[:, a],
                len(self.axes[a]),
            )
            x = knots[0] + (x - knots[0]) % period if period else x
            inside &= (x >= knots[0]) & (x <= knots[-1])
            position = np.interp(x, knots, np.arange(len(knots)))
            position = np.where(
                np.abs(position - position.round()) < 0.01, position.round(), position
            )
            cell = np.minimum(position.astype(int), len(knots) - 2)
            ends, shares = (
                (cell[:, None] + [0, 1]) % size,
                np.c_[cell + 1 - position, position - cell],
            )
            index = (index[:, :, None] * size + ends[:, None]).reshape(
                len(points), 2 * index.shape[1]
            )
            weights = (weights[:, :, None] * shares[:, None]).reshape(index.shape)
        starts = np.arange(len(points) + 1) * index.shape[1]
        matrix = csr_array((weights.ravel(), index.ravel(), starts), (len(points), len(self.mass)))
        matrix.eliminate_zeros()
        return matrix, inside

    def probes(self) -> Array:
        return _product([(knots[1:] + knots[:-1]) / 2 for knots in self._knots])


class Triangles(Elements):
    """Linear finite elements with a lumped mass, in the plane or on a surface."""

    dimensions = 2

    def __init__(self, mesh: Triangulation) -> None:
        self.mesh, self.points, self.mass = mesh, mesh.points, mesh.volumes
        lengths = np.linalg.norm(np.diff(self.points[mesh.rim], axis=1)[:, 0], axis=1)
        self.rim = np.bincount(mesh.rim.ravel(), np.repeat(lengths / 2, 2), len(self.points))

    def _slopes(self) -> tuple[list[csr_array], Array, csr_array]:
        triangles, three = self.mesh.triangles, self.mesh.gradients
        starts, shape = 3 * np.arange(len(triangles) + 1), (len(triangles), len(self.points))

        def matrix(entries: Array) -> csr_array:
            return csr_array((entries.ravel(), triangles.ravel(), starts), shape, copy=True)

        slopes = [matrix(three[..., a]) for a in range(three.shape[-1])]
        return slopes, self.mesh.areas, matrix(np.full(triangles.shape, 1 / 3))

    def read(self, points: Array) -> tuple[csr_array, Array]:
        matrix = self.mesh.interpolation(points)
        matrix.eliminate_zeros()
        return matrix, np.ones(len(points), bool)

    def probes(self) -> Array:
        return np.asarray(self.points[self.mesh.triangles].mean(axis=1))


def _product(axes: Sequence[Array]) -> Array:
    """Every combination (n, axes), with the first axis running fastest."""
    return np.column_stack([a.ravel() for a in np.meshgrid(*axes[::-1], indexing="ij")[::-1]])


def _kron(factors: Sequence[csr_array]) -> csr_array:
    return csr_array(reduce(lambda a, b: sparse.kron(b, a, "csr"), factors))
