"""A result's maps over time, as arrays that read a time's record only when it is asked for."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from bayeskrig.io.grids.layout import Layout, add_cf_attributes
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.run.job import Job
from bayeskrig.run.records import Kept
from blackbox.contract import Array

Table = Callable[[int], Array]  # gives a time's rows, on the whole layout, by the time's number


class _OverTime(xr.backends.BackendArray):
    """`read` gives one time. The times lie along `axis`."""

    def __init__(self, read: Table, shape: tuple[int, ...], axis: int) -> None:
        self.shape = shape
        self.dtype = np.dtype(float)
        self._read = read
        self._axis = axis

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._part)

    def _part(self, key: tuple[Any, ...]) -> Array:
        axis = self._axis
        shape = self.shape[:axis] + self.shape[axis + 1 :]
        # A number is kept as a list of one, so that every axis stays in its place until the end.
        wanted = [np.arange(size)[own] for size, own in zip(self.shape, key, strict=True)]
        times, *within = (
            np.atleast_1d(own) for own in (wanted[axis], *wanted[:axis], *wanted[axis + 1 :])
        )
        is_whole = all(np.array_equal(own, range(n)) for own, n in zip(within, shape, strict=True))
        rows = ... if is_whole else np.ix_(*within)
        values = np.empty((len(times), *map(len, within)))
        for number, time in enumerate(times.tolist()):
            values[number] = self._read(time).reshape(shape)[rows]
        return np.moveaxis(values, 0, axis).reshape([len(own) for own in wanted if own.ndim])


def over_time(
    layout: Layout, name: str, target: str, times: int, read: Table, members: int = 0
) -> tuple[Any, ...]:
    """A labelled variable on (time, the layout), with any `members` before both."""
    leading = {"member": members, "time": times} if members else {"time": times}
    nothing = np.empty((0, int(np.prod(layout.shape))))
    dims, _, attributes = layout.variable(name, nothing, target, *leading)
    array = _OverTime(read, (*leading.values(), *layout.shape), len(leading) - 1)
    return dims, indexing.LazilyIndexedArray(array), attributes


def rows_over_time(
    layout: Layout, names: Sequence[str], target: str, times: int, table: Table
) -> dict[str, Any]:
    """A variable for each row of a table."""

    def row(number: int) -> Table:
        return lambda time: table(time)[number]

    return {name: over_time(layout, name, target, times, row(k)) for k, name in enumerate(names)}


def on_the_layout(job: Job, records: Sequence[Kept], entry: str) -> Table:
    """An entry of the records, with NaN where there was nothing to draw, or no such entry."""
    size = int(np.prod(job.places.layout.shape))
    rows = next(record[entry].shape[:-1] for record in records if entry in record)

    @lru_cache(maxsize=1)
    def table(time: int) -> Array:
        record = records[time]
        if entry not in record:
            return np.full((*rows, size), np.nan)
        places = job.places.numbers(record["time"][()], record["places"])
        if len(places) == size:
            return record[entry]
        whole = np.full((*rows, size), np.nan)
        whole[..., places] = record[entry]
        return whole

    return table


def part_table(job: Job, records: Sequence[Kept], number: int) -> Table:
    """The summary of one of the state's variables or fields."""
    if not number:
        return on_the_layout(job, records, "map")
    spread = job.parts[number].spread
    return lru_cache(maxsize=1)(lambda time: spread(records[time][f"parts/{number}"]))


def part_data(job: Job, number: int, times: int, table: Table) -> xr.Dataset:
    part = job.parts[number]
    variables = rows_over_time(part.layout, part.summary.names, job.target, times, table)
    exponent = part.summary.transform.exponent
    attributes = {} if exponent is None else {"transform": exponent}
    data = xr.Dataset(variables, part.layout.coords, attributes)
    return add_cf_attributes(data, part.unit, job.survey.geography)


def smoothed_groups(job: Job, records: Sequence[Kept]) -> dict[str, xr.Dataset]:
    """Each map as it last stood. It is summarised as a normal on the transformed scale."""
    revisions: dict[float, list[tuple[Kept, int]]] = {}
    for record in records:
        if "past_mean" in record:
            for row, time in enumerate(record["past_times"].tolist()):
                revisions.setdefault(time, []).append((record, row))
    clock = job.clock(job.times).tolist()

    @lru_cache(maxsize=1)
    def moments(time: int) -> tuple[Array, Array]:
        # Later readings cannot make a map less certain, though its settings may have moved.
        variance = np.array(np.inf)
        for record, row in revisions[clock[time]]:
            variance = np.minimum(variance, record["past_variance"][row])
        return record["past_mean"][row], variance

    def smoothed(number: int) -> Table:
        part = job.parts[number]
        filtered = part_table(job, records, number)

        @lru_cache(maxsize=1)
        def table(time: int) -> Array:
            if clock[time] not in revisions:  # a time with no readings keeps the filter's own map
                return filtered(time)
            noise = 0 if number else np.mean(records[time].get("draws/noise", np.zeros(1)) ** 2)
            mean, variance = (values[part.sites.entries] for values in moments(time))
            return part.spread(part.summary.of(Predictive.normal(mean, variance, float(noise))))

        return table

    groups = {}
    for number, part in enumerate(job.parts):
        table = smoothed(number)
        if not number:
            layout = job.places.layout
            variables = rows_over_time(layout, job.summary.names, job.target, len(records), table)
            groups["smoothed"] = xr.Dataset(variables, layout.coords)
        if part.group:
            groups[f"smoothed/{part.group}"] = part_data(job, number, len(records), table)
    return groups
