"""From tables to checked readings, and to the points at which predictions are wanted."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig.errors import InputError, warn
from bayeskrig.io.ordering import in_order
from bayeskrig.io.tables.clocks import read_times
from bayeskrig.io.tables.columns import bare, usual_role
from bayeskrig.io.tables.coordinates import FAR, unplaced_rows
from bayeskrig.io.tables.covariates import Covariates
from bayeskrig.io.tables.dates import in_rounds
from bayeskrig.io.tables.geography import Geography
from bayeskrig.io.tables.supports import Supports
from bayeskrig.io.tables.table import ABSENT, Table, count_rows
from bayeskrig.io.tables.values import Values, check_one_constituent, read_values
from bayeskrig.io.tables.variables import Quantity, variable_numbers, with_places
from bayeskrig.kriging.blanks import Rows, filled
from bayeskrig.kriging.data import Readings, Sites, distinct_rows, usual_interval
from bayeskrig.kriging.diagnostics.outliers import gross_outliers
from bayeskrig.kriging.transform import Transform
from bayeskrig.kriging.unknowns import is_number
from blackbox.contract import Array
from blackbox.domains.domain import Domain
from blackbox.domains.surface import Surface


@dataclass(frozen=True)
class Survey:
    """Readings sorted by time and place, so that the order of the rows cannot matter.

    `all_times` includes the times whose values are all missing. A table with no time column
    has the single time 0. `rows` are for messages, and `order` is the position in the table.
    `starts` are those of the readings' periods. With several `quantities`, each has one of the
    `units`, and a time's readings are sorted by theirs first.
    """

    table: Table
    axes: tuple[str, ...]
    geography: Geography
    unit: str
    all_times: Array
    times: Array
    names: Array
    order: Array
    outliers: Array
    readings: Readings
    starts: Array | None = None
    quantities: tuple[Quantity, ...] = ()
    units: tuple[str, ...] = ()

    def __getitem__(self, keep: Array | slice) -> "Survey":
        each = ["times", "names", "order", "outliers", "readings"]
        each += [] if self.starts is None else ["starts"]
        return replace(self, **{name: getattr(self, name)[keep] for name in each})

    @property
    def variables(self) -> Array:
        """The number of each reading's quantity."""
        given = self.readings.sites.variables
        return np.zeros(len(self.times), int) if given is None else given

    def of_variable(self, number: int) -> "Survey":
        """Its readings, as if there were no others."""
        if not self.quantities:
            return self
        own = self[self.variables == number]
        readings = own.readings.alone()
        readings = replace(readings, sites=replace(readings.sites, variables=None))
        return replace(own, readings=readings, unit=self.units[number], quantities=(), units=())

    def require_points(self, what: str) -> None:
        sites = self.readings.sites
        if sites.footprints is not None or sites.periods is not None:
            raise InputError(f"{what} takes no means over a period, a screen or a footprint")

    @property
    def source(self) -> str:
        return self.table.source

    @property
    def timed(self) -> bool:
        return self.table.has("time")

    @property
    def rows(self) -> Array:
        return np.asarray(self.table.rows[self.order])

    @property
    def interval(self) -> Any:
        """The usual time between one site's readings."""
        return usual_interval(self.times, self.readings.sites.points)

    @property
    def busiest(self) -> int:
        """The most readings at one time."""
        return int(np.unique(self.times, return_counts=True)[1].max())

    @property
    def typical_noise(self) -> float | None:
        """That of a new measurement. Only the first time's readings set it."""
        noise = self.at(self.times[0]).readings.noise if len(self.times) else None
        return None if noise is None else float(np.median(noise))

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
        return self._places

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        return distinct_rows(self.readings.sites.points)

    def warn_if_far(self, points: Array, subject: str, how_many: Callable[[Array], Any]) -> None:
        """Swapped axes or other units would give the prior, which looks like an answer."""
        sites = self.readings.sites.points
        low, high, span = sites.min(axis=0), sites.max(axis=0), np.ptp(sites, axis=0).max()
        beyond = np.maximum(low - points, points - high).max(axis=1, initial=0)
        if span and len(points) and how_many(beyond > FAR * span):
            warn(f"{subject} far from every reading. Check the order and the units of the axes.")

    def sites_of(self, table: Table, covariates: Covariates, times: Array) -> Sites:
        """Points to predict at. None can be dropped, so none may be incomplete."""
        if table.has("site") and not table.has("x"):
            raise InputError(f"{table.source} names sites, but needs their coordinates too")
        supports = Supports.read(table, len(self.axes))
        table = supports.table
        numbers = None
        if self.quantities:
            numbers = variable_numbers(table, self.quantities)
            table = with_places(
                table, numbers, self.quantities, self.axes, self.readings.sites.points
            )
        points = self.geography.place(table, table.complete(self.axes))
        self.warn_if_far(points, f"points in {table.source} lie", np.any)
        values = covariates.of(table, times, points)
        doubts = None
        if covariates.filled and np.isnan(values).any():
            known = Rows(self.readings.sites.covariates, self.times, self.readings.sites.points)
            values, doubts = _filled(table, covariates, Rows(values, times, points), known)
        for name, column in zip(covariates.names, values.T, strict=True):
            if table.has(name):
                table.refuse(np.isnan(column), name, ABSENT)
            beyond = (
                f"is at a time or place for which the gridded file has no {name!r}. Add a column."
            )
            table.refuse(np.isnan(column), "x", beyond)
        sites = Sites(points, values, variables=numbers, doubts=doubts)
        if not len(sites):
            return sites
        return supports.given_to(sites, np.arange(len(table)), times, self.geography)


def axes_of(table: Table, domain: Domain | None) -> tuple[str, ...]:
    """The coordinate columns: as many as the domain has dimensions, or else all that are there."""
    own = 3 if table.has("z") else 2 if table.has("y") else 1
    if own == 3 and table.in_degrees and len(table.cells("z")) < 2:
        own = 2
    return tuple("xyz"[: own if domain is None else domain.points.shape[1]])


def read_survey(
    table: Table,
    *,
    domain: Domain | None = None,
    covariates: Covariates = Covariates(),
    noise: float | None = None,
    transform: Transform | None = None,
    middle: float | None = None,
    hidden: Array | None = None,
    screening: bool = True,
) -> Survey:
    """Longitudes are wrapped to lie about any `middle`. The `hidden` rows are left out.

    With `screening`, copies and gross outliers are looked for.
    """
    check_one_constituent(table)
    axes = axes_of(table, domain)
    transform = transform or Transform()
    points = table.matrix(axes)
    table.column("value")
    times = read_times(table) if table.has("time") else np.zeros(len(table))
    measured = read_values(table, times)
    values = measured.values
    below = measured.below
    empty = np.isnan(values)
    unplaced = unplaced_rows(table, points, ~empty)
    points[unplaced] = np.nan
    # The user has not vouched for a column of times that was found by what it holds.
    named = "time" in table.options.columns or any(map(usual_role, table.written_as("time")))
    undated = np.isnan(times) & ~empty & (not named)
    given = ~empty & ~unplaced & ~undated
    if hidden is not None:
        given[hidden] = False
    if not given.any():
        raise InputError(f"{table.source} has no row with a value")
    for name, column in (("time", times), *zip(axes, points.T, strict=True)):
        table.refuse(given & np.isnan(column), name, ABSENT)
    geography = Geography.of(table, points[given], middle)
    if isinstance(domain, Surface):
        geography = replace(geography, surface=domain)
    points = geography.place(
        table, np.where(given[:, None] | (geography.surface is None), points, np.nan)
    )
    table.refuse(given & ~transform.accepts(values), "value", transform.refusal)
    external = covariates.of(table, times, points)
    if covariates.filled:
        every_row = Rows(external, times, points)
        external = _filled(table, covariates, every_row, every_row)[0]
    complete = given & ~np.isnan(external).any(axis=1)
    for dropped, what in (
        (empty, "value (empty, or a sentinel)"),
        (undated, "time"),
        (unplaced & ~empty, "place (a coordinate is a sentinel)"),
        (given & ~complete, "covariate"),
    ):
        if dropped.any():
            warn(f"{table.source}: dropped {count_rows(table.rows[dropped])} with no {what}")
    if not complete.any():
        raise InputError(f"{table.source} has no row with a value and every covariate")
    if table.options.round:
        times = in_rounds(times, table.options.round)

    names, sensors = _names(table)
    sd = _noise(table, noise, complete, measured)
    readings = Readings(Sites(points, external), values, sd, below, *_shared_noise(table, sensors))
    others = [sensors, *([] if sd is None else [sd]), below, values]
    order, tied = in_order(np.flatnonzero(complete), [times, *points.T[::-1]], others[::-1])
    readings, all_times = readings[order], np.sort(pd.unique(times[~np.isnan(times)]))
    earlier, later = order[tied - 1], order[tied]
    is_copy = (values[earlier] == values[later]) & (sensors[earlier] == sensors[later])
    copies = later[is_copy & ~below[later]]
    if screening and len(copies):
        warn(
            f"{table.source}: {count_rows(np.sort(table.rows[copies]))} the same as "
            "another. They are kept, which makes the noise look small: delete any copies."
        )
    outliers = np.zeros(len(order), bool)
    if screening:
        outliers = gross_outliers(transform.readings(readings), times[order])
    if outliers.any():
        warn(
            f"{table.source}: possible gross outliers in "
            f"{count_rows(np.sort(table.rows[order[outliers]]))}, "
            "far from their neighbours and their own site's record. They are kept: check them."
        )
    return Survey(
        table,
        axes,
        geography,
        measured.unit,
        all_times,
        times[order],
        names[order],
        order,
        outliers,
        readings,
    )


def _filled(table: Table, covariates: Covariates, rows: Rows, donors: Rows) -> tuple[Array, Array]:
    for name, column in zip(covariates.names, rows.covariates.T, strict=True):
        if blanks := int(np.isnan(column).sum()):
            message = "%s: %d blanks in %r are filled from the nearest readings"
            logging.getLogger(__name__).info(message, table.source, blanks, name)
    return filled(rows, donors)


def _names(table: Table) -> tuple[Array, Array]:
    """Each row's site, and the place of that name in the alphabet."""
    if not table.has("site"):
        return np.full(len(table), "", dtype=object), np.zeros(len(table), int)
    codes, names = table.distinct("site")
    spelt: dict[object, str] = {}
    for name in sorted(names):
        other = spelt.setdefault((bare(name), tuple(len(d) for d in _digits(name))), name)
        if other != name and bare(name):
            warn(f"{table.source}: the sites {other!r} and {name!r} may be one, spelt in two ways")
    return np.array(names, object)[codes], np.unique(names, return_inverse=True)[1][codes]


def _digits(name: str) -> list[str]:
    """So that 1-12 and 11-2 stay apart."""
    return "".join(c if c.isdigit() else " " for c in name).split()


def _noise(table: Table, noise: float | None, used: Array, measured: Values) -> Array | None:
    """A column is in each row's own unit unless it states one, and `noise` fills its gaps."""
    if noise is not None and not (is_number(noise) and 0 <= noise < np.inf):
        raise InputError(f"the noise is a standard deviation, and cannot be {noise!r}")
    if not table.has("noise"):
        return None if noise is None else np.full(len(table), float(noise))
    sd = table.numbers("noise") * measured.factors_for(table, "noise")
    sd[np.isnan(sd)] = np.nan if noise is None else noise
    table.refuse(
        used & ~(sd >= 0), "noise", "is no sd. Correct it, or set a noise for empty cells."
    )
    return np.asarray(sd)


def _shared_noise(table: Table, sensors: Array) -> tuple[Array | None, float]:
    correlation = table.options.noise_correlation
    if not 0 <= correlation < 1:
        raise InputError(f"noise_correlation must be at least 0 and below 1, not {correlation}")
    if correlation:
        table.refuse(np.asarray(table.text("site") == ""), "site", ABSENT)
    return (sensors if correlation else None), correlation
