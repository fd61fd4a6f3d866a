"""Interpolation that is given every time's readings at once. These are not filters."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.drift import Drift
from bayeskrig.kriging.inference.conditioning import condition
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.priors import Prior
from bayeskrig.kriging.sitewise import Sitewise
from bayeskrig.methods.joint import kriged_draws, matched_draws
from bayeskrig.methods.kriging import EachAlone
from bayeskrig.methods.setup import Setup
from bayeskrig.methods.state import Method, Observations, State
from blackbox.contract import Array

_BEGUN = State(-np.inf, memory={"begun": np.array(True)})  # so that every time gets a step
_NEAREST = 200


def _at(sites: Sites, time: float) -> Sites:
    return replace(sites, times=np.full(len(sites), time))


class Pooled(Method):
    """Kriging in space and time. `readings` have times, and are in the original units."""

    def __init__(self, setup: Setup, readings: Readings) -> None:
        self.setup, self.readings = setup, setup.transform.readings(readings)

    @cached_property
    def posterior(self) -> Posterior:
        return condition(self.setup.model_at(0), self.readings)

    def start(self) -> State:
        self.posterior  # noqa: B018  # fitted here, so that its warnings are not one time's
        return _BEGUN

    def step(self, state: State, observations: Observations) -> State:
        time = observations.time

        def field(sites: Sites) -> Predictive:
            return self.posterior.predict(_at(sites, time))

        def pattern(sites: Sites, rng: np.random.Generator, count: int) -> Array:
            return kriged_draws(self._nearby(time))(_at(sites, time), rng, count)

        joint = matched_draws(field, pattern)
        return replace(state, time=time, steps=state.steps + 1, map=field, joint=joint)

    def _nearby(self, time: float) -> Posterior:
        """From the readings nearest in time, which set the correlations within its map."""
        assert self.readings.sites.times is not None
        rows = np.sort(np.argsort(np.abs(self.readings.sites.times - time))[:_NEAREST])
        best, near = max(self.posterior.slices, key=lambda s: s.weights.sum()), self.readings[rows]
        prior = Prior(
            range=best.range, nugget=float(best.nuggets[0]), variance=float(best.scale[0])
        )
        model = replace(self.setup.kriging, covariances=[best.covariance], prior=prior)
        model = replace(
            model, drift=Drift(external=False), boxcox=False, inference=None, solvers=None
        )
        return condition(model, Readings(near.sites, near.values))


class SiteBySite(Method):
    """A time with readings is kriged from them. Another is forecast for each site, then kriged."""

    def __init__(self, setup: Setup, readings: Readings) -> None:
        self.readings = setup.transform.readings(readings)
        self._sitewise = Sitewise(setup.kriging, self.readings)
        spatial = replace(setup.kriging, drift=replace(setup.kriging.drift, cycles=()))
        self._alone = EachAlone(replace(setup, kriging=spatial))

    def start(self) -> State:
        return _BEGUN

    def step(self, state: State, observations: Observations) -> State:
        if len(observations.readings):
            return replace(self._alone.step(state, observations), memory=_BEGUN.memory)

        def field(sites: Sites) -> Predictive:
            return self._sitewise.forecast(self.readings, _at(sites, observations.time), 0.0)

        return State(observations.time, state.steps, _BEGUN.memory, field)
