"""Where a field lives."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from blackbox.contract import Array
from blackbox.errors import InputError

if TYPE_CHECKING:
    from scipy.sparse import csr_array

EARTH_RADIUS = 6371.0


class Domain(ABC):
    """A set of nodes, and a rule for the values between them.

    If it is `spherical`, x and y are longitude and latitude in degrees, and lengths are in km.
    """

    spherical = False

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of a field."""

    @property
    @abstractmethod
    def points(self) -> Array:
        """Coordinates (nodes, dimensions), as x, y, z, in the order of ``field.ravel()``."""

    @property
    @abstractmethod
    def boundary(self) -> Array:
        """Flat mask of the nodes on the edge of the domain."""

    @property
    @abstractmethod
    def volumes(self) -> Array:
        """The length, area or volume that each node stands for, in the coordinates' own units."""

    @abstractmethod
    def interpolation(self, points: Array) -> "csr_array":
        """Make the matrix that reads a field at some points.

        Args:
            points: Their coordinates (k, dimensions). A point outside gets the nearest edge.

        Returns:
            A sparse matrix (k, nodes), to multiply `field.ravel()` by.

        Examples:
            >>> import numpy as np
            >>> from blackbox import Grid
            >>> (Grid((0, 2, 3)).interpolation(np.array([[0.5]])) @ [10, 20, 40]).tolist()
            [15.0]
        """

    @abstractmethod
    def contains(self, points: Array) -> Array:
        """Say which points lie inside the domain.

        Args:
            points: Their coordinates (k, dimensions).

        Returns:
            True or False for each.

        Examples:
            >>> import numpy as np
            >>> from blackbox import Grid
            >>> Grid((0, 2, 3)).contains(np.array([[0.5], [7]])).tolist()
            [True, False]
        """

    def embed(self, points: Array) -> Array:
        """Coordinates in which straight-line distance is the distance that kriging should use."""
        if not self.spherical:
            return points
        # Turned to the domain's own meridian, so that a bounding box is the same anywhere.
        surface = on_sphere(points[:, :2] - [self._meridian, 0])
        # A depth is a further coordinate, which is about in km if it was in metres.
        return np.column_stack([surface, points[:, 2:] / 1000])

    @cached_property
    def _meridian(self) -> float:
        return float(self.points[:, 0].min() + self.points[:, 0].max()) / 2


def require_domain(given: object, what: str) -> Domain:
    if not isinstance(given, Domain):
        raise InputError(
            f"{what} needs a Grid, Cells, a Mesh or a Surface as its domain, "
            f"not {type(given).__name__}"
        )
    return given


def on_sphere(points: Array) -> Array:
    """In space, where distance is the chord. A smooth Matérn is not valid on great circles."""
    lon, lat = np.radians(points).T
    unit = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return np.asarray(EARTH_RADIUS * np.column_stack(unit))
