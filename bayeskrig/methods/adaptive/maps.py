"""The two maps and their blend, at any sites."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.methods.adaptive.kriged.map import KrigedMap
from bayeskrig.methods.adaptive.simulated.error import ErrorModel, patterns_of
from bayeskrig.methods.adaptive.simulated.field import Field
from bayeskrig.methods.adaptive.simulated.state import Simulated
from bayeskrig.methods.adaptive.skill import Blend
from bayeskrig.methods.simulator.state_space import StateSpace
from blackbox.contract import Array


class Moments(NamedTuple):
    """Of the field at each site, and the variance that a measurement there would add."""

    mean: Array
    variance: Array
    noise: Array


Component = Callable[[Sites], Moments]


def design_of(sites: Sites, covariates: Array, count: int) -> Array:
    """(m, count): each coefficient's direct effect. The last ones are those of the covariates."""
    design = np.zeros((len(sites), count))
    if covariates.size:
        design[:, -covariates.shape[1] :] = (sites.covariates - covariates[0]) * covariates[1]
    return design


def kriged_at(kriged: KrigedMap, time: float) -> Component:
    def moments(sites: Sites) -> Moments:
        return Moments(*kriged.predict(sites, time), np.full(len(sites), kriged.noise))

    return moments


@dataclass(frozen=True)
class SimulatedMap:
    space: StateSpace
    state: Simulated
    error: ErrorModel
    covariates: Array

    def at(self, sites: Sites) -> Field:
        field = self.state.field.mapped(self.space.observe(sites))
        design = design_of(sites, self.covariates, len(self.state.root))
        mean = field.mean + design @ self.state.coefficients
        return Field(mean, field.slopes + design @ self.state.root, field.spread)

    def __call__(self, sites: Sites) -> Moments:
        field = self.at(sites)
        noise = self.error.noise(self.space.observe(sites)(self._patterns))
        return Moments(field.mean, field.variance, noise)

    @cached_property
    def _patterns(self) -> Array:
        return patterns_of(self.state.field.mean, self.state.rate.mean, self.space)


@dataclass(frozen=True)
class BlendedMap:
    """Before the first reading, or when it has no weight, the kriged map is not worked out.

    A forecast has a `lead` of up to 1, and some variance that it has `inherited` from the last map.
    """

    space: StateSpace
    blend: Blend
    modelled: Component
    kriged: Component | None
    lead: float = 0.0
    inherited: float = 0.0

    def __call__(self, sites: Sites) -> Predictive:
        first = self.modelled(sites)
        second = self.kriged(sites) if self.kriged and self.blend.weight else first
        means, variances, noises = np.stack([first, second], axis=-1)
        freedom = self.space.observe(sites).freedom if self.space.fixed.any() else 1.0
        mean, variance = self.blend(means, variances, freedom)
        _, noise = self.blend(means, noises)
        factor = self.blend.factor(mean)
        if self.lead:
            variance = variance + self.inherited * freedom
            # No reading holds two forecasts together. If they part by more than their variances
            # allow, then one is wrong, and the weights are the chances of which.
            weight = self.blend.weight * freedom
            excess = (second.mean - first.mean) ** 2 - variances.sum(axis=1)
            variance = variance + self.lead * weight * (1 - weight) * np.maximum(excess, 0) / factor
        return Predictive(np.ones(1), mean[None], (factor * variance)[None], (factor * noise)[None])
