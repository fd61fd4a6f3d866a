"""A method run over a survey: one record for each time, and the result made of them."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import ThreadpoolController

from bayeskrig.api.assembly import Record, assemble
from bayeskrig.api.canvas import Canvas, Requests
from bayeskrig.errors import BayeskrigWarning, InputError, RunError, warn
from bayeskrig.filter.loop import advance
from bayeskrig.filter.state import Map, Method, Observations, State
from bayeskrig.io.observations import Survey
from bayeskrig.io.times import Clock, label
from bayeskrig.kriging.transform import Summary
from blackbox.contract import Array

_MANY_READINGS = 500
Progress = Callable[[int, int], None]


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

    @property
    def target(self) -> str:
        return "measurement" if self.summary.measurement else "field"

    @cached_property
    def schedule(self) -> Array:
        return self.times if self.requests is None else np.union1d(self.times, self.requests.times)

    def run(self, progress: Progress | None = None) -> xr.DataTree:
        records = []
        for _, record in self.records(self.method.start(), self.schedule):
            records.append(record)
            if progress:
                progress(len(records), len(self.schedule))
        return assemble(self, records)

    def records(self, state: State, times: Array) -> Iterator[tuple[State, Record]]:
        """Each kind of warning is passed on once, with the time at which it first arose."""
        schedule = (Observations(float(self.clock(t)), self.survey.at(t).readings) for t in times)
        states, seen = advance(self.method, state, schedule), set()
        pools = ThreadpoolController()
        for time in times:
            when = f"at time {label(time)}: " if self.survey.timed else ""
            # On small matrices, BLAS threads cost more than they give.
            threads = None if len(self.survey.at(time).readings) > _MANY_READINGS else 1
            with warnings.catch_warnings(record=True) as caught, pools.limit(limits=threads):
                warnings.simplefilter("always", BayeskrigWarning)
                try:
                    state = next(states)
                except (InputError, RunError) as error:
                    raise type(error)(f"{when}{error}") from error
                record = self._record(state, time)
            for warning in caught:
                if str(warning.message) not in seen:
                    seen.add(str(warning.message))
                    warnings.warn(f"{when}{warning.message}", warning.category, stacklevel=2)
            yield state, record

    def _record(self, state: State, time: Array) -> Record:
        record: Record = {"time": np.asarray(time), **state.diagnostics}
        if state.map is None:
            if len(self.times):
                warn("there are no readings to make a map from, so it is left empty")
        elif self.requests is not None:
            rows = np.flatnonzero(self.requests.times == time)
            record["points"] = self.summary(state.map, self.requests.sites[rows])
        if time not in self.times:
            return record
        places, sites = self.canvas.sites(time)

        def drawn(summary: Summary, field: Map | None) -> Array:
            table = np.full((len(summary.names), np.prod(self.canvas.layout.shape)), np.nan)
            if field is not None:
                table[:, places] = summary(field, sites)
            return table

        record["map"], moments = drawn(self.summary, state.map), replace(self.summary, quantiles=())
        if self.forecasts:
            record["forecast"] = drawn(moments, state.forecast)
        if state.forecast is not None:
            sensors = self.survey.at(time).readings.sites
            record["sensors"] = replace(moments, measurement=True)(state.forecast, sensors)
        if state.model_error is not None:
            record["model_error"] = np.full(record["map"].shape[1], np.nan)
            record["model_error"][places] = state.model_error(sites)
        return record
