"""Stepping a job's method through time, and keeping a record of plain arrays for each time."""

import json
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace

import numpy as np
from threadpoolctl import ThreadpoolController, threadpool_limits

from bayeskrig.decide import totals
from bayeskrig.errors import BayeskrigWarning, InputError, RunError, warn
from bayeskrig.io.tables.times import label
from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.transform import Summary
from bayeskrig.methods.joint import matched
from bayeskrig.methods.loop import step_through
from bayeskrig.methods.state import Map, Observations, State
from bayeskrig.run.job import Job
from blackbox.contract import Array

_NO_DATA = 1e19  # models mark inactive cells with 1e20, 1e30 and the like

Record = dict[str, Array]  # its entries are listed in methods/stored.py
Kept = Mapping[str, Array]  # a record whose maps may be on disk only

_MOST_REMEMBERED = 1500  # sites. More are a grid, which is asked for only once
_READINGS_WORTH_THREADS = 500  # on smaller matrices, BLAS threads cost more than they give


class Notes:
    """Passes each kind of warning on once, with the time at which it first arose.

    Those that are `silent` leave that to whoever is given the records.
    """

    def __init__(self, timed: bool, silent: bool = False) -> None:
        self._timed = timed
        self._silent = silent
        self._seen: set[str] = set()

    def when(self, time: Array) -> str:
        return f"at time {label(time)}: " if self._timed else ""

    def report(self, record: Record) -> None:
        for note in record["notes"].tolist():
            if note not in self._seen and not self._silent:
                self._seen.add(note)
                warn(self.when(record["time"][()]) + note)


def run_times(job: Job, state: State, times: Array, notes: Notes) -> Iterator[tuple[State, Record]]:
    """The state after each time, and its record."""
    schedule = (Observations(float(job.clock(t)), job.survey.at(t).readings) for t in times)
    states = step_through(job.method, state, schedule)
    pools = ThreadpoolController()
    try:
        for time in times:
            threads = None if len(job.survey.at(time).readings) > _READINGS_WORTH_THREADS else 1
            with warnings.catch_warnings(record=True) as caught, pools.limit(limits=threads):
                warnings.simplefilter("always", BayeskrigWarning)
                try:
                    state = next(states)
                except (InputError, RunError) as error:
                    raise type(error)(f"{notes.when(time)}{error}") from error
                record = _record(job, state, time) | _runs(job)
            record["notes"] = _own_warnings(caught)
            notes.report(record)
            yield state, record
    finally:
        if job.runner is not None:
            job.runner.close()


def run_stages(job: Job, state: State) -> Iterator[State]:
    """The work that some methods must do before any time can be mapped."""
    stages = job.method.prepare(state)
    try:
        while True:
            with threadpool_limits(1):
                reached = next(stages, None)
            if reached is None:
                return
            yield reached
    finally:
        if job.runner is not None and job.method.stages:
            job.runner.close()


def _own_warnings(caught: list[warnings.WarningMessage]) -> Array:
    """The text of each of ours, once. Those of other packages are passed on as they were."""
    messages = []
    for warning in caught:
        if issubclass(warning.category, BayeskrigWarning):
            messages.append(str(warning.message))
        else:
            warnings.warn_explicit(
                warning.message, warning.category, warning.filename, warning.lineno
            )
    return np.array(list(dict.fromkeys(messages)), str)


def _runs(job: Job) -> Record:
    """What the model was asked to do since the last record, and which of its runs failed."""
    if job.runner is None:
        return {}
    tally = job.runner.take_tally()
    record = {"runs": np.array(tally.runs), "batches": np.array(tally.batches)}
    if tally.failures:
        record["failures"] = np.array([json.dumps(asdict(failure)) for failure in tally.failures])
    return record


def _record(job: Job, state: State, time: Array) -> Record:
    """Maps are kept for their `places` only, so a record does not depend on later sites."""
    readings = job.survey.at(time).readings
    if state.map is None and len(job.times):
        warn("there are too few readings to make a map from, so it is left empty")
    record = {
        "time": np.asarray(time),
        "readings": reading_rows(readings),
        **state.diagnostics,
        "points": _by_variable(job, state.map, _points_at(job, time)),
        "point_sites": point_rows(job, time),
    }
    if time not in job.times:
        return record
    record["places"], sites = job.places.sites(time)
    field = _remembering(state.map)
    record["map"] = _summarise(job.summary, field, sites)
    if job.runner is not None:
        _warn_of_no_data_values(record["map"][0], readings)
    _warn_if_negative(record["map"][0], job.survey.at(time).of_variable(0).readings)
    for number, part in list(enumerate(job.parts))[1:]:
        record[f"parts/{number}"] = _summarise(part.summary, state.map, part.sites)
    record["fitted"] = _by_variable(job, field, readings.sites)
    if job.draws_totals and job.summary.threshold is not None and job.places.areas is not None:
        record["totals"] = _totals(job, state, sites, job.places.areas[record["places"]])
    if job.forecasts:
        record |= _forecast(job, _remembering(state.forecast), sites, readings)
    if job.keep_members and state.map and state.members and len(sites):
        members = matched(state.map, sites, state.members(sites))
        record["members"] = job.summary.transform.inverse(members)
    if state.model_error is not None:
        record["model_error"] = state.model_error(sites)
    return record


def _remembering(field: Map | None) -> Map | None:
    """The map, the readings and their forecasts are often at the same sites, in another order."""
    if field is None:
        return None
    known: dict[bytes, int] = {}
    latest: list[Predictive] = []

    def predict(sites: Sites) -> Predictive:
        if not 0 < len(sites) <= _MOST_REMEMBERED:
            return field(sites)
        parts = {
            n: v.reshape(len(v), -1) for n, v in vars(sites).items() if v is not None and v.size
        }
        kinds = " ".join(parts).encode()
        keys = [kinds + row.tobytes() for row in np.hstack([*parts.values()])]
        if all(key in known for key in keys):
            return latest[0].columns(np.array([known[key] for key in keys]))
        latest[:] = [field(sites)]
        known.clear()
        known.update(zip(keys, range(len(keys)), strict=True))
        return latest[0]

    return predict


def _by_variable(job: Job, field: Map | None, sites: Sites) -> Array:
    """The rows of the job's own summary, for sites of any variables. Only the first has a
    threshold."""
    table = np.full((len(job.summary.names), len(sites)), np.nan)
    for variable, rows in sites.by_variable():
        summary = replace(job.summary_of(variable), quantiles=job.summary.quantiles)
        table[: len(summary.names), rows] = _summarise(summary, field, sites[rows])
    return table


def _summarise(summary: Summary, field: Map | None, sites: Sites) -> Array:
    """A row for each of the summary's names, and a column for each site."""
    if field is None:
        return np.full((len(summary.names), len(sites)), np.nan)
    table = summary(field, sites)
    rows = dict(zip(summary.names, table, strict=True))
    if (
        "q50" in rows
        and summary.transform.bounds is None
        and (rows["mean"] > 1.001 * rows["q95"]).any()
    ):
        warn(
            "the map is so uncertain that its mean lies above its 95% quantile in places. "
            "Use the median, q50 in result.nc, and the interval; or in `map`, give an upper bound."
        )
    return table


def _warn_of_no_data_values(mean: Array, readings: Readings) -> None:
    largest = np.abs(mean).max(initial=0)
    if largest >= _NO_DATA and len(readings) and np.abs(readings.values).max() < largest / 1e10:
        warn(
            f"the map reaches {largest:.0e}. If the model marks inactive cells so, give it the "
            "domain Cells(..., active=...), or [cells] in a config. They are then left out."
        )


def _warn_if_negative(mean: Array, readings: Readings) -> None:
    much = np.sum(mean < 0) > 0.2 * len(mean)
    if much and len(readings) and readings.values.min() > 0:
        warn(
            "no reading is negative, but much of the map is. If the quantity cannot be, use "
            "the transform log or sqrt."
        )


def _forecast(job: Job, forecast: Map | None, sites: Sites, readings: Readings) -> Record:
    """What was expected before this time's readings, of the map and of the readings themselves."""
    record = {
        "forecast": _summarise(replace(job.summary, quantiles=(), threshold=None), forecast, sites),
        "sensors": np.full((2, len(readings)), np.nan),
    }
    if forecast is None or not len(readings):
        return record
    record["probability"] = np.empty(len(readings))
    for variable, rows in readings.sites.by_variable():
        own = readings[rows]
        summary = replace(job.summary_of(variable), measurement=True, quantiles=(), threshold=None)
        expected = summary.targeted(forecast(own.sites))
        record["probability"][rows] = expected.distribution(summary.transform.forward(own.values))[
            0
        ]
        record["sensors"][:, rows] = _summarise(summary, forecast, own.sites)
    return record


def _totals(job: Job, state: State, sites: Sites, areas: Array) -> Array:
    assert job.summary.threshold is not None
    if state.joint is None or not len(sites):
        return np.full((2, len(totals.TOTAL_LEVELS)), np.nan)
    rng = np.random.default_rng([job.attributes["seed"], state.steps])
    draws = job.summary.transform.inverse(state.joint(sites, rng, totals.JOINT_DRAWS))
    return totals.totals(draws, areas, job.summary.threshold)


def reading_rows(readings: Readings) -> Array:
    """The value of each, and all else that is known of it."""
    noise = np.full(len(readings), -1.0) if readings.noise is None else readings.noise
    sites = readings.sites
    known = [sites.points, sites.covariates, readings.below, np.nan_to_num(noise, nan=-1)]
    return np.column_stack([readings.values, *known, *_what_they_measure(sites)])


def point_rows(job: Job, time: Array) -> Array:
    """The coordinates and the covariates of each point that is asked for at a time."""
    sites = _points_at(job, time)
    return np.column_stack([sites.points, sites.covariates, *_what_they_measure(sites)])


def _what_they_measure(sites: Sites) -> list[Array]:
    return [own for own in (sites.variables, sites.radii, sites.periods) if own is not None]


def _points_at(job: Job, time: Array) -> Sites:
    if job.points is None:
        return job.survey.readings.sites[:0]
    return job.points.sites[job.points.times == time]
