"""The filter of Faye, Druilhet, Azzaoui and Yao (2015)."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bayeskrig.kriging.boxcox import BoxCox
from bayeskrig.kriging.covariances.base import Covariance
from bayeskrig.kriging.covariances.families import Matern
from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.inference.conditioning import check_censoring
from bayeskrig.kriging.inference.map_fits import MapFitter
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.prediction.simulation import Simulator
from bayeskrig.kriging.problem import KrigingModel
from bayeskrig.kriging.unknowns import Scales, Take
from bayeskrig.methods.description import (
    CENSORING,
    IN_SPACE_ONLY,
    KRIGING,
    ONE_BATCH,
    SIMULATOR,
    Description,
    Feature,
    Ignores,
    points_only,
    refuse,
)
from bayeskrig.methods.faye.moments import matched_prior
from bayeskrig.methods.joint import kriged_draws, matched_draws
from bayeskrig.methods.setup import Setup, Use, krige_with_fallback, kriging_draws
from bayeskrig.methods.simulator.simulation import Simulation
from bayeskrig.methods.state import Map, Method, Observations, State
from bayeskrig.options.study import Options
from blackbox.contract import Array


class Faye(Method):
    """It carries K maps from time to time, and each gives a sample of the next time's prior."""

    def __init__(self, setup: Setup) -> None:
        assert setup.simulation is not None
        self.setup = setup
        self.simulation: Simulation = setup.simulation
        self._simulator: Simulator | None = None

    def check(self, readings: Readings) -> None:
        check_censoring(self.setup.kriging, readings)

    def start(self) -> State:
        return self.simulation.start(self.setup.members)

    def step(self, state: State, observations: Observations) -> State:
        """The paper's steps 2 and 3 lead from the last time to this one; its step 1 follows."""
        setup = self.setup
        time = observations.time
        model = setup.model_at(state.steps)
        forecast = None
        advanced = None
        if state.memory:
            # Step 2: each map goes through the black box, with parameters of its own.
            advanced, noise = self._advance(state, time)
            forecast = self.simulation.ensemble_map(advanced, 0 if noise is None else noise.mean())
            if not len(observations.readings):
                return state.unobserved(time, forecast, self.simulation.ensemble_draws(advanced))
            # Step 3: a likelihood fit to each advanced map, and priors that match their moments.
            maps = self._on_last_scale(advanced, state, observations.readings)
            model = self._matched(
                model, maps, noise if observations.readings.noise is None else None
            )
        # Step 1: Bayesian kriging of the new readings, and K draws of the whole map.
        posterior = krige_with_fallback(model, setup.transform.readings(observations.readings))
        memory = self._draw(posterior, state.steps)
        facts = kriging_draws(posterior, setup.stream(state.steps, Use.REPORT))
        field = self._map(posterior, advanced)
        joint = matched_draws(field, kriged_draws(posterior))
        return State(
            time=time,
            steps=state.steps + 1,
            memory=memory,
            map=field,
            forecast=forecast,
            diagnostics=facts,
            joint=joint,
        )

    def _advance(self, state: State, time: float) -> tuple[Array, Array | None]:
        space = self.simulation.parameters
        parameters = space.named(space.draw(self.setup.streams(state.steps, Use.PARAMETERS)))
        maps, kept = self.simulation.advance(state.memory["maps"], state.time, time, parameters)
        noise = state.memory["noise"][kept] if "noise" in state.memory else None
        return self.setup.transform.simulated(maps), noise

    @cached_property
    def _fitter(self) -> MapFitter:
        points = self.setup.space.nodes.points[~self.setup.space.fixed]
        return MapFitter(self.setup.kriging.embed(points), self._typical)

    @cached_property
    def _typical(self) -> Covariance:
        """The maps are fitted with any parameter of the shape at its prior's centre."""
        return self.setup.kriging.covariances[0].filled(Take((), Scales()))

    def _on_last_scale(self, advanced: Array, state: State, readings: Readings) -> Array:
        """If the transform is inferred, the maps are fitted under its last estimate."""
        if not self.setup.kriging.boxcox:
            return advanced
        floored = np.maximum(advanced, readings.values.min() / 10)
        return BoxCox.of(readings.values).forward(floored, state.memory.get("exponent", 1.0))

    def _matched(self, model: KrigingModel, advanced: Array, noise: Array | None) -> KrigingModel:
        """Fixed nodes are no sample of the field, and a flat map has no covariance to fit."""
        free = ~self.setup.space.fixed
        design = model.drift.design(self.setup.space.nodes[free])
        maps = advanced[:, free]
        varied = np.ptp(maps, axis=1) > 1e-9 * np.abs(maps).max(axis=1)
        if varied.sum() <= design.shape[1] or len(design) < design.shape[1] + 3:
            return model
        fits = self._fitter.fit(design, maps[varied])
        prior = matched_prior(fits, None if noise is None else noise[varied])
        return replace(
            model, prior=prior, reach=None if model.covariances[0].known else self._typical.reach
        )

    def _draw(self, posterior: Posterior, step: int) -> dict[str, Array]:
        nodes = self.setup.space.nodes
        points = np.vstack([posterior.problem.points, self.setup.kriging.embed(nodes.points)])
        if self._simulator is None or not np.array_equal(self._simulator.sites.points, points):
            self._simulator = Simulator(Sites.at(points))
        maps, noise = posterior.draw(nodes, self.setup.streams(step, Use.MAPS), self._simulator)
        memory = {"maps": self.setup.transform.inverse(maps), "noise": noise**2}
        if self.setup.kriging.boxcox:
            memory["exponent"] = posterior.exponents.mean()
        return memory

    def _map(self, posterior: Posterior, advanced: Array | None) -> Map:
        if advanced is None:
            return posterior.predict

        def predict(sites: Sites) -> Predictive:
            observe = self.setup.space.observe(sites)
            imposed = observe(advanced.mean(axis=0))
            return posterior.predict(sites).held(observe.freedom == 0, imposed)

        return predict


def _paper_covariance(options: Options) -> Covariance:
    """The paper fixes the smoothness. MCMC can infer it at no extra cost."""
    return Matern(None if options.inference == "mcmc" else 1.5)


FAYE = Description(
    name="faye",
    commands=("run",),
    build=Faye,
    takes=KRIGING | SIMULATOR,
    refuses=(
        IN_SPACE_ONLY,
        refuse(
            Feature.LIKELIHOOD,
            reason="faye works by its priors, which a likelihood fit would ignore",
        ),
        refuse(
            Feature.PRECOMPUTED, reason="faye reruns its model, which a precomputed one cannot be"
        ),
        refuse(
            "covariates", reason="faye works on the whole grid, where the covariates are not known"
        ),
        *CENSORING,
        *points_only("faye", "'adaptive'"),
        *(
            refuse(
                feature, reason=f"faye kriges one field, and cannot take {feature}. Use 'adaptive'."
            )
            for feature in (Feature.VARIABLES, Feature.RANDOM_FIELDS)
        ),
    ),
    ignores=(
        ONE_BATCH,
        Ignores(
            options={"prior"},
            when=("initial",),
            reason="takes its priors from the advanced initial field",
            caveat=", unless that field stays flat",
        ),
    ),
    needs_model=True,
    solver="exact",
    default_covariance=_paper_covariance,
)
