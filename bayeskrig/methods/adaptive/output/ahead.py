"""Forecasts: the same step as the filter's, with no readings to correct it."""

from dataclasses import dataclass, field, replace

import numpy as np

from bayeskrig.methods.adaptive.constants import MOST_HOPS, UNTESTED_ERROR
from bayeskrig.methods.adaptive.knowledge import Knowledge
from bayeskrig.methods.adaptive.round import Round
from bayeskrig.methods.adaptive.simulated.error import setting_of
from bayeskrig.methods.adaptive.simulated.field import Field
from bayeskrig.methods.adaptive.simulated.forecast import Forecast, Prior
from bayeskrig.methods.adaptive.skill import forecast_logs
from bayeskrig.methods.setup import Use


@dataclass
class Forecaster:
    """Forecasts from one state, which the filter reached in so many `steps`.

    The simulator is run one usual interval at a time, so that it spreads, amplifies or flushes the
    error of each. Whole intervals are kept for the next forecast.
    """

    knowledge: Knowledge
    steps: int
    branches: dict[float, Field] = field(default_factory=dict)
    _furthest: tuple[int, Knowledge] | None = None

    def at(self, time: float, keep: bool) -> Knowledge:
        """With `keep`, the forecast joins the `branches`."""
        start = self.knowledge.memory.time
        if not self.knowledge.context.simulates or time == start:
            return self.knowledge
        usual = self.knowledge.memory.interval
        length = max(usual, (time - start) / MOST_HOPS) if usual > 0 else time - start
        whole = int((time - start) / length + 1e-9)
        hops = 0
        reached = self.knowledge
        if length == usual and self._furthest is not None and self._furthest[0] <= whole:
            hops, reached = self._furthest
        while hops < whole:
            hops += 1
            reached = self._hop(reached, start + hops * length, hops)
        if length == usual:
            self._furthest = (hops, reached)
        if time - reached.memory.time > 1e-9 * length:
            reached = self._hop(reached, time, hops + 1)
        if keep:
            self.branches[time] = reached.simulated.field
        return reached

    def before(self, new: Round) -> Knowledge:
        """What was expected at a time with readings, from the runs that were made for it anyway."""
        assert new.modelled is not None
        if new.modelled.forecast is None:
            return self.knowledge
        rng = self.knowledge.context.setup.stream(self.steps, Use.AHEAD)
        return _with_error(self.knowledge, new.modelled.forecast, new.time, rng)

    def _hop(self, last: Knowledge, time: float, hop: int) -> Knowledge:
        context = last.context
        rng = context.setup.streams(self.steps, Use.AHEAD, 1, hop)[0]
        forecast, _ = context.filter.forecast(
            last.simulated, last.memory.time, time, last.units.interval, False, rng
        )
        return _with_error(last, forecast, time, rng).pulled()


def _with_error(
    last: Knowledge, forecast: Forecast, time: float, rng: np.random.Generator
) -> Knowledge:
    simulator = last.context.filter
    units = last.units
    if 0 not in last.memory.tracks:
        first = forecast.field.mean[forecast.space.rows(0)]
        units = units._replace(variance=float(first.var()) or units.variance)
    if not last.memory.interval > 0:
        units = units._replace(interval=max(forecast.elapsed, units.interval))
    error = simulator.error_model(forecast.last, units)
    if not forecast.last.window:
        read = [v for v in {0, *last.memory.tracks} if not forecast.space.parts[v].parameter]
        untested = {
            setting_of("error", v): float(np.log(UNTESTED_ERROR * units.of_variable(v)))
            for v in read
        }
        error = replace(error, settings={**error.settings, **untested})
    prior = Prior.of(forecast, error, 1.0, np.zeros((len(forecast.free), 0)))
    carried = last.with_simulated(prior.unobserved(simulator.simulators, rng), time)
    return replace(carried, ahead=last.ahead + time - last.memory.time)


def with_forecasts_scored(now: Knowledge, expected: Knowledge, rounds: list[Round]) -> Knowledge:
    """Learn from the readings how the two maps should be blended in a forecast."""
    if not expected.ahead:
        return now
    tracks = dict(now.memory.tracks)
    for new in rounds:
        detected = np.flatnonzero(~new.readings.censored)
        if new.variable not in expected.kriged or not len(detected):
            continue
        simulated, kriged = expected.both_maps(new.sites[detected], new.time)
        errors = new.readings.value[detected, None] - np.column_stack([simulated.mean, kriged.mean])
        noise = float(kriged.noise.mean())
        logs = forecast_logs(new.before.forecast_logs, errors, noise, expected.lead)
        tracks[new.variable] = replace(tracks[new.variable], forecast_logs=logs)
    return replace(now, memory=replace(now.memory, tracks=tracks))
