"""The baseline with no data: the black box runs free."""

from dataclasses import dataclass, replace

import numpy as np

from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.transform import Transform
from bayeskrig.methods.description import (
    IN_SPACE_ONLY,
    KRIGING,
    NOTHING_TO_START,
    ONE_BATCH,
    RUNNING,
    SIMULATOR,
    Description,
    Feature,
    Ignores,
    refuse,
)
from bayeskrig.methods.joint import kriged_draws, matched_draws
from bayeskrig.methods.setup import Setup, Use, krige_with_fallback
from bayeskrig.methods.simulator.simulation import Simulation
from bayeskrig.methods.state import ALWAYS_READY, Method, Observations, State
from blackbox.contract import Array


@dataclass(frozen=True)
class ModelAlone(Method):
    """Each member keeps one draw of the parameters. With no initial field, it starts kriged."""

    setup: Setup
    simulation: Simulation

    def start(self) -> State:
        initial = self.simulation.initial
        return State() if initial is None else State(initial.time, memory={"maps": self._drawn()})

    def _drawn(self) -> Array:
        """The initial values, with a draw of each random field."""
        assert self.simulation.guess is not None
        maps = np.tile(self.simulation.guess, (self.setup.members, 1))
        for variable, prior in self.simulation.priors.items():
            rng = self.setup.streams(0, Use.PRIORS, 1, variable)[0]
            values = prior.mean + prior.ensemble(rng, len(maps)).T
            transform = self.setup.transforms.each[variable]
            maps[:, self.setup.space.rows(variable)] = transform.inverse(values)
        return maps

    def step(self, state: State, observations: Observations) -> State:
        if not state.memory:
            return self._first(state, observations)
        simulation = self.simulation
        values = state.memory.get("parameters")
        if values is None:
            values = simulation.parameters.draw(self.setup.streams(0, Use.PARAMETERS))
        parameters = simulation.parameters.named(values)
        maps, kept = simulation.advance(
            state.memory["maps"], state.time, observations.time, parameters
        )
        noise = np.asarray(state.memory.get("noise", 0.0))
        advanced = self.setup.transforms.simulated(maps[:, : simulation.space.size])
        forecast = simulation.ensemble_map(advanced, float(noise))
        refill = np.arange(self.setup.members) % len(kept)
        refill[kept] = np.arange(len(kept))  # those that did not fail keep their numbers
        return State(
            time=observations.time,
            steps=state.steps + 1,
            memory={"maps": maps[refill], "parameters": values[kept][refill], "noise": noise},
            map=forecast,
            forecast=forecast,
            joint=simulation.ensemble_draws(advanced),
            members=simulation.members(advanced[refill]),
        )

    def _first(self, state: State, observations: Observations) -> State:
        setup = self.setup
        space = setup.space
        maps = self._drawn()
        transformed = setup.transforms.simulated(maps[:, : space.size])
        noise = 0.0
        first = None
        for readings in setup.transforms.readings(observations.readings):
            variable = readings.sites.variable
            if variable in self.simulation.priors:
                continue
            sites = replace(readings.sites, variables=None, entries=None)
            model = replace(setup.kriging_of(variable), seed=setup.model_at(0).seed)
            posterior = krige_with_fallback(model, replace(readings, sites=sites))
            nodes = Sites.at(space.parts[variable].nodes.points)
            draws, noise_sd = posterior.draw(nodes, setup.streams(0, Use.MAPS, hop=variable))
            transformed[:, space.rows(variable)] = draws
            maps[:, space.rows(variable)] = setup.transforms.each[variable].inverse(draws)
            if not variable:
                first = posterior
                noise = np.mean(noise_sd**2)
        transformed[:, space.slots] = transformed @ space.at_slots.T
        drawn = self.simulation.ensemble_map(transformed, noise)

        def field(sites: Sites) -> Predictive:
            if first is None or sites.variable:
                return drawn(sites)
            return first.predict(replace(sites, variables=None, entries=None))

        return State(
            time=observations.time,
            steps=state.steps + 1,
            memory={"maps": maps, "noise": np.asarray(noise)},
            map=field,
            joint=kriged_draws(first) if first else self.simulation.ensemble_draws(transformed),
            members=self.simulation.members(transformed),
        )


@dataclass(frozen=True)
class OutputAlone(Method):
    """A precomputed model's output as it stands, with no uncertainty."""

    transform: Transform

    def start(self) -> State:
        return ALWAYS_READY

    def step(self, state: State, observations: Observations) -> State:
        def no_spread(sites: Sites, rng: np.random.Generator, count: int) -> Array:
            return np.zeros((count, len(sites)))

        return State(
            time=observations.time,
            steps=state.steps + 1,
            memory=state.memory,
            map=self._output,
            forecast=self._output,
            joint=matched_draws(self._output, no_spread),
        )

    def _output(self, sites: Sites) -> Predictive:
        output = self.transform.simulated(sites.covariates[:, 0])
        return Predictive.normal(output, 0 * output, 0.0)


def _build(setup: Setup) -> Method:
    if setup.simulation is None:
        return OutputAlone(setup.transform)
    return ModelAlone(setup, setup.simulation)


MODEL_ALONE = Description(
    name="model",
    commands=("run",),
    build=_build,
    takes=KRIGING | SIMULATOR | {"keep_members"},
    refuses=(
        IN_SPACE_ONLY,
        *NOTHING_TO_START,
        refuse(Feature.BOXCOX, reason="the model alone cannot infer a transform. Name one."),
        refuse(
            "covariates",
            unless=(Feature.PRECOMPUTED,),
            reason="model works on the whole grid, where the covariates are not known",
        ),
        refuse(
            "keep_members",
            Feature.PRECOMPUTED,
            reason="a precomputed model has no members, so they make no trajectories",
        ),
    ),
    ignores=(
        ONE_BATCH,
        Ignores(options=KRIGING, when=("initial",), reason="kriges nothing from an initial field"),
        Ignores(
            options=KRIGING | RUNNING | {"members", "covariates"},
            when=(Feature.PRECOMPUTED,),
            reason="gives precomputed output as it stands",
        ),
    ),
    needs_model=True,
)
