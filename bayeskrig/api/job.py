"""A method run over a survey: one record for each time, and the result made of them."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig.api.canvas import Canvas, Requests
from bayeskrig.errors import BayeskrigWarning, RunError, warn
from bayeskrig.filter.loop import advance
from bayeskrig.filter.state import Map, Method, Observations, State
from bayeskrig.io.layout import Layout
from bayeskrig.io.observations import Survey
from bayeskrig.io.times import Clock, label
from bayeskrig.kriging.transform import Summary
from blackbox.contract import Array

Record = dict[str, Array]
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

    @cached_property
    def schedule(self) -> Array:
        return self.times if self.requests is None else np.union1d(self.times, self.requests.times)

    def run(self, progress: Progress | None = None) -> xr.DataTree:
        records = []
        for _, record in self.records(self.method.start(), self.schedule):
            records.append(record)
            if progress:
                progress(len(records), len(self.schedule))
        return self.assemble(records)

    def records(self, state: State, times: Array) -> Iterator[tuple[State, Record]]:
        """Each kind of warning is passed on once, with the time at which it first arose."""
        schedule = (Observations(float(self.clock(t)), self.survey.at(t).readings) for t in times)
        states, seen = advance(self.method, state, schedule), set()
        for time in times:
            when = f"at time {label(time)}: " if self.survey.timed else ""
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", BayeskrigWarning)
                try:
                    state = next(states)
                except RunError as error:
                    raise RunError(f"{when}{error}") from error
                record = self._record(state, time)
            for warning in caught:
                if str(warning.message) not in seen:
                    seen.add(str(warning.message))
                    warnings.warn(f"{when}{warning.message}", warning.category, stacklevel=2)
            yield state, record

    def _record(self, state: State, time: Array) -> Record:
        record: Record = {"time": np.asarray(time), **state.diagnostics}
        if state.map is None:
            warn("there are no readings to make a map from, so it is left empty")
        if time in self.times:
            record["map"] = self._draw(state.map, time, self.summary)
            if self.forecasts:
                moments = replace(self.summary, quantiles=())
                record["forecast"] = self._draw(state.forecast, time, moments)
        if self.requests is not None and state.map is not None:
            rows = np.flatnonzero(self.requests.times == time)
            record["points"] = self.summary(state.map, self.requests.sites[rows])
        return record

    def _draw(self, field: Map | None, time: Array, summary: Summary) -> Array:
        table = np.full((len(summary.names), np.prod(self.canvas.layout.shape)), np.nan)
        if field is not None:
            places, sites = self.canvas.sites(time)
            table[:, places] = summary(field, sites)
        return table

    def assemble(self, records: Sequence[Record]) -> xr.DataTree:
        target = "measurement" if self.summary.measurement else "field"
        mapped = [record for record in records if "map" in record]
        layout, variables = self.canvas.layout, {}
        for key, prefix in (("map", ""), ("forecast", "forecast_")):
            if key in mapped[0]:
                stack = np.stack([record[key] for record in mapped], axis=1)
                for name, values in zip(self.summary.names, stack, strict=False):
                    variables[prefix + name] = layout.variable(
                        prefix + name, values, target, "time"
                    )
        time = ("time", self.times, {"long_name": "time", "axis": "T"})
        root = xr.Dataset(variables, {"time": time, **layout.coords}, self.attributes)
        groups = {"/": root if self.survey.timed else root.isel(time=0, drop=True)}
        if "log_evidence" in records[-1]: groups["/"].attrs["ev"] = [float(r.get("log_evidence",0)) for r in records]
        groups["sensors"] = self._sensors()
        if self.requests is not None:
            groups["points"] = self._points(self.requests, records, target)
        return xr.DataTree.from_dict(groups)

    def _points(self, requests: Requests, records: Sequence[Record], target: str) -> xr.Dataset:
        table = np.full((len(self.summary.names), len(requests.times)), np.nan)
        for record in records:
            if "points" in record:
                table[:, requests.times == record["time"]] = record["points"]
        layout = self._rows("point", requests.sites.points, requests.times)
        rows = zip(self.summary.names, table, strict=True)
        return xr.Dataset({n: layout.variable(n, row, target) for n, row in rows}, layout.coords)

    def _sensors(self) -> xr.Dataset:
        survey = self.survey
        layout = self._rows("reading", survey.readings.sites.points, survey.times)
        names = {"reading_site": ("reading", survey.names.astype(object))}
        return xr.Dataset({"value": ("reading", survey.readings.values)}, layout.coords | names)

    def _rows(self, dimension: str, points: Array, times: Array) -> Layout:
        """A child group inherits x, y and time from the root, so its own carry a prefix."""
        columns = dict(zip(self.survey.axes, points.T, strict=True))
        if self.survey.timed:
            columns["time"] = times
        coords = {f"{dimension}_{name}": (dimension, values) for name, values in columns.items()}
        return Layout((dimension,), (len(points),), coords)
