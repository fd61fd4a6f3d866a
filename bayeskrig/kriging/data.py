"""Places, and what was read at them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from blackbox.contract import Array


@dataclass(frozen=True)
class Sites:
    """Coordinates (n, dimensions), and covariates (n, q) for an external drift.

    In space and time each has one of `times`. With several variables each has the number of its
    own in `variables`, and readings with one number in `samples` have correlated noise. Once the
    points are those in which distance is measured, `given` has the domain's own coordinates.
    """

    points: Array
    covariates: Array
    times: Array | None = None
    variables: Array | None = None
    samples: Array | None = None
    given: Array | None = None

    @classmethod
    def at(cls, points: Array) -> "Sites":
        return cls(points, np.empty((len(points), 0)))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Any) -> "Sites":
        """An index of two dimensions gives a batch of sets of sites."""
        return self._each(lambda values: values[rows])

    def _each(self, function: Callable[[Array], Array]) -> "Sites":
        return replace(self, **{n: function(v) for n, v in vars(self).items() if v is not None})

    def at_time(self, time: float) -> "Sites":
        return replace(self, times=np.full(len(self), time))

    def middle(self) -> "Sites":
        """Of each set in a batch."""
        return replace(self[:, 0], points=self.points.mean(axis=1))

    def then(self, other: "Sites") -> "Sites":
        """These, followed by the others. Those that are no samples get numbers that match none."""
        if self.samples is not None and other.samples is None:
            other = replace(other, samples=np.full(len(other), np.nan))
        own = {name: values for name, values in vars(self).items() if values is not None}
        return Sites(**{n: np.concatenate([v, getattr(other, n)]) for n, v in own.items()})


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


def usual_interval(times: Array, points: Array) -> Any:
    """The median time from a reading to the next at its site, or else anywhere; or None."""
    order = np.lexsort([times, *points.T])
    gaps = np.diff(times[order])[(np.diff(points[order], axis=0) == 0).all(axis=1)]
    gaps = gaps[gaps > 0 * gaps] if (gaps > 0 * gaps).any() else np.diff(np.unique(times))
    return np.sort(gaps)[(len(gaps) - 1) // 2] if len(gaps) else None
