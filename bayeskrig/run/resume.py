"""Running a job so that it can be stopped at any moment, and taken up with newer rows."""

import hashlib
import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig.errors import InputError, RunError, warn
from bayeskrig.execution.runner import Tally
from bayeskrig.io.output.checkpoint import Checkpoint
from bayeskrig.io.output.shelf import Shelf
from bayeskrig.io.tables.times import is_dates, label
from bayeskrig.methods.state import Observations, State
from bayeskrig.run.fingerprint import as_json, differences
from bayeskrig.run.job import Job, Progress
from bayeskrig.run.records import Notes, Record, point_rows, reading_rows, run_stages
from bayeskrig.run.result import assemble
from bayeskrig.run.times import map_times, records_of
from blackbox.contract import Array

PAUSE = 1.0  # seconds between saves, where no simulator runs and a time may take milliseconds
_REMEDY = "Undo that, or start over, with --overwrite or in another folder."


def run_saving(
    job: Job,
    checkpoint: Checkpoint,
    fingerprint: Mapping[str, Any],
    resume: bool,
    progress: Progress | None,
) -> xr.DataTree:
    """Records go to disk as they are made. A large result reads its maps from there when asked."""
    if job.method.stages:
        return _run_in_stages(job, checkpoint, fingerprint, resume, progress)
    state = job.method.start()
    shelf = Shelf(checkpoint, PAUSE if job.simulation is None else 0.0)
    times = job.schedule
    notes = Notes(job.survey.timed)
    if resume and checkpoint.has_progress:
        _check_settings(checkpoint, fingerprint)
        state, done = checkpoint.state()
        last = _restore_past(job, checkpoint, done, shelf, notes)
        _check_periods(job, state)
        times = times[times > last]
        past = np.unique(job.survey.times[job.survey.times <= last])
        earlier = (Observations(float(job.clock(t)), job.survey.at(t).readings) for t in past)
        state = job.method.resumed(state, earlier)
        if len(times):
            checkpoint.save_settings(as_json(fingerprint))
        logging.getLogger(__name__).info(
            "resuming, with %d more time(s) to do", len(times), extra={"passing": True}
        )
    else:
        checkpoint.begin(as_json(fingerprint))
    try:
        try:
            for i, (reached, record) in enumerate(records_of(job, state, times, notes)):
                is_read = len(record["readings"])  # a forecast is made again, from newer data
                state = reached if is_read else state
                shelf.add(record, _with_periods(job, reached) if is_read else None)
                if progress:
                    progress(i + 1, len(times))
        finally:
            shelf.save()
    except (RunError, OSError) as error:
        raise RunError(
            f"{error}\nThe earlier times are saved. Mend that, then --resume."
        ) from error
    result = assemble(job, shelf.records, state)
    return result.load() if shelf.is_in_memory else result


def _run_in_stages(
    job: Job,
    checkpoint: Checkpoint,
    fingerprint: Mapping[str, Any],
    resume: bool,
    progress: Progress | None,
) -> xr.DataTree:
    """Every map rests on every reading, so other readings or times mean starting over."""
    runner = job.runner
    assert runner is not None
    asked = (
        reading_rows(job.survey.readings),
        job.clock(job.survey.times),
        job.clock(job.schedule),
    )
    digest = hashlib.sha256(b"".join(part.tobytes() for part in asked)).hexdigest()
    state = job.method.start()
    if resume and checkpoint.has_progress:
        _check_settings(checkpoint, fingerprint)
        saved, _ = checkpoint.state()
        if saved.memory["digest"] == digest:
            state = saved
            runner.tally = Tally.loaded(str(saved.memory["tally"]))
        else:
            warn("the readings or the times have changed, so the whole record is fitted again")
    else:
        checkpoint.begin(as_json(fingerprint))
    try:
        for state in run_stages(job, state):  # noqa: B020  # each stage goes on from the last
            extras = {"digest": np.array(digest), "tally": np.array(runner.tally.saved())}
            checkpoint.save_state(replace(state, memory={**state.memory, **extras}), 0)
            if progress:
                progress(state.steps, job.method.stages)
    except (RunError, OSError) as error:
        raise RunError(
            f"{error}\nAny earlier steps are saved. Mend that, then --resume."
        ) from error
    return map_times(job, state, None)


def _check_settings(checkpoint: Checkpoint, fingerprint: Mapping[str, Any]) -> None:
    changes = differences(checkpoint.settings(), fingerprint)
    if changes:
        raise InputError(
            f"cannot resume, as settings have changed: {'; '.join(changes)}. {_REMEDY}"
        )


def _open_periods(job: Job, time: float) -> Array:
    """Where each running mean is taken, and since when, just after that time."""
    periods = job.periods
    if periods is None:
        return np.zeros((0, 0))
    return np.column_stack([periods.sites.points, periods.opened(np.nextafter(time, np.inf))])


def _with_periods(job: Job, state: State) -> State:
    if job.periods is None:
        return state
    return replace(state, memory={**state.memory, "periods": _open_periods(job, state.time)})


def _check_periods(job: Job, state: State) -> None:
    saved = state.memory.get("periods", np.zeros((0, 0)))
    if not np.array_equal(saved, _open_periods(job, state.time)):
        raise InputError(
            "cannot resume: a new row is a mean at a new place, or over a period that began in the "
            f"past and not as its site's last one ended. That mean was not being taken. {_REMEDY}"
        )


def _restore_past(job: Job, checkpoint: Checkpoint, done: int, shelf: Shelf, notes: Notes) -> Array:
    """If all the job asks of the saved times was asked then too. Returns the last of them."""
    survey = job.survey
    saved = []
    mapped = []
    for record in map(checkpoint.record, range(done)):
        time = record["time"][()]
        if is_dates(record["time"]) != is_dates(survey.times):
            raise InputError(f"cannot resume: the times were of another kind. {_REMEDY}")
        now, then = reading_rows(survey.at(time).readings), record["readings"]
        if not np.array_equal(now, then):
            raise InputError(f"cannot resume: {_difference(job, time, now, then)}. {_REMEDY}")
        wanted = _wanted(job, record)
        if "points" not in wanted and "points" in record:
            raise _unsaved(time)
        shelf.restore(wanted)
        notes.report(record)
        saved.append(time)
        if "map" in record:
            mapped.append(time)
    late = np.flatnonzero((survey.times <= time) & ~np.isin(survey.times, saved))
    if len(late):
        row, when = survey.rows[late[0]], label(survey.times[late[0]])
        raise InputError(
            f"cannot resume: {survey.source}, row {row} is new, but its time, {when}, is past. "
            + _REMEDY
        )
    for missing in (np.setdiff1d(job.times, mapped), np.setdiff1d(job.schedule, saved)):
        if len(missing) and missing[0] <= time:
            raise _unsaved(missing[0])
    return np.asarray(time)


def _unsaved(time: Array) -> InputError:
    return InputError(
        f"cannot resume: a map or points are asked for at the past time {label(time)}, and were "
        f"not before. {_REMEDY}"
    )


def _difference(job: Job, time: Array, now: Array, then: Array) -> str:
    survey, where = job.survey.at(time), f"time {label(time)}"
    old = set(map(tuple, then.tolist()))
    for row, values in zip(survey.rows, now.tolist(), strict=True):
        if tuple(values) not in old:
            same_place = [r[0] for r in then.tolist() if r[1:] == values[1:]]
            was = (
                f"was {same_place[0]:g} and is now {values[0]:g}"
                if same_place
                else "is new or moved"
            )
            return f"{survey.source}, row {row}, at the past {where}, {was}"
    return f"{survey.source} has {len(now)} readings at the past {where}, and had {len(then)}"


def _wanted(job: Job, record: Record) -> Record:
    """The record, cut down to what is now asked of its time. It has no points if any is missing."""
    record, time = dict(record), record["time"][()]
    if time not in job.times:
        record.pop("map", None)
    if "points" in record:
        known = {tuple(row): i for i, row in enumerate(record["point_sites"].tolist())}
        columns = [known.get(tuple(row)) for row in point_rows(job, time).tolist()]
        predicted = record.pop("points")
        if None not in columns:
            record["points"] = predicted[:, np.array(columns, dtype=int)]
    return record
