"""Places, and what was read at them."""

from dataclasses import dataclass

import numpy as np

from blackbox.contract import Array


@dataclass(frozen=True)
class Sites:
    """Coordinates (n, dimensions), and covariates (n, q) for an external drift."""

    points: Array
    covariates: Array

    @classmethod
    def at(cls, points: Array) -> "Sites":
        return cls(points, np.empty((len(points), 0)))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Array | slice) -> "Sites":
        return Sites(self.points[rows], self.covariates[rows])


@dataclass(frozen=True)
class Readings:
    """Values (n,) at sites, with the standard deviation (n,) of their noise if it is known."""

    sites: Sites
    values: Array
    noise: Array | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Array | slice) -> "Readings":
        noise = None if self.noise is None else self.noise[rows]
        return Readings(self.sites[rows], self.values[rows], noise)


def extent(points: Array) -> float:
    """The diagonal of the points' bounding box."""
    return float(np.linalg.norm(np.ptp(points, axis=0)))
