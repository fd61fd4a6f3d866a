"""The one way in for every table: read it, make it long, place its sites, and select its rows."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig.errors import InputError, warn
from bayeskrig.io.memory import require_few_rows
from bayeskrig.io.sheets.datasets import read_dataset
from bayeskrig.io.sheets.opening import read_sheet
from bayeskrig.io.sheets.sheet import Request, Sheet
from bayeskrig.io.sheets.words import is_number
from bayeskrig.io.tables.columns import bare, key, told_apart_by_position
from bayeskrig.io.tables.roles.agencies import without_controls
from bayeskrig.io.tables.roles.names import (
    with_likely_places,
    with_likely_results,
    with_usual_roles,
)
from bayeskrig.io.tables.sites import is_wide, lengthened, placed, require_sites, with_key
from bayeskrig.io.tables.table import Table, TableLike
from bayeskrig.options.source import Source
from blackbox.contract import Array
from blackbox.domains.domain import Domain
from blackbox.errors import nearest_hint

_COORDINATES = ("x", "y", "z", "longitude", "latitude")


def as_table(table: TableLike, what: str, like: Table | None = None) -> Table:
    """`like` lends its conventions for dates, and its roles for columns that this one has too."""
    if like is not None:
        return _borrowing(as_table(table, what), like)
    if isinstance(table, Table):
        return table
    options = table if isinstance(table, Source) else Source(table)
    if options.sites is None:
        found = with_likely_results(
            with_likely_places(_load(options.table, what, options, "value"))
        )
        found = _selected(found)
    else:
        found = without_controls(_selected(_with_sites(options, what)))  # a blank has no site
        require_sites(found)
    require_few_rows(len(found), found.source)
    return found


def _with_sites(options: Source, what: str) -> Table:
    """The column that is named as the site's may be in either table."""
    placing = {role: name for role, name in options.columns.items() if role in _COORDINATES}
    named = {role: name for role, name in options.columns.items() if role not in placing}
    found = _load(options.table, what, replace(options, columns=named), "value")
    sites = _load(options.sites, "the sites", replace(options, columns=placing, sheet=None), "x")
    sites = with_likely_places(sites)
    site = named.get("site", "")
    if site and key(site) in map(key, sites.frame.columns):
        sites = sites.with_roles(site=site)
        if key(site) not in map(key, found.frame.columns):
            del named["site"]
            found = with_usual_roles(replace(found, options=replace(options, columns=named)))
    sites.column("x")
    sites, found = with_key(sites, found)
    found = lengthened(found, sites) if is_wide(found, sites) else with_likely_results(found)
    found.column("value")
    return placed(found, sites)


def _borrowing(table: Table, like: Table) -> Table:
    own = table.options
    names = list(map(key, table.frame.columns))
    lent = dict(like.options.columns)
    if not table.has("time") and like.written_as("time"):
        lent["time"] = [like.written_as("time")[0], *like.written_as("time")[1:2]][-1]
    columns = {role: name for role, name in lent.items() if key(name) in names} | dict(own.columns)
    options = replace(
        own,
        columns=columns,
        dates=own.dates or like.options.dates,
        timezone=own.timezone or like.options.timezone,
    )
    if own.sites is not None:
        return replace(table, options=options)
    return with_likely_places(with_usual_roles(replace(table, options=options)))


def _load(table: Any, what: str, options: Source, wanted: str) -> Table:
    filtered = bool(options.filter)
    request = Request(options.columns, wanted, options.sheet, options.encoding, filtered)
    if isinstance(table, str | os.PathLike):
        what = str(table)
        sheet = read_sheet(Path(table), request)
    elif isinstance(table, xr.Dataset):
        sheet = read_dataset(table, what, request)
    else:
        frame = _frame(table, what)
        unnamed = not any(frame.index.names) or frame.index.name in frame.columns
        sheet = Sheet(frame.reset_index(drop=unnamed), np.asarray(frame.index))
    comma = options.decimal == "," if options.decimal else sheet.decimal_comma
    asked = [*options.columns.values(), *options.filter]
    frame = sheet.frame.set_axis(told_apart_by_position(sheet.frame.columns, asked), axis=1)
    found = Table(frame, what, sheet.rows, {}, options, comma, stated=sheet.stated)
    return with_usual_roles(found)


def _frame(table: Any, what: str) -> pd.DataFrame:
    def coordinates(points: Any) -> dict[str, Array]:
        array = np.asarray(points, float)
        array = array[:, None] if array.ndim == 1 else array
        if array.ndim != 2 or array.shape[1] > 3:
            raise ValueError(f"coordinates must have shape (n, 1, 2 or 3), not {array.shape}")
        return dict(zip("xyz", array.T, strict=False))

    if isinstance(table, Domain):
        raise InputError(f"{what} must be a table. A grid or a mesh goes in as the domain.")
    try:
        if isinstance(table, tuple) and len(table) == 2:
            return pd.DataFrame({**coordinates(table[0]), "value": np.asarray(table[1])})
        return pd.DataFrame(coordinates(table) if isinstance(table, np.ndarray | list) else table)
    except (ValueError, TypeError) as error:
        raise InputError(f"{what} cannot be read as a table: {error}") from None


def _selected(table: Table) -> Table:
    for name, wanted in table.options.filter.items():
        keep = np.zeros(len(table), dtype=bool)
        for value in wanted if isinstance(wanted, list | tuple) else [wanted]:
            keep |= _matching(table, name, value)
        table = table[np.flatnonzero(keep)]
    return table


def _matching(table: Table, name: str, value: Any) -> Array:
    """Text that matches nothing is tried as a number, since a flag cannot say which it is."""
    cells = table.distinct(name)[1]
    match = table.each(name, lambda cell: key(cell).removesuffix(" 00:00:00") == key(value))
    match |= table.each(name, lambda cell: key(cell) == key(value))
    if isinstance(value, int | float) or (not match.any() and is_number(str(value))):
        number = (
            float(str(value).lstrip("<> ").replace(",", ".")) if isinstance(value, str) else value
        )
        single = table.column(name).dtype == np.float32
        match |= table.parse_numbers(name) == (np.float32(number) if single else number)
    if not match.any():
        hint = nearest_hint(str(value), cells[:30])
        raise InputError(f"{table.source} has no row whose {name} is {value!r}. {hint}")
    if isinstance(value, str) and not is_number(value):
        near = [
            cell for cell in cells if bare(cell) == bare(value) != "" and key(cell) != key(value)
        ]
        if near:
            warn(f"{table.source}: the filter on {value!r} leaves out the rows with {near[0]!r}")
    return match
