"""Kriging in space and time, from every time's readings at once. This is not a filter."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.drift import Drift
from bayeskrig.kriging.inference.conditioning import condition
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.priors import Prior
from bayeskrig.methods.description import (
    CENSORING,
    COVARIATES,
    KRIGING,
    NO_SIMULATOR,
    OF_MAPS,
    ONE_BATCH,
    Description,
    Feature,
    points_only,
    refuse,
)
from bayeskrig.methods.joint import kriged_draws, matched_draws
from bayeskrig.methods.kriging import KrigingAlone
from bayeskrig.methods.setup import Setup
from bayeskrig.methods.state import ALWAYS_READY, Method, Observations, State
from blackbox.contract import Array

_NEAREST = 200  # readings, which are enough to set the correlations within one map


class SpaceTimeKriging(Method):
    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @cached_property
    def readings(self) -> Readings:
        assert self.setup.all_readings is not None
        return self.setup.transform.readings(self.setup.all_readings)

    @cached_property
    def posterior(self) -> Posterior:
        return condition(self.setup.model_at(0), self.readings)

    def start(self) -> State:
        self.posterior  # noqa: B018  # fitted here, so that its warnings are not one time's
        return ALWAYS_READY

    def step(self, state: State, observations: Observations) -> State:
        time = observations.time

        def field(sites: Sites) -> Predictive:
            return self.posterior.predict(sites.at_time(time))

        def pattern(sites: Sites, rng: np.random.Generator, count: int) -> Array:
            return kriged_draws(self._nearby(time))(sites.at_time(time), rng, count)

        joint = matched_draws(field, pattern)
        return replace(state, time=time, steps=state.steps + 1, map=field, joint=joint)

    def _nearby(self, time: float) -> Posterior:
        """Kriging from the readings nearest in time, with the parameters fixed at their best."""
        assert self.readings.sites.times is not None
        rows = np.sort(np.argsort(np.abs(self.readings.sites.times - time))[:_NEAREST])
        near = self.readings[rows]
        best = max(self.posterior.slices, key=lambda part: part.weights.sum())
        prior = Prior(
            range=best.range, nugget=float(best.nuggets[0]), variance=float(best.scale[0])
        )
        model = replace(
            self.setup.kriging,
            covariances=[best.covariance],
            prior=prior,
            drift=Drift(external=False),
            boxcox=False,
            heavy_tails=False,
            inference=None,
            solvers=None,
        )
        return condition(model, Readings(near.sites, near.values))


SPACETIME = Description(
    name="spacetime",
    commands=("map",),
    build=SpaceTimeKriging,
    takes=KRIGING | COVARIATES | OF_MAPS | {"cycles"},
    refuses=CENSORING,
    ignores=(NO_SIMULATOR, ONE_BATCH),
    pools_times=True,
)


def _on_sparse_matrices(setup: Setup) -> Method:
    """The covariance says whether the times are kriged together."""
    if setup.kriging.covariances[0].timed:
        return SpaceTimeKriging(setup)
    return KrigingAlone(setup, forecasts=False)


_PLUG_IN = "the SPDE solver takes no neighbours, and inference 'mode', 'ml' or 'reml'"
SPDE = Description(
    name="spde",
    commands=("map",),
    build=_on_sparse_matrices,
    takes=KRIGING - {"neighbours"} | {"covariates", "cycles", "barrier", "fill_blanks"},
    refuses=(
        refuse(
            "cycles",
            unless=(Feature.TIMED,),
            reason="cycles need the method 'spacetime', or a covariance in space and time",
        ),
        *points_only("the SPDE solver", "'kriging' or 'spacetime'"),
        refuse("neighbours", reason=_PLUG_IN),
        refuse(Feature.AVERAGING, reason=_PLUG_IN),
        refuse(
            Feature.NONDETECTS,
            reason="the SPDE solver takes no non-detects. Use the method 'kriging'.",
        ),
        refuse(
            Feature.SHARED_NOISE,
            reason="the SPDE solver takes no correlated noise. Use the method 'kriging'.",
        ),
    ),
    ignores=(NO_SIMULATOR, ONE_BATCH),
    solver="spde",
)
