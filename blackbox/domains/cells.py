"""A simulator's own cells: uneven, layered, unstructured, or partly inactive."""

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

    from blackbox.domains.scattered import Interpolator

_CORNER = 0.75  # sides from its centre, within which all of a rotated or uneven cell lies


class Cells(Domain):
    """Any cells, in the model's own order. A field has the shape of `centres` less its last axis.

    Args:
        centres: (..., dimensions), as x, y, z. In one dimension a plain list will do.
        sizes: The cells' sides, as one number, one for each axis, or an array like `centres`. Or
            their areas or volumes, in an array of the field's shape.
        active: A boolean array of the field's shape. Whatever a model returns at the other cells
            is ignored, maps are empty there, and totals skip them.
    """

    def __init__(
        self, centres: ArrayLike, sizes: ArrayLike, *, active: ArrayLike | None = None
    ) -> None:
        given = np.array(centres, float)
        given = given[:, None] if given.ndim == 1 else given
        if given.ndim < 2 or not 1 <= given.shape[-1] <= 3 or not np.isfinite(given).all():
            raise InputError("cells need finite centres, whose last axis holds x, y and perhaps z")
        self._shape = given.shape[:-1]
        self._points = given.reshape(-1, given.shape[-1])
        self.active = _mask(active, self._shape)
        self.sides = _sides(np.asarray(sizes, float), given.shape)
        if not (self.sides[self.active] > 0).all() or np.isinf(self.sides[self.active]).any():
            raise InputError("each active cell needs a positive, finite size")
        self.sides[~self.active] = np.median(self.sides[self.active], axis=0)

    @classmethod
    def from_edges(
        cls,
        x: ArrayLike,
        y: ArrayLike | None = None,
        z: ArrayLike | None = None,
        *,
        active: ArrayLike | None = None,
    ) -> Cells:
        """Make cells from the edges of columns, rows and layers, which may rise or fall.

        Args:
            x: The edges of the columns.
            y: The edges of the rows.
            z: The edges of the layers. For layers that slope it is (layers + 1, rows, columns).
            active: A boolean array of the field's shape, which is false at cells that are left out.

        Returns:
            Cells whose fields are indexed (z, y, x).

        Raises:
            InputError: If the edges of an axis do not all rise or all fall.

        Examples:
            >>> from blackbox import Cells
            >>> Cells.from_edges([0, 50, 75], [20, 0]).volumes.tolist()
            [1000.0, 500.0]
        """
        if y is None and z is not None:
            raise InputError("cells with edges in z need edges in y too")
        middles = []
        sides = []
        for axis, given in enumerate(own for own in (x, y, z) if own is not None):
            edges = np.asarray(given, float)
            sloping = axis == 2 and edges.ndim == 3
            if (edges.ndim != 1 and not sloping) or len(edges) < 2:
                raise InputError(f"the edges in {'xyz'[axis]} must be a list of two or more")
            steps = np.diff(edges, axis=0)
            if (steps > 0).any() and (steps < 0).any():
                raise InputError(f"the edges in {'xyz'[axis]} must all rise, or all fall")
            shape = steps.shape if sloping else (-1, *[1] * axis)
            middles.append((edges[:-1] + steps / 2).reshape(shape))
            sides.append(np.abs(steps).reshape(shape))
        try:
            centres, sizes = (np.stack(np.broadcast_arrays(*own), -1) for own in (middles, sides))
        except ValueError:
            raise InputError("the edges in z must have shape (layers + 1, rows, columns)") from None
        return cls(centres, sizes, active=active)

    def __repr__(self) -> str:
        return f"<Cells of shape {self.shape}, {self.active.sum()} of them active>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    @property
    def points(self) -> Array:
        return self._points

    @cached_property
    def volumes(self) -> Array:
        return np.asarray(self.sides.prod(axis=1) * self.active)

    @cached_property
    def boundary(self) -> Array:
        outside = np.zeros(len(self._points), bool)
        for direction in np.eye(self._points.shape[1]):
            for sign in (-1, 1):
                outside |= ~self.contains(self._points + sign * direction * self.sides)
        return np.asarray(outside & self.active)

    @cached_property
    def _interpolator(self) -> Interpolator:
        from blackbox.domains.scattered import interpolator

        return interpolator(self._points, self._usual_sides)

    @cached_property
    def _usual_sides(self) -> Array:
        return np.asarray(np.median(self.sides, axis=0))

    @cached_property
    def _tree(self) -> KDTree:
        from scipy.spatial import KDTree

        return KDTree(self._points[self.active] / self._usual_sides)

    def nearest_active(self, points: Array) -> Array:
        """The number of the active cell that is nearest to each point, in the cells' own sides."""
        return np.asarray(
            np.flatnonzero(self.active)[self._tree.query(points / self._usual_sides)[1]]
        )

    def interpolation(self, points: Array) -> csr_array:
        """Linear between the centres. Inactive cells give up their share to the others."""
        weights = csr_array(self._interpolator(points) * self.active)
        totals = weights.sum(axis=1)
        lost = np.flatnonzero(totals < 1e-9)
        totals[lost] = np.inf
        nearest = (np.ones(len(lost)), (lost, self.nearest_active(points[lost])))
        return csr_array(weights / totals[:, None] + csr_array(nearest, weights.shape))

    def contains(self, points: Array) -> Array:
        rows, cells = self.interpolation(points).nonzero()
        reach = _CORNER * self.sides[cells]
        near = (np.abs(points[rows] - self._points[cells]) <= reach).all(axis=1)
        return np.bincount(rows, near, len(points)) > 0


def _mask(active: ArrayLike | None, shape: tuple[int, ...]) -> Array:
    mask = np.ones(shape, bool) if active is None else np.asarray(active)
    if mask.shape != shape or not np.isin(mask, (0, 1)).all():
        raise InputError(f"`active` must be true or false for each cell, in the shape {shape}")
    if not mask.any():
        raise InputError("no cell is active")
    return mask.astype(bool).ravel()


def _sides(sizes: Array, shape: tuple[int, ...]) -> Array:
    """(cells, dimensions). A cell of which only the volume is known is taken for a cube."""
    dimensions = shape[-1]
    if sizes.shape == shape[:-1]:
        sizes = (np.sign(sizes) * np.abs(sizes) ** (1 / dimensions))[..., None]
    elif sizes.shape not in ((), (dimensions,), shape):
        raise InputError(
            f"the cells' sizes must be sides of shape {shape}, or volumes of shape {shape[:-1]}, "
            f"and not of shape {sizes.shape}"
        )
    return np.array(np.broadcast_to(sizes, shape).reshape(-1, dimensions))


def active_nodes(domain: Domain) -> Array:
    """Flat mask of the nodes that have a value."""
    return domain.active if isinstance(domain, Cells) else np.ones(len(domain.points), bool)


class ActiveCells(Domain):
    """The active cells alone, in a flat list."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self.spherical = cells.spherical

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.points),)

    @cached_property
    def points(self) -> Array:
        return np.asarray(self.cells.points[self.cells.active])

    @property
    def boundary(self) -> Array:
        return np.asarray(self.cells.boundary[self.cells.active])

    @property
    def volumes(self) -> Array:
        return np.asarray(self.cells.volumes[self.cells.active])

    def interpolation(self, points: Array) -> csr_array:
        return csr_array(self.cells.interpolation(points)[:, np.flatnonzero(self.cells.active)])

    def contains(self, points: Array) -> Array:
        return self.cells.contains(points)

    def embed(self, points: Array) -> Array:
        return self.cells.embed(points)


def without_inactive(domain: Domain) -> Domain:
    return ActiveCells(domain) if isinstance(domain, Cells) and not domain.active.all() else domain
