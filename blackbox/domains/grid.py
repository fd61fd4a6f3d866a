"""Regular grids in one, two or three dimensions."""

import itertools
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from blackbox.contract import Array
from blackbox.domains.domain import Domain
from blackbox.errors import InputError

_SNAP = 1e-4  # of a cell: coordinates printed to a few decimals still count as the node


@dataclass(frozen=True)
class Axis:
    """One axis of a `Grid`, with evenly spaced nodes.

    Args:
        start: The first node.
        stop: The last node.
        size: The number of nodes.
        periodic: Whether the first node follows the last, one spacing on.
    """

    start: float
    stop: float
    size: int
    _: KW_ONLY
    periodic: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.size, int | np.integer) or self.size < 2:
            raise InputError(f"an axis needs a whole size of at least 2, not {self.size!r}")
        if not (np.isfinite([self.start, self.stop]).all() and self.start < self.stop):
            raise InputError(
                f"an axis needs a finite start below its stop, not {self.start} and {self.stop}"
            )

    @property
    def spacing(self) -> float:
        """The distance from one node to the next."""
        return (self.stop - self.start) / (self.size - 1)

    @property
    def nodes(self) -> Array:
        """The coordinate of each node."""
        return np.linspace(self.start, self.stop, self.size)

    def _position(self, coordinates: Array) -> Array:
        cells = (coordinates - self.start) / self.spacing
        return np.where(np.abs(cells - np.round(cells)) < _SNAP, np.round(cells), cells)

    def _neighbours(self, coordinates: Array) -> list[tuple[Array, Array]]:
        """The index and the weight of the node on each side."""
        cells = self._position(coordinates)
        if not self.periodic:
            cells = np.clip(cells, 0, self.size - 1)
        left = np.floor(cells).astype(int)
        return [(left % self.size, 1 - (cells - left)), ((left + 1) % self.size, cells - left)]


AxisLike = Axis | tuple[float, float, int]


class Grid(Domain):
    """A regular grid. A field on it is indexed (z, y, x).

    Args:
        x: An `Axis`, or `(start, stop, size)`.
        y: The same, for a plane or a volume.
        z: The same, for a volume.

    Examples:
        >>> from blackbox import Grid
        >>> Grid(x=(0, 100, 11), y=(0, 50, 6)).shape
        (6, 11)
    """

    def __init__(self, x: AxisLike, y: AxisLike | None = None, z: AxisLike | None = None) -> None:
        if y is None and z is not None:
            raise InputError("a grid with a z axis needs a y axis too")
        self.axes: dict[str, Axis] = {}
        for name, axis in zip("xyz", (x, y, z), strict=True):
            if isinstance(axis, tuple | list) and len(axis) == 3:
                self.axes[name] = Axis(*axis)
            elif isinstance(axis, Axis):
                self.axes[name] = axis
            elif axis is not None:
                raise InputError(f"grid axis {name} must be an Axis or (start, stop, size)")

    def __repr__(self) -> str:
        return f"Grid({', '.join(f'{name}={axis}' for name, axis in self.axes.items())})"

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in reversed(self.axes.values()))

    @cached_property
    def points(self) -> Array:
        mesh = np.meshgrid(*(axis.nodes for axis in reversed(self.axes.values())), indexing="ij")
        return np.column_stack([coordinate.ravel() for coordinate in reversed(mesh)])

    @cached_property
    def boundary(self) -> Array:
        mask = np.zeros(self.shape, dtype=bool)
        for dimension, axis in enumerate(reversed(self.axes.values())):
            np.moveaxis(mask, dimension, 0)[[0, -1]] |= not axis.periodic
        return mask.ravel()

    @cached_property
    def volumes(self) -> Array:
        volumes = np.ones(())
        for axis in reversed(self.axes.values()):
            lengths = np.full(axis.size, axis.spacing)
            lengths[[0, -1]] /= 1 if axis.periodic else 2
            volumes = np.multiply.outer(volumes, lengths)
        return volumes.ravel()

    def interpolation(self, points: Array) -> csr_array:
        sides = [axis._neighbours(points[:, i]) for i, axis in enumerate(self.axes.values())]
        columns, weights = [], []
        for corner in itertools.product(*reversed(sides)):
            columns.append(np.ravel_multi_index([index for index, _ in corner], self.shape))
            weights.append(np.prod([weight for _, weight in corner], axis=0))
        rows = np.tile(np.arange(len(points)), len(columns))
        return csr_array(
            (np.concatenate(weights), (rows, np.concatenate(columns))),
            shape=(len(points), int(np.prod(self.shape))),
        )

    def contains(self, points: Array) -> Array:
        inside = np.ones(len(points), dtype=bool)
        for i, axis in enumerate(self.axes.values()):
            if not axis.periodic:
                cells = axis._position(points[:, i])
                inside &= (cells >= 0) & (cells <= axis.size - 1)
        return inside

    def embed(self, points: Array) -> Array:
        """Each periodic axis is bent into a circle, on which every covariance stays valid."""
        if self.spherical:
            return super().embed(points)
        columns = []
        for i, axis in enumerate(self.axes.values()):
            offset = points[:, i] - axis.start
            if axis.periodic:
                radius = axis.size * axis.spacing / (2 * np.pi)
                columns += [radius * np.cos(offset / radius), radius * np.sin(offset / radius)]
            else:
                columns.append(offset)
        return np.column_stack(columns)
