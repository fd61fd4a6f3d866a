"""What goes into a step of the filter, and what comes out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.prediction.predictive import Predictive
from blackbox.contract import Array

DRAWS = 200  # of each parameter, at each time
Map = Callable[[Sites], Predictive]
Joint = Callable[[Sites, np.random.Generator, int], Array]  # so many whole maps (count, m)


class Fault(IntEnum):
    """What a method has found wrong with a reading."""

    NONE = 0
    SPIKE = 1
    BIASED = 2
    STUCK = 3


@dataclass(frozen=True)
class Observations:
    """The readings of one time, in the original units. There may be none."""

    time: float
    readings: Readings


@dataclass(frozen=True)
class State:
    """`time`, `steps` and `memory` are all that a method needs to go on.

    The rest describes the step just taken: the map after its data and the forecast before them,
    named arrays for the result file, joint draws of the map, the model's error, and
    `members` (K, m) that each go on from their own past. All are on the transformed scale.
    """

    time: float = np.nan
    steps: int = 0
    memory: Mapping[str, Array] = field(default_factory=dict)
    map: Map | None = None
    forecast: Map | None = None
    diagnostics: Mapping[str, Array] = field(default_factory=dict)
    joint: Joint | None = None
    model_error: Callable[[Sites], Array] | None = None
    members: Callable[[Sites], Array] | None = None

    def unobserved(self, time: float, forecast: Map, joint: Joint) -> "State":
        """At a time with no readings, the map is the forecast, and the memory stays."""
        return replace(
            self, time=time, map=forecast, forecast=forecast, diagnostics={}, joint=joint
        )


# The loop gives a time with no readings a step only if the memory holds something. This start is
# for a method that can map any time.
ALWAYS_READY = State(-np.inf, memory={"nothing": np.zeros(0)})


class Realisations(NamedTuple):
    """Joint draws of the parameters that are `numbers` (K, p), and of `states` (K, n), which hold
    those that are fields."""

    numbers: Array
    states: Array


class Method(ABC):
    stages = 0  # of work that come before any time can be mapped

    def check(self, readings: Readings) -> None:  # noqa: B027  # most take any
        """Refuse a time's readings that `step` would refuse, so that no work is done in vain."""

    @abstractmethod
    def start(self) -> State:
        """The state before any data. Its memory is empty unless the initial field is known."""

    def resumed(self, state: State, earlier: Iterable[Observations]) -> State:
        """A saved state, brought up to date if an older release saved it after those readings."""
        return state

    def prepare(self, state: State) -> Iterator[State]:
        """The state after each of the `stages` that is still to do, so that it can be saved."""
        return iter(())

    def realisations(self, state: State) -> Realisations | None:
        """Of the model's parameters, given the readings so far, if it learns them."""
        return None

    @abstractmethod
    def step(self, state: State, observations: Observations) -> State:
        """Move to a later time, and take in its readings."""
