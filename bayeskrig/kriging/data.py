"""Places, and what was read at them."""

from collections.abc import Mapping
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
    """Values (n,) at sites, with the standard deviation (n,) of their noise if it is known.

    A reading that is `censored` lies somewhere below its value. The noise of two readings with
    one number in `sensors` has the `correlation`.
    """

    sites: Sites
    values: Array
    noise: Array | None = None
    censored: Array | None = None
    sensors: Array | None = None
    correlation: float = 0.0

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Array | slice) -> "Readings":
        noise, censored, sensors = (
            None if a is None else a[rows] for a in (self.noise, self.censored, self.sensors)
        )
        return Readings(
            self.sites[rows], self.values[rows], noise, censored, sensors, self.correlation
        )

    @property
    def below(self) -> Array:
        return np.zeros(len(self), dtype=bool) if self.censored is None else self.censored

    def errors(self, forecasts: Array) -> Array:
        """Readings less forecasts (n, k). A forecast under a non-detect's limit is not in error."""
        errors = self.values[:, None] - forecasts
        return np.where(self.below[:, None], np.minimum(errors, 0), errors)

    def arrays(self) -> dict[str, Array]:
        parts = vars(self.sites) | {n: v for n, v in vars(self).items() if n != "sites"}
        return {name: np.asarray(value) for name, value in parts.items() if value is not None}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Readings":
        sites, correlation = (
            Sites(arrays["points"], arrays["covariates"]),
            float(arrays["correlation"]),
        )
        noise, censored, sensors = map(arrays.get, ("noise", "censored", "sensors"))
        return cls(sites, arrays["values"], noise, censored, sensors, correlation)


def extent(points: Array) -> float:
    """The diagonal of the points' bounding box."""
    return float(np.linalg.norm(np.ptp(points, axis=0)))
