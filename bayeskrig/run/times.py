"""A job's times in order. Those that do not depend on one another are shared among workers."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayeskrig.methods.state import State
from bayeskrig.run.job import Job, Progress
from bayeskrig.run.records import Notes, Record, run_stages, run_times
from bayeskrig.run.result import assemble
from bayeskrig.sharing import has_team, shared_out
from blackbox.contract import Array

_BATCHES = 100  # enough to keep the workers level, and few enough that sending them costs little
_MOST_NODES = 500_000  # in the maps of one batch, which are held until they are saved


def run_job(job: Job, progress: Progress | None = None) -> xr.DataTree:
    """The whole result, in memory."""
    state = job.method.start()
    for state in run_stages(job, state):  # noqa: B020  # each stage goes on from the last
        if progress:
            progress(state.steps, job.method.stages)
    return map_times(job, state, None if job.method.stages else progress)


def map_times(job: Job, state: State, progress: Progress | None) -> xr.DataTree:
    records = []
    for reached, record in records_of(job, state, job.schedule, Notes(job.survey.timed)):
        records.append(record)
        state = reached if len(record["readings"]) else state
        if progress:
            progress(len(records), len(job.schedule))
    return assemble(job, records, state).load()


def records_of(
    job: Job, state: State, times: Array, notes: Notes
) -> Iterator[tuple[State, Record]]:
    """As `run_times`, but a state may hold no more than is needed to go on from it."""
    stand_alone = job.simulation is None and not job.forecasts
    if not (stand_alone and has_team() and len(times) > 1):
        yield from run_times(job, state, times, notes)
        return
    nodes = int(np.prod(job.places.layout.shape))
    size = max(min(len(times) // _BATCHES, _MOST_NODES // nodes), 1)
    steps = state.steps + np.append(0, np.cumsum(np.isin(times, job.survey.times)))
    batches = [
        (State(state.time, int(steps[first]), state.memory), times[first : first + size])
        for first in range(0, len(times), size)
    ]
    for batch in shared_out(_run_batch, job, batches):
        for reached, record in batch:
            notes.report(record)
            yield reached, record


def _run_batch(job: Job, batch: tuple[State, Array]) -> list[tuple[State, Record]]:
    pairs = run_times(job, *batch, Notes(job.survey.timed, silent=True))
    return [(State(state.time, state.steps, state.memory), record) for state, record in pairs]
