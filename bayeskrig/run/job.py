"""A method run over a survey, giving one record for each time."""

import json
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import ThreadpoolController

from bayeskrig.decide import totals
from bayeskrig.errors import BayeskrigWarning, InputError, RunError, warn
from bayeskrig.execution.runner import Runner
from bayeskrig.io.tables.observations import Survey
from bayeskrig.io.tables.times import Clock, label
from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.transform import Summary
from bayeskrig.methods.joint import matched
from bayeskrig.methods.loop import advance
from bayeskrig.methods.state import Map, Method, Observations, State
from bayeskrig.run.places import Canvas, Requests
from bayeskrig.run.result import Record, assemble
from blackbox.contract import Array

Progress = Callable[[int, int], None]
_MANY_READINGS = 500


class Notes:
    """Passes each kind of warning on once, with the time at which it first arose."""

    def __init__(self, timed: bool) -> None:
        self._timed = timed
        self._seen: set[str] = set()

    def when(self, time: Array) -> str:
        return f"at time {label(time)}: " if self._timed else ""

    def report(self, record: Record) -> None:
        for note in record["notes"].tolist():
            if note not in self._seen:
                self._seen.add(note)
                warn(self.when(record["time"][()]) + note)


@dataclass(frozen=True)
class Job:
    """`times` get a whole map. A time that only `requests` name gets just their points."""

    method: Method
    survey: Survey
    clock: Clock
    times: Array
    canvas: Canvas
    summary: Summary
    requests: Requests | None
    attributes: dict[str, Any]
    forecasts: bool = True
    runner: Runner | None = None
    keep_members: bool = False

    def __post_init__(self) -> None:
        for time in np.unique(self.survey.times):
            try:
                self.method.check(self.survey.at(time).readings)
            except InputError as error:
                raise InputError(f"{Notes(self.survey.timed).when(time)}{error}") from error

    @property
    def target(self) -> str:
        return "measurement" if self.summary.measurement else "field"

    @cached_property
    def schedule(self) -> Array:
        return self.times if self.requests is None else np.union1d(self.times, self.requests.times)

    def run(self, progress: Progress | None = None) -> xr.DataTree:
        records = []
        for _, record in self.records(self.method.start(), self.schedule, Notes(self.survey.timed)):
            records.append(record)
            if progress:
                progress(len(records), len(self.schedule))
        return assemble(self, records)

    def records(self, state: State, times: Array, notes: Notes) -> Iterator[tuple[State, Record]]:
        schedule = (Observations(float(self.clock(t)), self.survey.at(t).readings) for t in times)
        states, pools = advance(self.method, state, schedule), ThreadpoolController()
        try:
            for time in times:
                # On small matrices, BLAS threads cost more than they give.
                threads = None if len(self.survey.at(time).readings) > _MANY_READINGS else 1
                with warnings.catch_warnings(record=True) as caught, pools.limit(limits=threads):
                    warnings.simplefilter("always", BayeskrigWarning)
                    try:
                        state = next(states)
                    except (InputError, RunError) as error:
                        raise type(error)(f"{notes.when(time)}{error}") from error
                    record = self._record(state, time) | self._failures()
                ours = [w for w in caught if issubclass(w.category, BayeskrigWarning)]
                for w in caught:
                    if w not in ours:
                        warnings.warn_explicit(w.message, w.category, w.filename, w.lineno)
                record["notes"] = np.array(list(dict.fromkeys(str(w.message) for w in ours)), str)
                notes.report(record)
                yield state, record
        finally:
            if self.runner is not None:
                self.runner.close()

    def _failures(self) -> Record:
        if self.runner is None or not self.runner.failures:
            return {}
        failures, self.runner.failures = self.runner.failures, []
        return {"failures": np.array([json.dumps(vars(failure)) for failure in failures])}

    def _record(self, state: State, time: Array) -> Record:
        """Maps are kept for their `places` only, so a record does not depend on later sites."""
        readings, asked = self.survey.at(time).readings, request_rows(self, time)
        record = {"time": np.asarray(time), "readings": reading_rows(readings), **state.diagnostics}

        def drawn(summary: Summary, field: Map | None, sites: Sites) -> Array:
            if field is None:
                return np.full((len(summary.names), len(sites)), np.nan)
            table = summary(field, sites)
            if (
                "q50" in summary.names
                and (table[0] > 1.001 * table[summary.names.index("q95")]).any()
            ):
                warn(
                    "the map is so uncertain that its mean lies above its 95% quantile in places. "
                    "Use the median, q50 in result.nc, and the interval."
                )
            return table

        if state.map is None and len(self.times):
            warn("there are too few readings to make a map from, so it is left empty")
        axes = len(self.survey.axes)
        record["points"] = drawn(self.summary, state.map, Sites(asked[:, :axes], asked[:, axes:]))
        record["point_sites"] = asked
        if time not in self.times:
            return record
        record["places"], sites = self.canvas.sites(time)
        record["map"] = drawn(self.summary, state.map, sites)
        negative = np.sum(record["map"][0] < 0) > 0.2 * len(sites)
        if negative and len(readings) and readings.values.min() > 0:
            warn(
                "no reading is negative, but much of the map is. If the quantity cannot be, use "
                "the transform log or sqrt."
            )
        record["fitted"] = drawn(self.summary, state.map, readings.sites)
        if self.summary.threshold is not None and self.canvas.areas is not None:
            record["totals"] = self._totals(state, sites, self.canvas.areas[record["places"]])
        if state.forecast is not None and len(readings):
            expected = replace(self.summary, measurement=True).targeted(
                state.forecast(readings.sites)
            )
            record["probability"] = expected.distribution(
                self.summary.transform.forward(readings.values)
            )[0]
        if self.forecasts:
            moments = replace(self.summary, quantiles=(), threshold=None)
            record["forecast"] = drawn(moments, state.forecast, sites)
            record["sensors"] = drawn(
                replace(moments, measurement=True), state.forecast, readings.sites
            )
        if self.keep_members and state.map and state.members and len(sites):
            members = matched(state.map, sites, state.members(sites))
            record["members"] = self.summary.transform.inverse(members)
        if state.model_error is not None:
            record["model_error"] = state.model_error(sites)
        return record

    def _totals(self, state: State, sites: Sites, areas: Array) -> Array:
        assert self.summary.threshold is not None
        if state.joint is None or not len(sites):
            return np.full((2, len(totals.LEVELS)), np.nan)
        rng = np.random.default_rng([self.attributes["seed"], state.steps])
        draws = self.summary.transform.inverse(state.joint(sites, rng, totals.DRAWS))
        return totals.totals(draws, areas, self.summary.threshold)


def reading_rows(readings: Readings) -> Array:
    """The value of each, and all else that is known of it."""
    noise = np.full(len(readings), -1.0) if readings.noise is None else readings.noise
    return np.column_stack(
        [readings.values, readings.sites.points, readings.sites.covariates, readings.below, noise]
    )


def request_rows(job: Job, time: Array) -> Array:
    """The coordinates and the covariates of each point that is asked for at a time."""
    if job.requests is None:
        sites = job.survey.readings.sites[:0]
    else:
        sites = job.requests.sites[job.requests.times == time]
    return np.column_stack([sites.points, sites.covariates])
