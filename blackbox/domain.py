"""Where a field lives."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from blackbox.contract import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Domain(ABC):
    """A set of nodes, and a rule for the values between them."""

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

    @abstractmethod
    def interpolation(self, points: Array) -> "csr_array":
        """The matrix (points, nodes) that reads a field; a point outside gets the nearest edge."""

    @abstractmethod
    def contains(self, points: Array) -> Array:
        """Which of the points lie inside."""

    def embed(self, points: Array) -> Array:
        """Coordinates in which straight-line distance is the distance that kriging should use."""
        return points
