"""The baseline with no model: each time is kriged from its own readings."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayeskrig.errors import TooFewError, warn
from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.diagnostics.variogram import variogram
from bayeskrig.kriging.inference.conditioning import check_censoring
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.splines import Spline, check_splinable
from bayeskrig.kriging.transform import Transform
from bayeskrig.methods.joint import kriged_draws, matched_draws
from bayeskrig.methods.setup import Setup, Use, krige, kriging_draws
from bayeskrig.methods.state import Map, Method, Observations, State


class KrigingAlone(Method):
    """Its forecast is the last map, widened as a random walk by how fast past maps changed.

    The memory holds the last readings, the scale of their variance, and the sums behind the rate
    of change: squared forecast errors beyond the map's own, and the time that they took.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self._latest: tuple[float, Posterior] | None = None

    def check(self, readings: Readings) -> None:
        check_censoring(self.setup.kriging, readings)

    def start(self) -> State:
        return State()

    def step(self, state: State, observations: Observations) -> State:
        time, readings = observations.time, self.setup.transform.readings(observations.readings)
        forecast, change, scale = None, np.zeros(2), 0.0
        if state.memory:
            last, change = self._last(state), state.memory["change"]
            scale, elapsed = last.problem.scale, time - state.time
            forecast = _widened(last, change[0] / change[1] * elapsed if change[1] else scale)
            if not len(readings):
                return state.unobserved(time, forecast, matched_draws(forecast, kriged_draws(last)))
            before = last.predict(readings.sites).measured()
            excess = np.mean(readings.errors(before.mean[:, None])[:, 0] ** 2 - before.variance)
            change = change + np.array([max(excess, 0), elapsed])
        posterior = self._krige(readings, scale, state.steps)
        self._latest = time, posterior
        memory = readings.arrays() | {"scale": np.array(scale), "change": change}
        facts = kriging_draws(posterior, self.setup.stream(state.steps, Use.REPORT))
        return State(
            time,
            state.steps + 1,
            memory,
            posterior.predict,
            forecast,
            facts,
            kriged_draws(posterior),
        )

    def _krige(self, readings: Readings, scale: float, step: int) -> Posterior:
        model = self.setup.model_at(step)
        return krige(replace(model, scale=scale if scale > 1e-99 else model.scale), readings)

    def _last(self, state: State) -> Posterior:
        if self._latest is None or self._latest[0] != state.time:
            readings, scale = Readings.from_arrays(state.memory), float(state.memory["scale"])
            self._latest = state.time, self._krige(readings, scale, state.steps - 1)
        return self._latest[1]


def _widened(posterior: Posterior, variance: float) -> Map:
    def predict(sites: Sites) -> Predictive:
        last = posterior.predict(sites)
        return replace(last, square=last.square + variance * max(1 - 2 / last.df, 0))

    return predict


class EachAlone(Method):
    """Plain interpolation: nothing at all passes from one time to the next."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    def check(self, readings: Readings) -> None:
        check_censoring(self.setup.kriging, readings)

    def start(self) -> State:
        return State()

    def step(self, state: State, observations: Observations) -> State:
        readings = self.setup.transform.readings(observations.readings)
        posterior = krige(self.setup.model_at(state.steps), readings)
        rng = self.setup.stream(state.steps, Use.REPORT)
        facts = kriging_draws(posterior, rng)
        if posterior.problem.extent:
            facts |= {f"variogram/{n}": v for n, v in variogram(posterior, rng).columns.items()}
        return State(
            observations.time,
            state.steps + 1,
            map=posterior.predict,
            diagnostics=facts,
            joint=kriged_draws(posterior),
        )


class EachSplined(Method):
    """A spline through each time's readings. Of `several` times, one with too few is left empty."""

    def __init__(
        self, make: Callable[[Readings], Spline], transform: Transform, several: bool
    ) -> None:
        self._make, self._transform, self._several = make, transform, several

    def check(self, readings: Readings) -> None:
        check_splinable(readings)

    def start(self) -> State:
        return State()

    def step(self, state: State, observations: Observations) -> State:
        try:
            spline = self._make(self._transform.readings(observations.readings))
        except TooFewError as error:
            if not self._several:
                raise
            warn(str(error))
            return State(observations.time, state.steps + 1)
        facts = {"smoothing": spline.smoothing, "noise": np.sqrt(spline.noise)}
        return State(
            observations.time,
            state.steps + 1,
            map=spline.predict,
            diagnostics={f"draws/{name}": np.full(1, value) for name, value in facts.items()},
            joint=matched_draws(spline.predict, lambda s, rng, k: spline.errors(s.points, rng, k)),
        )
