"""Kriging alone: each time is mapped from its own readings."""

from dataclasses import replace

import numpy as np

from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.diagnostics.variogram import variogram
from bayeskrig.kriging.inference.conditioning import check_censoring
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.methods.description import (
    CENSORING,
    COVARIATES,
    IN_SPACE_ONLY,
    KRIGING,
    NO_SIMULATOR,
    OF_MAPS,
    ONE_BATCH,
    Description,
)
from bayeskrig.methods.joint import kriged_draws, matched_draws
from bayeskrig.methods.setup import Setup, Use, krige_with_fallback, kriging_draws
from bayeskrig.methods.state import Map, Method, Observations, State
from blackbox.contract import Array


class KrigingAlone(Method):
    """Without `forecasts`, nothing at all passes from one time to the next.

    With them, it is the filters' baseline. The forecast is the last map, widened as a random walk
    by how fast past maps changed, and a time with few readings borrows the last one's variance.
    """

    def __init__(self, setup: Setup, forecasts: bool) -> None:
        self.setup = setup
        self.forecasts = forecasts
        self._latest: tuple[float, Posterior] | None = None

    def check(self, readings: Readings) -> None:
        check_censoring(self.setup.kriging, readings)

    def start(self) -> State:
        return State()

    def step(self, state: State, observations: Observations) -> State:
        time = observations.time
        readings = self.setup.transform.readings(observations.readings)
        forecast = None
        scale = 0.0
        change = np.zeros(2)
        if state.memory:
            last = self._last_posterior(state)
            scale = last.problem.scale
            elapsed = time - state.time
            squares, duration = state.memory["change"]
            forecast = _widened(last, squares / duration * elapsed if duration else scale)
            if not len(readings):
                return state.unobserved(time, forecast, matched_draws(forecast, kriged_draws(last)))
            change = np.array([squares + _excess_error(last, readings), duration + elapsed])

        posterior = self._krige(readings, scale, state.steps)
        rng = self.setup.stream(state.steps, Use.REPORT)
        diagnostics = kriging_draws(posterior, rng)
        memory: dict[str, Array] = {}
        if self.forecasts:
            self._latest = (time, posterior)
            memory = readings.arrays() | {"scale": np.array(scale), "change": change}
        elif posterior.problem.extent:
            curves = variogram(posterior, rng).columns
            diagnostics |= {f"variogram/{name}": values for name, values in curves.items()}
        return State(
            time=time,
            steps=state.steps + 1,
            memory=memory,
            map=posterior.predict,
            forecast=forecast,
            diagnostics=diagnostics,
            joint=kriged_draws(posterior),
        )

    def _krige(self, readings: Readings, scale: float, step: int) -> Posterior:
        model = self.setup.model_at(step)
        return krige_with_fallback(
            replace(model, scale=scale if scale > 1e-99 else model.scale), readings
        )

    def _last_posterior(self, state: State) -> Posterior:
        """After a resume it is worked out again, from the readings in the memory."""
        if self._latest is None or self._latest[0] != state.time:
            readings = Readings.from_arrays(state.memory)
            scale = float(state.memory["scale"])
            self._latest = (state.time, self._krige(readings, scale, state.steps - 1))
        return self._latest[1]


def _excess_error(last: Posterior, readings: Readings) -> float:
    """The mean squared error of the last map at these readings, beyond what it expected."""
    expected = last.predict(readings.sites).measured()
    errors = readings.errors(expected.mean[:, None])[:, 0]
    return max(float(np.mean(errors**2 - expected.variance)), 0)


def _widened(posterior: Posterior, variance: float) -> Map:
    def predict(sites: Sites) -> Predictive:
        last = posterior.predict(sites)
        return replace(last, square=last.square + variance * max(1 - 2 / last.df, 0))

    return predict


KRIGING_ALONE = Description(
    name="kriging",
    commands=("run", "map"),
    build=lambda setup: KrigingAlone(setup, forecasts=setup.all_readings is None),
    takes=KRIGING | COVARIATES | OF_MAPS,
    refuses=(IN_SPACE_ONLY, *CENSORING),
    ignores=(NO_SIMULATOR, ONE_BATCH),
)
