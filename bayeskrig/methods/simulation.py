"""A black box on its state space, and the maps that an ensemble of its runs stands for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayeskrig.execution.runner import Runner
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.methods.joint import combinations, matched_draws
from bayeskrig.methods.parameters import ParameterSpace
from bayeskrig.methods.state import Joint, Map, State
from bayeskrig.methods.state_space import StateSpace
from blackbox.contract import Array, Parameters


class InitialState(NamedTuple):
    time: float
    vector: Array


@dataclass(frozen=True)
class Simulation:
    """Throughout, `maps` are the state vectors (K, n) of K members."""

    space: StateSpace
    runner: Runner
    parameters: ParameterSpace
    initial: InitialState | None = None

    def start(self, members: int) -> State:
        """A state whose `maps` all equal the initial field, if there is one."""
        if self.initial is None:
            return State()
        return State(self.initial.time, memory={"maps": np.tile(self.initial.vector, (members, 1))})

    def advance(
        self, maps: Array, start: float, stop: float, parameters: Sequence[Parameters]
    ) -> tuple[Array, Array]:
        """The maps at `stop` of the members that did not fail, and which members those are."""
        fields, kept = self.runner.advance(self.space.unpack(maps), start, stop, parameters)
        return self.space.pack(fields), kept

    def members(self, maps: Array) -> Callable[[Sites], Array]:
        return lambda sites: self.space.observe(sites)(maps.T).T

    def ensemble_draws(self, maps: Array) -> Joint:
        """Normal draws with the mean and covariance of the maps."""
        departures = (maps - maps.mean(axis=0)).T
        pattern = combinations(lambda sites: self.space.observe(sites)(departures))
        return matched_draws(self.ensemble_map(maps, 0), pattern)

    def ensemble_map(self, maps: Array, noise_variance: float) -> Map:
        """The mean and spread of the maps."""

        def predict(sites: Sites) -> Predictive:
            values = self.space.observe(sites)(maps.T)
            variance = values.var(axis=1, ddof=1)
            return Predictive.normal(values.mean(axis=1), variance, noise_variance)

        return predict
