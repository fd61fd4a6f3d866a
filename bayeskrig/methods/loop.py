"""The loop over time."""

from collections.abc import Iterable, Iterator

from bayeskrig.methods.state import Method, Observations, State


def step_through(method: Method, state: State, schedule: Iterable[Observations]) -> Iterator[State]:
    """One state for each time.

    A time with no readings is a forecast that branches off, so it changes no later map.
    Before the first data, with no initial field, its state has no map.
    """
    for observations in schedule:
        if len(observations.readings):
            state = method.step(state, observations)
            yield state
        elif state.memory and observations.time >= state.time:
            yield method.step(state, observations)
        else:
            yield State(observations.time)
