"""From tables to checked readings, and to the points at which predictions are wanted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayeskrig.errors import InputError, warn
from bayeskrig.io.covariates import Covariates
from bayeskrig.io.tables import ABSENT, Table
from bayeskrig.io.times import read_times
from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.transform import Transform
from blackbox.contract import Array


@dataclass(frozen=True)
class Survey:
    """Readings sorted by time and place, so that the order of the rows cannot matter.

    `all_times` includes the times whose values are all missing. A table with no time column
    has the single time 0. `rows` are for messages, and `order` is the position in the table.
    """

    source: str
    axes: tuple[str, ...]
    timed: bool
    all_times: Array
    times: Array
    names: Array
    rows: Array
    order: Array
    readings: Readings

    def __getitem__(self, keep: Array | slice) -> "Survey":
        return replace(
            self,
            times=self.times[keep],
            names=self.names[keep],
            rows=self.rows[keep],
            order=self.order[keep],
            readings=self.readings[keep],
        )

    def rows_at(self, time: Array) -> slice:
        return slice(np.searchsorted(self.times, time), np.searchsorted(self.times, time, "right"))

    def at(self, time: Array) -> "Survey":
        return self[self.rows_at(time)]

    def site_index(self) -> Array:
        """A number for each reading's site. Readings with one name, or at one place, share it."""
        from scipy.sparse import coo_array, csgraph

        points, place = self.places()
        name = np.unique(self.names.astype(str), return_inverse=True)[1]
        other = np.where(self.names == "", place, len(points) + name)
        size = len(points) + name.max() + 1
        links = coo_array((np.ones(len(place)), (place, other)), shape=(size, size))
        groups = csgraph.connected_components(links, directed=False)[1][place]
        return np.asarray(np.unique(groups, return_inverse=True)[1])

    def places(self) -> tuple[Array, Array]:
        """The distinct points, and for each reading the index of its own."""
        points, index = np.unique(self.readings.sites.points, axis=0, return_inverse=True)
        return points, index.ravel()


def axes_of(table: Table, dimensions: int | None) -> tuple[str, ...]:
    """The coordinate columns: as many as the domain has dimensions, or else all that are there."""
    return tuple("xyz"[: dimensions or (3 if table.has("z") else 2 if table.has("y") else 1)])


def read_survey(
    table: Table,
    *,
    dimensions: int | None = None,
    covariates: Covariates = Covariates(),
    noise: float | None = None,
    transform: Transform | None = None,
) -> Survey:
    if noise is not None and not 0 <= noise < np.inf:
        raise InputError(f"the noise is a standard deviation, and cannot be {noise}")
    axes = axes_of(table, dimensions)
    points, values = table.matrix(axes), table.numbers("value")
    timed = table.has("time")
    times = read_times(table) if timed else np.zeros(len(table))
    external, given = covariates.of(table, times, points), ~np.isnan(values)
    table.refuse(given & np.isnan(times), "time", ABSENT)
    for name, column in zip(axes, points.T, strict=True):
        table.refuse(given & np.isnan(column), name, ABSENT)
    table.refuse(
        given & ~(transform or Transform()).accepts(values),
        "value",
        "is too low for the transform: log needs values above 0, and sqrt at least 0. "
        "Choose another transform, or none.",
    )
    complete = given & ~np.isnan(external).any(axis=1)
    for dropped, what in ((~given, "value"), (given & ~complete, "covariate")):
        if dropped.any():
            warn(f"{table.source}: dropped {count_rows(table.rows[dropped])} with no {what}")
    if not complete.any():
        raise InputError(
            f"{table.source} has no row with a value" + " and covariates" * bool(given.any())
        )
    order = np.lexsort([values, *points.T, times])
    order = order[complete[order]]
    names = (
        table.text("site").to_numpy(dtype=object) if table.has("site") else np.full(len(table), "")
    )
    sd = None if noise is None else np.full(len(table), float(noise))
    readings = Readings(Sites(points, external), values, sd)
    all_times = np.unique(times[~np.isnan(times)])
    return Survey(
        table.source,
        axes,
        timed,
        all_times,
        times,
        names,
        table.rows,
        np.arange(len(table)),
        readings,
    )[order]


def read_sites(table: Table, axes: Sequence[str], covariates: Covariates, times: Array) -> Sites:
    """Points to predict at. None can be dropped, so none may be incomplete."""
    points = table.complete(axes)
    values = covariates.of(table, times, points)
    for name, column in zip(covariates.names, values.T, strict=True):
        if table.has(name):
            table.refuse(np.isnan(column), name, ABSENT)
        beyond = f"is at a time or place for which the gridded file has no {name!r}. Add a column."
        table.refuse(np.isnan(column), axes[0], beyond)
    return Sites(points, values)


def count_rows(rows: Array) -> str:
    """Such as '7 rows (3, 4, 9, 12, 20, …)'."""
    shown = ", ".join(map(str, rows[:5])) + (", …" if len(rows) > 5 else "")
    return f"{len(rows)} rows ({shown})" if len(rows) > 1 else f"1 row ({shown})"
