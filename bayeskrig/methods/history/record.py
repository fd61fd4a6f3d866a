"""All the readings together, beside the model's runs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeskrig.kriging.covariances.families import Family
from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.inference.censoring import stand_ins
from bayeskrig.methods.adaptive.fitting import Estimate
from bayeskrig.methods.adaptive.simulated.taper import best_radius, taper_between
from bayeskrig.methods.history.discrepancy import Discrepancy, learn, units_of
from bayeskrig.methods.setup import Setup
from bayeskrig.methods.simulator.state_space import ObservationOperator
from blackbox.contract import Array


@dataclass(frozen=True)
class Record:
    """The readings are on the transformed scale, one variable after another. The model's output
    is at the `times`."""

    setup: Setup
    times: Array

    @cached_property
    def families(self) -> tuple[Family, ...]:
        return tuple(own for own in self.setup.kriging.covariances if isinstance(own, Family))

    @cached_property
    def each(self) -> list[Readings]:
        """Those of each variable that is read."""
        assert self.setup.all_readings is not None
        return self.setup.transforms.readings(self.setup.all_readings)

    @cached_property
    def rows(self) -> dict[int, slice]:
        ends = np.cumsum([len(own) for own in self.each]).tolist()
        pairs = zip(self.each, ends, strict=True)
        return {own.sites.variable: slice(end - len(own), end) for own, end in pairs}

    @cached_property
    def sites(self) -> Sites:
        sites = self.each[0].sites
        for own in self.each[1:]:
            sites = sites.then(own.sites)
        return sites

    @cached_property
    def values(self) -> Array:
        return np.concatenate([own.values for own in self.each])

    @cached_property
    def steps(self) -> Array:
        """Which of the times each reading is at."""
        assert self.sites.times is not None
        return np.asarray(np.searchsorted(self.times, self.sites.times))

    @cached_property
    def observe(self) -> ObservationOperator:
        return self.setup.space.observe(self.sites)

    def placed(self, sites: Sites) -> Sites:
        """In the coordinates of distance."""
        return replace(sites, points=self.setup.space.domain.embed(sites.points))

    def predicted(self, outputs: Array) -> Array:
        """(m, K), from the runs (times, n, K)."""
        predicted = np.empty((len(self.steps), outputs.shape[-1]))
        for step in np.unique(self.steps):
            rows = np.flatnonzero(self.steps == step)
            predicted[rows] = self.observe.matrix[rows] @ outputs[step]
        return predicted

    def taper(self, sites: Sites, radius: float) -> Array:
        """Between some sites and the readings."""
        space = self.setup.space
        points = self.placed(self.sites).points
        distances = self.families[0].distances(self.placed(sites).points, points)
        reaches = (space.reach_of(sites), space.reach_of(self.sites))
        return taper_between(distances, radius, *reaches, points.shape[1])

    def radius(self, sites: Sites, spread: Array, predicted: Array) -> float:
        """Of the taper, from the departures at some sites and those of the predictions."""
        points = (self.placed(own).points for own in (sites, self.sites))
        sizes = np.linalg.norm(spread, axis=1, keepdims=True)
        scaled = spread / np.where(sizes > 0, sizes, 1)
        return best_radius(scaled, predicted, self.families[0].distances(*points), self._length)

    @property
    def _length(self) -> float:
        assert self.setup.kriging.extent
        return self.setup.kriging.extent

    def learn(
        self, residual: Array, spread: Array, last: Mapping[int, Estimate]
    ) -> dict[int, Estimate]:
        """Each variable's discrepancy and noise."""
        found = {}
        for readings, (variable, rows) in zip(self.each, self.rows.items(), strict=True):
            placed = replace(readings, sites=self.placed(readings.sites))
            found[variable] = learn(
                self.families,
                replace(placed, values=residual[rows]),
                self.observe.freedom[rows],
                spread[rows, rows],
                units_of(placed, self._length),
                last[variable].values if variable in last else {},
                exact=self.setup.space.parts[variable].parameter,
            )
        return found

    def errors(self, settings: Mapping[int, Estimate]) -> Array:
        """(m, m): the covariance of the discrepancy and the noise together."""
        errors = np.zeros((len(self.values),) * 2)
        for readings, (variable, rows) in zip(self.each, self.rows.items(), strict=True):
            discrepancy = Discrepancy(self.families, settings[variable].values)
            placed = replace(readings, sites=self.placed(readings.sites))
            errors[rows, rows] = discrepancy.of_readings(placed, self.observe.freedom[rows])
        return errors

    def uncensored(self, mean: Array, covariance: Array) -> tuple[Array, Array]:
        """The values with stand-ins for the non-detects, and the variance that those add."""
        below = np.concatenate([own.below for own in self.each])
        if not below.any():
            return self.values, np.zeros(len(below))
        found = stand_ins(mean, covariance, self.values, below)
        return found.values, found.variance

    def first_residual(self, mean: Array) -> Array:
        """Before there are stand-ins: a prediction under a non-detect's limit is not in error."""
        pairs = zip(self.each, self.rows.values(), strict=True)
        return np.concatenate([own.errors(mean[rows, None])[:, 0] for own, rows in pairs])
