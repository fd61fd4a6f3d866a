"""The one way in for every table: read it, make it long, select its rows, and place its sites."""

import difflib
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig.errors import InputError, warn
from bayeskrig.io.tables.columns import assign_roles, bare, key, usual_role
from bayeskrig.io.tables.sheets import dataset_cells, read_cells
from bayeskrig.io.tables.table import ABSENT, Table, TableLike
from bayeskrig.options.source import Source
from blackbox.contract import Array
from blackbox.domains.domain import Domain
from blackbox.errors import nearest_hint

_PLACING = ("site", "x", "y", "z", "longitude", "latitude")


def as_table(table: TableLike, what: str, like: Table | None = None) -> Table:
    """`like` lends its conventions for dates, and its names for columns that this one has too."""
    if like is not None:
        return _borrowing(as_table(table, what), like)
    if isinstance(table, Table):
        return table
    options = table if isinstance(table, Source) else Source(table)
    named = {
        r: n for r, n in options.columns.items() if options.sites is None or r not in _PLACING[1:]
    }
    found = _load(options.table, what, replace(options, columns=named), "value")
    if options.sites is None:
        return _selected(found)
    placing = {role: name for role, name in options.columns.items() if role in _PLACING[1:]}
    sites = _load(options.sites, "the sites", replace(options, columns=placing, sheet=None), "x")
    if not sites.has("site"):
        sites = replace(sites, roles={**sites.roles, "site": found.name("site")})
    if not found.has("value"):
        found = _lengthened(found, sites)
    return _placed(_selected(found), found, sites)


def _borrowing(table: Table, like: Table) -> Table:
    own, names = table.options, list(map(key, table.frame.columns))
    columns = {r: n for r, n in like.options.columns.items() if key(n) in names} | dict(own.columns)
    dates, zone = own.dates or like.options.dates, own.timezone or like.options.timezone
    roles = assign_roles(table.frame.columns, columns, table.source)
    return replace(table, roles=roles, options=replace(own, dates=dates, timezone=zone))


def _load(table: Any, what: str, options: Source, wanted: str) -> Table:
    comma = False
    if isinstance(table, str | os.PathLike):
        what, named = str(table), options.columns.values()
        frame, rows, comma = read_cells(Path(table), named, wanted, options.sheet, options.encoding)
    else:
        frame = _frame(table, what)
        rows = np.asarray(frame.index)
        frame = frame.reset_index(
            drop=not any(frame.index.names) or frame.index.name in frame.columns
        )
    roles = assign_roles(frame.columns, options.columns, what)
    return Table(
        frame, what, rows, roles, options, options.decimal == "," if options.decimal else comma
    )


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
        if isinstance(table, xr.Dataset):
            return dataset_cells(table)
        if isinstance(table, tuple) and len(table) == 2:
            return pd.DataFrame({**coordinates(table[0]), "value": np.asarray(table[1])})
        return pd.DataFrame(coordinates(table) if isinstance(table, np.ndarray | list) else table)
    except (ValueError, TypeError) as error:
        raise InputError(f"{what} cannot be read as a table: {error}") from None


def _lengthened(table: Table, sites: Table) -> Table:
    """From a column for each site to a row for each cell that is not blank."""
    known, kept = (
        set(sites.text("site").map(key)),
        set(map(key, [*table.roles.values(), *table.options.filter])),
    )
    headers = [
        n
        for n in map(str, table.frame.columns)
        if n and (key(n) in known or not (key(n) in kept or usual_role(n)))
    ]
    if not known & set(map(key, headers)):
        table.column("value")
    cells = np.concatenate([table.text(name).to_numpy(dtype=object) for name in headers])
    names = np.repeat(np.array(headers, dtype=object), len(table))
    long = table[np.tile(np.arange(len(table)), len(headers))].with_columns(site=names, value=cells)
    return replace(long, headers=names)[np.flatnonzero(cells != "")]


def _selected(table: Table) -> Table:
    for name, wanted in table.options.filter.items():
        cells, keep = table.text(name), np.zeros(len(table), dtype=bool)
        for value in wanted if isinstance(wanted, list | tuple) else [wanted]:
            match = np.asarray(cells.map(key) == key(value))
            if isinstance(value, int | float):
                match = match | (table.parse_numbers(name) == value)
            if not match.any():
                hint = nearest_hint(str(value), cells.unique()[:30])
                raise InputError(f"{table.source} has no row whose {name} is {value!r}. {hint}")
            keep |= match
            if isinstance(value, str):
                near = [c for c in cells[~match].unique() if bare(c) == bare(value) != ""]
                if near:
                    warn(
                        f"{table.source}: the filter on {value!r} leaves out the rows with "
                        f"{near[0]!r}"
                    )
        table = table[np.flatnonzero(keep)]
    return table


def _placed(table: Table, whole: Table, sites: Table) -> Table:
    """With the coordinates of each row's site. `whole` is the table before it was filtered."""
    axes = [axis for axis in "xyz" if axis == "x" or sites.has(axis)]
    points, names = sites.complete(axes), sites.text("site")
    first = {name: i for i, name in reversed(list(enumerate(names.map(key))))}
    moved = (points != points[[first[key(name)] for name in names]]).any(axis=1)
    sites.refuse(moved, "site", "is listed before, at another place. Keep one of them.")
    table.refuse(np.asarray(table.text("site") == ""), "site", ABSENT)
    index = np.array([first.get(key(name), -1) for name in table.text("site")])
    spelt = {bare(name): name for name in names}
    for name in whole.text("site").unique():
        if name and key(name) not in first:
            close = difflib.get_close_matches(bare(name), spelt, n=1, cutoff=0.75)
            warn(
                f"{table.source}, row {whole.rows[np.argmax(whole.text('site') == name)]}: "
                f"the site {name!r} is not in {sites.source}, so its rows are left out."
                + (f" Is it a misspelling of {spelt[close[0]]!r}?" if close else "")
            )
    if (index < 0).all():
        raise InputError(f"no site of {table.source} is in {sites.source}")
    table, index = table[np.flatnonzero(index >= 0)], index[index >= 0]
    table = table.with_columns(
        site=names.to_numpy()[index], **dict(zip(axes, points[index].T, strict=True))
    )
    if sites.has("coordinate_unit"):
        table = table.with_columns(coordinate_unit=sites.text("coordinate_unit").max())
    if sites.roles.get("longitude") == sites.roles["x"]:
        table = replace(table, roles={**table.roles, "longitude": table.roles["x"]})
    return table
