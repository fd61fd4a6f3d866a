"""The filter of Faye, Druilhet, Azzaoui and Yao (2015)."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bayeskrig.kriging.boxcox import BoxCox
from bayeskrig.kriging.covariances.base import Covariance
from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.inference.conditioning import check_censoring
from bayeskrig.kriging.inference.map_fits import MapFitter
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.prediction.simulation import Simulator
from bayeskrig.kriging.problem import KrigingModel
from bayeskrig.kriging.unknowns import Scales, Take
from bayeskrig.methods.joint import kriged_draws, matched_draws
from bayeskrig.methods.moments import matched_prior
from bayeskrig.methods.setup import Setup, Simulation, Use, krige, kriging_draws
from bayeskrig.methods.state import Map, Method, Observations, State
from blackbox.contract import Array


class Faye(Method):
    """The memory holds K `maps` in the original units, and the `noise` variance of each."""

    def __init__(self, setup: Setup, simulation: Simulation) -> None:
        self.setup, self.simulation = setup, simulation
        self._simulator: Simulator | None = None

    def check(self, readings: Readings) -> None:
        check_censoring(self.setup.kriging, readings)

    def start(self) -> State:
        return self.simulation.start(self.setup.members)

    def step(self, state: State, observations: Observations) -> State:
        """The paper's steps 2 and 3 lead from the last time to this one; its step 1 follows."""
        setup, time = self.setup, observations.time
        model, forecast, advanced = setup.model_at(state.steps), None, None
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
        posterior = krige(model, setup.transform.readings(observations.readings))
        memory = self._draw(posterior, state.steps)
        facts = kriging_draws(posterior, setup.stream(state.steps, Use.REPORT))
        field = self._map(posterior, advanced)
        joint = matched_draws(field, kriged_draws(posterior))
        return State(time, state.steps + 1, memory, field, forecast, facts, joint)

    def _advance(self, state: State, time: float) -> tuple[Array, Array | None]:
        space = self.simulation.parameters
        parameters = space.named(space.draw(self.setup.streams(state.steps, Use.PARAMETERS)))
        maps, kept = self.simulation.runner.advance(
            state.memory["maps"], state.time, time, parameters
        )
        noise = state.memory["noise"][kept] if "noise" in state.memory else None
        return self.setup.transform.simulated(maps), noise

    @cached_property
    def _fitter(self) -> MapFitter:
        points = self.simulation.domain.points[~self.simulation.fixed]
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
        free = ~self.simulation.fixed
        design, maps = model.drift.design(self.simulation.nodes[free]), advanced[:, free]
        varied = np.ptp(maps, axis=1) > 1e-9 * np.abs(maps).max(axis=1)
        if varied.sum() <= design.shape[1] or len(design) < design.shape[1] + 3:
            return model
        fits = self._fitter.fit(design, maps[varied])
        prior = matched_prior(fits, None if noise is None else noise[varied])
        return replace(
            model, prior=prior, reach=None if model.covariances[0].known else self._typical.reach
        )

    def _draw(self, posterior: Posterior, step: int) -> dict[str, Array]:
        nodes = self.simulation.nodes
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
            imposed = self.simulation.domain.interpolation(sites.points) @ advanced.mean(axis=0)
            return posterior.predict(sites).held(
                self.simulation.freedom(sites.points) == 0, imposed
            )

        return predict
