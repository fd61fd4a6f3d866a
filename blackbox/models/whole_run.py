"""Models that are run from their own start, through all the times at once."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from blackbox.contract import Array, Parameters
from blackbox.errors import InputError
from blackbox.models.packing import BadOutput, Packed


class WholeRun:
    """A simulator that cannot be restarted. Its method is `history`.

    Args:
        function: `function(times, parameters)` returns an array (times, *the domain's shape). With
            variables, it returns a dict of such arrays. It may have a model's attributes, such as
            `bounds`.
    """

    # Why the model cannot be stepped instead. A model that can be has None here.
    obstacle: str | None = "the model can only be run from its start"

    def __init__(self, function: Callable[[Array, Parameters], Any]) -> None:
        if not callable(function):
            raise InputError(f"WholeRun takes a function(times, parameters), not {function!r}")
        self.function = function

    @property
    def whole_run(self) -> "WholeRun":
        return self

    def __call__(self, times: Array, parameters: Parameters) -> Any:
        return self.function(times, parameters)

    def __getattr__(self, name: str) -> Any:
        if name not in ("bounds", "parameter_names", "required", "fixed", "variables", "domain"):
            raise AttributeError(name)
        return getattr(self.function, name)


def whole_run_of(model: object) -> WholeRun | None:
    """A model offers whole runs by an attribute `whole_run`, if that is a `WholeRun`."""
    found = getattr(model, "whole_run", None)
    return found if isinstance(found, WholeRun) else None


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Any model, as one that fills a stack (times, size) whose rows are all its first state.

    It is stepped from one time to the next, unless it is to be run `whole`.
    """

    packed: Packed
    times: Array
    whole: bool

    @property
    def in_process(self) -> bool:
        return self.packed.in_process

    @property
    def bounds(self) -> Any:
        return self.packed.bounds

    def __call__(self, stack: Array, start: float, stop: float, parameters: Parameters) -> Array:
        if self.whole:
            return self._at_once(stack[0], parameters)
        states = [stack[0]]
        for begin, end in itertools.pairwise([start, *self.times.tolist()]):
            last = states[-1]
            states.append(last if end == begin else self.packed(last, begin, end, parameters))
        return np.array(states[1:])

    def _at_once(self, vector: Array, parameters: Parameters) -> Array:
        run = whole_run_of(self.packed.model)
        assert run is not None
        output = run(self.times.copy(), self.packed.arguments(vector, parameters)[1])
        named = isinstance(output, Mapping)
        count = len(self.times)
        for values in output.values() if named else [output]:
            if np.shape(values)[:1] != (count,):
                raise BadOutput(
                    f"it returned shape {np.shape(values)}, with no row for each of {count} times"
                )
        states = (
            {n: own[k] for n, own in output.items()} if named else output[k] for k in range(count)
        )
        return np.array([self.packed.packed(state, vector) for state in states])

    def verify(self, stack: Array, start: float, stop: float, parameters: Parameters) -> None:
        if not self.whole:
            end = next((time for time in self.times.tolist() if time > start), start + 1)
            self.packed.verify(stack[0], start, end, parameters)
