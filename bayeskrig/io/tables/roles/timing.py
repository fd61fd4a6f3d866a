"""Finding the time by what the columns hold, where their names do not say."""

import numpy as np
import pandas as pd

from bayeskrig.errors import warn
from bayeskrig.io.sheets.words import is_clock
from bayeskrig.io.tables.clocks import (
    date_columns,
    holds_dates,
    joined,
    times_of_day,
    with_its_date,
)
from bayeskrig.io.tables.columns import bare, words_of
from bayeskrig.io.tables.table import Table
from bayeskrig.options.spelling import setting
from blackbox.contract import Array

_CALENDAR = (("year", "yr", "yyyy"), ("month", "mon", "mo", "mm"), ("day", "dy", "dd"))
_OF_THE_CLOCK = {"time", "hour", "hr", "hh", "hhmm", "tm"}


def told_apart(groups: Array, codes: Array) -> Array:
    """Which rows share their group with one that has another code. A code of -1 is a blank."""
    known = codes >= 0
    low = np.full(groups.max(initial=0) + 1, codes.max(initial=0) + 1)
    high = np.full(len(low), -1)
    np.minimum.at(low, groups[known], codes[known])
    np.maximum.at(high, groups[known], codes[known])
    return np.asarray((high > low)[groups])


def codes_of(table: Table, name: str) -> Array:
    return np.where(table.missing(name), -1, table.distinct(name)[0])


def groups_of(columns: list[Array]) -> Array:
    """One number for each distinct row."""
    groups = np.zeros(len(columns[0]), int)
    for column in columns:
        codes, cells = pd.factorize(column, use_na_sentinel=False)
        groups = pd.factorize(groups * len(cells) + codes)[0]
    return groups


def _repeats_places(table: Table, codes: Array) -> bool:
    """Whether most rows have another at their place and time, that differs in these codes."""
    roles = [role for role in ("x", "y", "z", "time", "variable") if table.has(role)]
    groups = groups_of([table.distinct(role)[0] for role in roles])
    return bool(told_apart(groups, codes).mean() >= 0.5)


def with_its_time(table: Table, needed: bool) -> Table:
    """A survey in which each place has one date is still one map, unless a time is `needed`."""
    if not table.has("x") or not table.left_out() or table.options.columns.get("time") == "":
        return table
    if not table.has("time"):
        table = _with_dates(table, needed)
    if not table.has("time"):
        return table
    table = with_its_date(table)
    if table.name("time") == "(time)" and len(table.written_as("time")) == 2:
        return table
    for name in table.left_out():
        named = bool(_OF_THE_CLOCK & set(words_of(name)))
        first = str(table.column(name).iloc[0]).strip()
        if (named or is_clock(first)) and holds_dates(table, "time") and table.cells(name):
            clocks = times_of_day(table, name)
            whole_days = not any(":" in c.removesuffix("00:00:00") for c in table.cells("time"))
            if clocks is not None and whole_days and _repeats_places(table, codes_of(table, name)):
                dates = table.written_as("time")
                timed = joined(table, table.name("time"), name, clocks)
                return _said(timed.with_columns((*dates, name), time=timed.column("time")))
    return table


def _with_dates(table: Table, needed: bool) -> Table:
    for name in date_columns(table):
        if needed or _repeats_places(table, codes_of(table, name)):
            return _said(table.with_roles(time=name))
    parts = []
    for spellings in _CALENDAR:
        found = [name for name in table.left_out() if bare(name) in spellings]
        if not found or not np.isfinite(table.parse_numbers(found[0])).all():
            break
        parts.append(found[0])
    if not parts:
        return table
    numbers = [table.parse_numbers(name) for name in parts]
    if not (needed or _repeats_places(table, groups_of(numbers))):
        return table
    if len(parts) == 1:
        return _said(table.with_roles(time=parts[0]))
    year, *rest = (pd.Series(own).map("{:02.0f}".format) for own in numbers)
    return _said(table.with_columns(parts, time=year.str.cat(rest, sep="-")))


def _said(table: Table) -> Table:
    if not table.agency:
        names = " and ".join(map(repr, table.written_as("time")))
        warn(
            f"{table.source}: the time is taken from {names}. Name it or another with "
            f"{setting('columns', 'time')}, or give that an empty name for one map of all the rows."
        )
    return table
