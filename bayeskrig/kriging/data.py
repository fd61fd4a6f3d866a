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

    A site may stand for a mean. In space, that is over the offsets `footprints` (n, k, dimensions),
    whose root mean square length is in `radii`. In time, it is over the length in `periods` that
    ends at the site's time. `rule` (n, r, axes + 1) has a few offsets in distance and time that
    stand in for both. `entries` are the positions in a filter's state that the sites read, or -1.
    `doubts` (n, q) are the variances of covariates that had to be guessed.
    """

    points: Array
    covariates: Array
    times: Array | None = None
    variables: Array | None = None
    samples: Array | None = None
    given: Array | None = None
    footprints: Array | None = None
    radii: Array | None = None
    periods: Array | None = None
    rule: Array | None = None
    entries: Array | None = None
    doubts: Array | None = None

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

    @property
    def are_means(self) -> bool:
        """Whether kriging must average over any. A period counts only where there are times."""
        in_time = self.periods is not None and self.times is not None and self.periods.any()
        return bool(in_time or (self.radii is not None and self.radii.any()))

    @property
    def variable(self) -> int:
        """That of sites which all have the same one."""
        return 0 if self.variables is None or not len(self) else int(self.variables[0])

    def by_variable(self) -> list[tuple[int, Array | slice]]:
        """Each variable that there is, and its rows."""
        if self.variables is None or not len(self):
            return [(0, slice(None))]
        present = np.unique(self.variables).tolist()
        return [(number, np.flatnonzero(self.variables == number)) for number in present]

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
        for name in own.keys() & {"footprints", "radii", "periods", "rule"}:
            if getattr(other, name) is None:
                other = replace(other, **{name: np.zeros((len(other), *own[name].shape[1:]))})
        return Sites(**{n: np.concatenate([v, getattr(other, n)]) for n, v in own.items()})


@dataclass(frozen=True)
class Readings:
    """Values (n,) at sites, with the standard deviation (n,) of their noise if it is known.

    A reading that is `censored` lies somewhere below its value. The noise of two readings with
    one number in `sensors` has the `correlation`. The variance of each one's noise is multiplied
    by its entry in `factors`, where heavy tails have cast doubt on some.
    """

    sites: Sites
    values: Array
    noise: Array | None = None
    censored: Array | None = None
    sensors: Array | None = None
    correlation: float = 0.0
    factors: Array | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Array | slice) -> "Readings":
        noise, censored, sensors, factors = (
            None if a is None else a[rows]
            for a in (self.noise, self.censored, self.sensors, self.factors)
        )
        return Readings(
            self.sites[rows], self.values[rows], noise, censored, sensors, self.correlation, factors
        )

    def alone(self) -> "Readings":
        """Those of one variable. Among several, a noise that is not known is NaN."""
        unknown = self.noise is not None and np.isnan(self.noise).all()
        return replace(self, noise=None) if unknown else self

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
        sites = Sites(
            arrays["points"],
            arrays["covariates"],
            footprints=arrays.get("footprints"),
            radii=arrays.get("radii"),
        )
        correlation = float(arrays["correlation"])
        noise, censored, sensors = map(arrays.get, ("noise", "censored", "sensors"))
        return cls(sites, arrays["values"], noise, censored, sensors, correlation)


def extent(points: Array) -> float:
    """The diagonal of the points' bounding box."""
    return float(np.linalg.norm(np.ptp(points, axis=0)))


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The distinct rows in order, and each row's number among them. NumPy's is far slower."""
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    is_new = np.ones(len(rows), bool)
    is_new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    numbers = np.empty(len(rows), np.intp)
    numbers[order] = np.cumsum(is_new) - 1
    return ordered[is_new], numbers


def usual_interval(times: Array, points: Array) -> Any:
    """The median time from a reading to the next at its site, or else anywhere; or None."""
    order = np.lexsort([times, *points.T])
    gaps = np.diff(times[order])[(np.diff(points[order], axis=0) == 0).all(axis=1)]
    gaps = gaps[gaps > 0 * gaps] if (gaps > 0 * gaps).any() else np.diff(np.unique(times))
    return np.sort(gaps)[(len(gaps) - 1) // 2] if len(gaps) else None
