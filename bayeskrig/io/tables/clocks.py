"""A time that is spread over several columns: a date, a time of day, and a zone."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeskrig.errors import warn
from bayeskrig.io.sheets.words import is_clock, is_date
from bayeskrig.io.tables.columns import bare, key, words_of
from bayeskrig.io.tables.dates import parse_times
from bayeskrig.io.tables.table import ABSENT, Table
from bayeskrig.options.spelling import setting
from blackbox.contract import Array

# Hours east of Greenwich, as agencies of the United States abbreviate them.
ZONES = {"utc": 0, "gmt": 0, "gst": 10, "chst": 10, "sst": -11, "hst": -10, "hast": -10}
ZONES |= {"hdt": -9, "hadt": -9, "akst": -9, "akdt": -8, "pst": -8, "pdt": -7, "mst": -7}
ZONES |= {"mdt": -6, "cst": -6, "cdt": -5, "est": -5, "edt": -4, "ast": -4, "adt": -3}
_OF_THE_READING = re.compile(r"sampl|collect|activity|obs|measur|start|utc|gmt")
_OF_THE_PAPERWORK = re.compile(
    r"anal[iy]|report|updat|modif|chang|receiv|prep|extract|install|creat|drill|construct|enter"
    r"|issue|approv|calib|invent|last"
)


def read_times(table: Table, required: bool = False) -> Array:
    """Floats, or datetime64 in UTC. NaN or NaT where a cell is empty, if that is allowed."""
    table = with_its_date(table)
    zones = table.further.get("time zone")
    times = _in_zones(table, zones[0]) if zones else parse_times(table)
    table.refuse(np.isnan(times) & required, "time", ABSENT)
    return times


def _in_zones(table: Table, column: str) -> Array:
    """A date with no time of day stays the date that it is."""
    zoned = table.each("time", lambda cell: ":" in cell) & ~table.missing(column)
    if not zoned.any():
        return parse_times(table)
    hours = table.each(column, lambda cell: ZONES.get(key(cell), np.nan), float)
    table.refuse(zoned & np.isnan(hours), column, "is no known time zone. Write the time in UTC.")
    offsets = pd.Series(np.nan_to_num(hours)).map("{:+03.0f}:00".format)
    text = table.text("time")
    zoned_text = table.with_columns(time=text.mask(zoned, text + offsets))
    zone = table.options.timezone or "UTC"
    return parse_times(replace(zoned_text, options=replace(table.options, timezone=zone)))


def holds_dates(table: Table, name: str) -> bool:
    """As text, or as numbers under a header that says date."""
    column = table.column(name)
    if column.dtype.kind == "M":
        return bool(column.notna().any())
    if "date" in words_of(name) and np.nanmin(table.parse_numbers(name), initial=np.inf) < np.inf:
        return bool(np.nanmin(table.parse_numbers(name)) > 10_000)
    cells = [] if column.dtype.kind in "fiub" else table.cells(name)[:200]
    return 2 * sum(map(is_date, cells)) > len(cells)


def date_columns(table: Table) -> list[str]:
    """The left-out ones that may say when a reading was taken, the likeliest first."""
    names = [name for name in table.left_out() if not _OF_THE_PAPERWORK.search(bare(name))]
    partner = bare(table.name("time")).replace("time", "date")

    def doubt(name: str) -> tuple[bool, bool, int]:
        usual = bare(name) in ("date", "sampledate")
        return bare(name) != partner, not usual, -len(_OF_THE_READING.findall(bare(name)))

    return sorted((name for name in names if holds_dates(table, name)), key=doubt)


def with_its_date(table: Table) -> Table:
    """If the time is only a time of day, it is joined to the date beside it."""
    if table.name("time") == "(time)" or table.options.dates == "number":
        return table
    dates = date_columns(table)
    clocks = times_of_day(table, "time") if dates else None
    if clocks is None:
        return table
    if all(map(is_clock, table.cells("time"))) or _is_no_count_of_time(table, dates[0]):
        return joined(table, dates[0], table.name("time"), clocks)
    if np.nanmin(table.parse_numbers("time")) >= 100 and not _are_years(table):
        warn(
            f"{table.source}: the times are the numbers in {table.name('time')!r}, and "
            f"{dates[0]!r} is not used. If they are times of day, write them as 09:00. Or choose "
            f"{setting('columns', 'time', dates[0])}."
        )
    return table


def _are_years(table: Table) -> bool:
    return bool((np.abs(table.parse_numbers("time") - 2000) < 150).all())


def _is_no_count_of_time(table: Table, date: str) -> bool:
    """Numbers such as a round's or a model's time go up with the date. Times of day do not."""
    if any(re.fullmatch(r"0\d{3}", cell) for cell in table.cells("time")):
        return True
    days = pd.Series(_days(table, date))
    numbers = table.parse_numbers("time")
    spans = days.groupby(numbers).agg(["min", "max"])
    if (numbers == days.dt.month).all():
        return False
    return bool((spans["max"].to_numpy()[:-1] > spans["min"].to_numpy()[1:]).any())


def _days(table: Table, name: str) -> Array:
    dated = table.with_roles(time=name)
    return parse_times(replace(dated, options=replace(table.options, timezone=None)))


def times_of_day(table: Table, name: str) -> Array | None:
    """Each row's as hh:mm, if the column could hold them: 09:30, 0930, hours, or parts of a day."""
    if table.column(name).dtype.kind == "M":
        return None
    cells = table.cells(name)
    if all(map(is_clock, cells)):
        return table.each(name, lambda cell: "" if table.is_blank(cell) else cell, object)
    numbers = table.parse_numbers(name)
    blank = table.missing(name)
    known = numbers[~blank]
    if not ((known >= 0) & (known <= 2400)).all():
        return None
    if known.max() > 24 or any(re.fullmatch(r"0\d{3}", cell) for cell in cells):
        if (known % 1).any() or (known % 100 >= 60).any():
            return None
        seconds = 3600 * (numbers // 100) + 60 * (numbers % 100)
    else:
        seconds = numbers * (86400 if known.max() < 1 else 3600)
    distinct, position = np.unique(
        np.round(np.nan_to_num(seconds)).astype(int), return_inverse=True
    )
    written = [f"{s // 3600:02d}:{s // 60 % 60:02d}:{s % 60:02d}" for s in distinct]
    return np.where(blank, "", np.array(written, object)[position])


def joined(table: Table, date: str, clock: str, clocks: Array) -> Table:
    """A date that has a time of day already keeps it."""
    days = table.text(date).str.replace(r"[T ]00:00(:00)?$", "", regex=True)
    if not any(map(is_date, table.cells(date)[:200])):
        days = pd.Series(_days(table, date)).dt.strftime("%Y-%m-%d").fillna("").astype(object)
    whole = days.where(days.str.contains(":") | (days == ""), days + " " + clocks).str.strip()
    return table.with_columns((date, clock), time=whole)
