"""The latest readings, and what was found out about each as it came in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeskrig.kriging.data import Readings, Sites, distinct_rows
from bayeskrig.methods.adaptive.constants import (
    FEWEST_ROUNDS,
    FOLDS,
    HISTORY,
    RARE_REPEAT,
    STRIKES,
    STUCK_CHANCE,
)
from blackbox.contract import Array


@dataclass(frozen=True)
class History:
    """Each array has a row for each reading, in order of time. Values are transformed.

    An array with two columns has one for the simulated map, and then one for the kriged map.

    Attributes:
        radius: The root mean square radius of its footprint, or 0 for a point.
        period: The length of time over which it is a mean, or 0.
        noise: The variance of its noise, or NaN if that is not known.
        group: Readings with the same number have correlated noise.
        fold: The group of sites with which it is held out.
        repeats: How many readings in a row before it, at its place, had the same value.
        stuck: Whether that is too many to be chance.
        working: What kriging takes it to have read. It differs for a non-detect.
        doubt: The variance that kriging adds to its noise, for a non-detect or a spike.
        offset: How far it lay from all else, if that made it a spike, and otherwise 0.
        strikes: How many readings in a row, up to this one, have had that same offset.
        bias: Its sensor's residuals so far: their precision-weighted sum, had every coefficient
            been 0; their precision; and how that sum falls with each coefficient.
        held_mean: The maps' predictions of it from the other folds alone.
        held_variance: Their variances, without noise.
        held_noise: The noise variance that each map assumed.
        map_variance: The typical variance of each whole map at that time.
    """

    time: Array
    points: Array
    covariates: Array
    radius: Array
    period: Array
    value: Array
    censored: Array
    noise: Array
    group: Array
    fold: Array
    repeats: Array
    stuck: Array
    working: Array
    doubt: Array
    offset: Array
    strikes: Array
    bias: Array
    held_mean: Array
    held_variance: Array
    held_noise: Array
    map_variance: Array

    @classmethod
    def of(cls, time: float, readings: Readings, coefficients: int = 0) -> "History":
        """New readings, of which nothing has been found out yet."""
        count = len(readings)
        unknown = np.full((count, 2), np.nan)
        return cls(
            time=np.full(count, time),
            points=readings.sites.points,
            covariates=readings.sites.covariates,
            radius=np.zeros(count) if readings.sites.radii is None else readings.sites.radii,
            period=np.zeros(count) if readings.sites.periods is None else readings.sites.periods,
            value=readings.values,
            censored=readings.below,
            noise=unknown[:, 0] if readings.noise is None else readings.noise**2,
            group=np.arange(count) if readings.sensors is None else readings.sensors,
            fold=np.zeros(count, int),
            repeats=np.zeros(count, int),
            stuck=np.zeros(count, bool),
            working=readings.values,
            doubt=np.zeros(count),
            offset=np.zeros((count, 2)),
            strikes=np.zeros((count, 2), int),
            bias=np.zeros((count, 2 + coefficients)),
            held_mean=unknown,
            held_variance=unknown,
            held_noise=unknown,
            map_variance=unknown,
        )

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Array | slice) -> "History":
        return History(**{name: values[rows] for name, values in self.arrays().items()})

    def arrays(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @classmethod
    def joined(cls, parts: Sequence["History"]) -> "History":
        arrays = [part.arrays() for part in parts]
        return cls(**{name: np.concatenate([own[name] for own in arrays]) for name in arrays[0]})

    def then(self, new: "History") -> "History":
        """With newer readings, and without the oldest if there are too many."""
        return self.joined([self, new])[-max(HISTORY, 2 * FEWEST_ROUNDS * len(new)) :]

    def as_readings(self, correlation: float) -> Readings:
        """As if they were all of one time."""
        return Readings(
            Sites(self.points, self.covariates),
            self.value,
            None if np.isnan(self.noise).any() else np.sqrt(self.noise),
            self.censored,
            self.group if correlation else None,
            correlation,
        )

    @property
    def sites(self) -> Sites:
        return Sites(
            self.points, self.covariates, self.time, radii=self.radius, periods=self.period
        )

    @cached_property
    def place(self) -> Array:
        """A number for each distinct point."""
        return distinct_rows(self.points)[1]

    @property
    def places(self) -> int:
        return int(self.place.max(initial=-1)) + 1

    @property
    def variance(self) -> float:
        """That of the readings, by which the others are measured. Equal readings have none."""
        variance = float(self.value.var())
        mean = float(self.value.mean())
        return variance if variance > 1e-20 * mean**2 else mean**2 or 1e-100

    def interval(self, start: float = np.nan) -> float:
        """The usual time between rounds, which stamps an instant apart do not shorten."""
        times = np.unique(np.append(self.time, start))
        gaps = np.sort(np.diff(times[~np.isnan(times)]))
        if not len(gaps):
            return np.nan
        # The gap that a moment at random would most typically fall in.
        typical = gaps[np.searchsorted(np.cumsum(gaps), gaps.sum() / 2)]
        order = np.argsort(self.place, kind="stable")
        revisits = np.diff(self.time[order])[np.diff(self.place[order]) == 0]
        revisits = revisits[revisits > 0]
        return float(np.median(revisits) if 3 * len(revisits) > len(self) else typical)

    def follow(self, new: "History", seen: int, near: float) -> "History":
        """New readings, with what is known of their sensors. `seen` counts all earlier readings."""
        latest = {point.tobytes(): row for row, point in enumerate(self.points)}
        before = np.array([latest.get(point.tobytes(), -1) for point in new.points], int)
        known = before >= 0
        inherited = {
            name: new.arrays()[name].copy() for name in ("fold", "offset", "strikes", "bias")
        }
        inherited["fold"][~known] = self._folds_for(new.points[~known], seen, near)
        for name, values in inherited.items():
            values[known] = self.arrays()[name][before[known]]
        repeats = np.zeros(len(new), int)
        same = self.value[before[known]] == new.value[known]
        repeats[known] = same * (self.repeats[before[known]] + 1)
        return replace(new, repeats=repeats, **inherited)

    def _folds_for(self, points: Array, seen: int, near: float) -> Array:
        """New sites take their folds in turn. One that is `near` another joins its fold, since a
        twin in the same borehole would make it too easy to predict."""
        first = np.unique(self.place, return_index=True)[1]
        founders = self.points[first]
        folds = self.fold[first].tolist()
        own = np.empty(len(points), int)
        for row, point in enumerate(points):
            distances = np.linalg.norm(founders - point, axis=1)
            if distances.min(initial=np.inf) <= near:
                own[row] = folds[np.argmin(distances)]
            else:
                own[row] = (seen + len(folds) - len(first)) % FOLDS
                founders = np.vstack([founders, point])
                folds.append(own[row])
        return own

    def with_stuck(self, new: "History") -> "History":
        """Rounded readings repeat by chance, as often as others' do. So do zeros and limits.

        A reading that repeats is no news, so it cannot bear out the outlier before it.
        """
        both = self.then(new)
        floor = both.censored | (both.value == both.value.min()) | (both.value == 0)
        begun = np.sum((both.repeats == 1) & ~floor)
        chances = np.sum((both.repeats == 0) & ~floor) - both.places
        chance = (begun + 1) / (max(chances, begun) + 2)
        repeats = new.repeats * ~floor[-len(new) :]
        offset = new.offset * (repeats == 0)[:, None]
        suspect = (repeats > 0) & (chance < RARE_REPEAT)
        return replace(new, stuck=suspect | (chance**repeats < STUCK_CHANCE), offset=offset)

    @property
    def called_stuck(self) -> Array:
        """It costs little to leave a reading out, but a sensor is not blamed so soon."""
        return np.asarray(self.stuck & (self.repeats >= STRIKES))

    def noise_covariance(self, estimated: Array | float, correlation: float) -> Array:
        """Of the readings' noise (m, m), with the `estimated` variance where none is known."""
        variance = np.where(np.isnan(self.noise), estimated, self.noise)
        if not correlation:
            return np.diag(variance)
        shared = (self.group[:, None] == self.group) & (self.time[:, None] == self.time)
        covariance = correlation * shared * np.sqrt(np.outer(variance, variance))
        np.fill_diagonal(covariance, variance)
        return np.asarray(covariance)
