"""A black box on its state space, and the maps that an ensemble of its runs stands for."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayeskrig.execution.runner import Runner
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.methods.joint import combinations, matched_draws
from bayeskrig.methods.simulator.parameters import ParameterSpace
from bayeskrig.methods.simulator.random_fields import FieldPrior
from bayeskrig.methods.simulator.state_space import StateSpace
from bayeskrig.methods.state import Joint, Map, State
from blackbox.contract import Array, Parameters


class InitialState(NamedTuple):
    time: float
    vector: Array


@dataclass(frozen=True)
class Simulation:
    """Throughout, `maps` are the state vectors (K, n) of K members, in the original units.

    After each vector come the member's opaque values, if the model has any.

    Attributes:
        initial: The state at a known time before the readings, if there is one.
        guess: The initial values, which also serve at the first readings' time where those are
            silent.
        guessed: Whether the filter starts from such a value, at a time it may not be meant for.
        priors: For each part of the state that is a random field, its prior.
        shape: That in which the runner takes a state, if it is not the domain's.
        times: If each run is a whole one, the times that it returns.
    """

    space: StateSpace
    runner: Runner
    parameters: ParameterSpace
    initial: InitialState | None = None
    guess: Array | None = None
    guessed: bool = False
    priors: Mapping[int, FieldPrior] = field(default_factory=dict)
    shape: tuple[int, ...] | None = None
    times: Array | None = None

    @property
    def opaque(self) -> Array:
        """The initial opaque values."""
        return np.zeros(0) if self.guess is None else self.guess[self.space.size :]

    def start(self, members: int) -> State:
        """A state whose `maps` all equal the initial field, if there is one."""
        if self.initial is None:
            return State()
        return State(self.initial.time, memory={"maps": np.tile(self.initial.vector, (members, 1))})

    def advance(
        self, maps: Array, start: float, stop: float, parameters: Sequence[Parameters]
    ) -> tuple[Array, Array]:
        """The maps at `stop` of the members that did not fail, and which members those are."""
        kept = np.arange(len(maps))
        periods = self.space.periods
        if stop == start:
            return maps, kept
        if periods is None:
            return self._run(maps, start, stop, parameters)
        slots = self.space.slots
        means = maps[:, slots]
        maps = np.delete(maps, slots, axis=1)
        read = self.space.at_slots[:, : slots.start]
        for begin, end in itertools.pairwise(periods.cuts(start, stop).tolist()):
            before = maps[:, : slots.start] @ read.T
            maps, own = self._run(maps, begin, end, [parameters[k] for k in kept.tolist()])
            middle = (before[own] + maps[:, : slots.start] @ read.T) / 2
            means = means[own] + periods.share(begin, end) * (middle - means[own])
            kept = kept[own]
        return np.hstack([maps[:, : slots.start], means, maps[:, slots.start :]]), kept

    def _run(
        self, maps: Array, start: float, stop: float, parameters: Sequence[Parameters]
    ) -> tuple[Array, Array]:
        fields = maps.reshape(len(maps), *(self.shape or self.space.domain.shape))
        fields, kept = self.runner.advance(fields, start, stop, parameters)
        return fields.reshape(len(fields), -1), kept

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
            noise = 0.0 if sites.variable else noise_variance  # which is that of the first
            return Predictive.normal(values.mean(axis=1), variance, noise)

        return predict
