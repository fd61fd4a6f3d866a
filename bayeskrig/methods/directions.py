"""Maps of a direction, from those of its sine and its cosine."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import special

from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.transform import Transform
from bayeskrig.methods.setup import Setup
from bayeskrig.methods.state import Method, Observations, State
from blackbox.contract import Array

COMPONENTS = (np.sin, np.cos)
_DEVIATE = float(special.ndtri(0.95))


def component(readings: Readings, function: Callable[[Array], Array]) -> Readings:
    """On average, each of the two takes half of the noise's variance."""
    noise = None if readings.noise is None else np.radians(readings.noise) / np.sqrt(2)
    return replace(readings, values=function(np.radians(readings.values)), noise=noise)


class Directions(Method):
    """The map is the direction of the mean vector. Its sd is that of the normal with the same 90%
    interval as the direction of the uncertain vector."""

    def __init__(self, setup: Setup, build: Callable[[Setup], Method]) -> None:
        assert setup.all_readings is not None
        self.methods = [
            build(
                replace(setup, transform=Transform(), all_readings=component(setup.all_readings, f))
            )
            for f in COMPONENTS
        ]

    def start(self) -> State:
        return [method.start() for method in self.methods][-1]

    def step(self, state: State, observations: Observations) -> State:
        states = [
            method.step(state, replace(observations, readings=component(observations.readings, f)))
            for method, f in zip(self.methods, COMPONENTS, strict=True)
        ]

        def field(sites: Sites) -> Predictive:
            east, north = (own.map(sites) for own in states if own.map)
            length = np.hypot(east.mean, north.mean)
            square = _sd(length, east.variance + north.variance) ** 2
            measured = _sd(length, east.measured().variance + north.measured().variance) ** 2
            centre = np.degrees(np.arctan2(east.mean, north.mean))
            return Predictive(np.ones(1), centre[None], square[None], (measured - square)[None])

        return replace(states[0], map=field, joint=None, diagnostics={})


def _sd(length: Array, variance: Array) -> Array:
    """In degrees, for a mean vector of that length whose two components' variances add up so.

    The truth lies on the unit circle, so a small error is all in the direction, and none in length.
    """
    doubt = np.sqrt(variance) / np.maximum(length, 1e-12)
    doubts, widths = _half_widths()
    return np.degrees(
        np.where(doubt < doubts[0], doubt, np.interp(doubt, doubts, widths) / _DEVIATE)
    )


@cache
def _half_widths() -> tuple[Array, Array]:
    """For a unit vector plus normal errors of some sds, the angle within which 90% of it points."""
    doubts = np.geomspace(0.05, 100, 60)
    angles = np.linspace(0, np.pi, 4000)
    along = np.cos(angles) / doubts[:, None]
    across = np.sin(angles) / doubts[:, None]
    density = np.exp(-(along**2 + across**2) / 2) / np.sqrt(2 * np.pi)
    density += along * special.ndtr(along) * np.exp(-(across**2) / 2)
    return doubts, np.array([np.interp(0.9, own.cumsum() / own.sum(), angles) for own in density])
