"""Joining the readings to a second table, which has the sites' places."""

import difflib
from dataclasses import replace

import numpy as np

from bayeskrig.errors import InputError, warn
from bayeskrig.io.memory import require_few_rows
from bayeskrig.io.sheets.words import is_number
from bayeskrig.io.tables.columns import bare, key, usual_role
from bayeskrig.io.tables.table import ABSENT, Table
from bayeskrig.options.spelling import setting
from blackbox.contract import Array


def _names(table: Table, column: str) -> set[str]:
    return set(map(key, table.distinct(column)[1])) - {""}


def _keys(table: Table) -> list[str]:
    """The columns that could name the sites."""
    return ([table.name("site")] if table.has("site") else []) + table.left_out()


def with_key(sites: Table, readings: Table) -> tuple[Table, Table]:
    """Each with the column that names the sites, where they share more names than in any other."""
    both = sites.has("site") and readings.has("site")
    if both and _names(sites, "site") & _names(readings, "site"):
        return sites, readings
    if readings.has("site") and key(readings.name("site")) in map(key, sites.left_out()):
        return sites.with_roles(site=readings.name("site")), readings
    listed = {name: _names(sites, name) for name in _keys(sites)}
    headers = set(map(key, readings.frame.columns))
    if not readings.has("value"):
        wide = max(listed, key=lambda name: len(listed[name] & headers), default="")
        if wide and listed[wide] & headers:
            return sites.with_roles(site=wide), readings
    best = (0.0, "", "")
    for own in _keys(readings)[: 1 if readings.has("site") else None]:
        names = _names(readings, own)
        for other, known in listed.items():
            # Columns of plain numbers match by chance, unless a name says what they are.
            said = own == other or (readings.has("site") and "id" in bare(other))
            if said or not all(map(is_number, names)) or (names and names <= known):
                best = max(
                    best, (len(names & known) + 0.5 * said * bool(names & known), own, other)
                )
    if not best[0]:
        raise InputError(
            f"no site of {readings.source} is in {sites.source}. Name the column that they "
            f"share with {setting('columns', 'site')}."
        )
    return sites.with_roles(site=best[2]), readings.with_roles(site=best[1])


def is_wide(table: Table, sites: Table) -> bool:
    """Whether it has a column for each site."""
    shared = _names(sites, "site") & set(map(key, table.frame.columns))
    return bool(shared) and not table.has("value")


def lengthened(table: Table, sites: Table) -> Table:
    """From a column for each site to a row for each cell that is not blank."""
    known = _names(sites, "site")
    kept = set(map(key, [*table.roles.values(), *table.options.filter]))
    headers = [
        name
        for name in map(str, table.frame.columns)
        if name and (key(name) in known or not (key(name) in kept or usual_role(name)))
    ]
    if not table.options.filter:
        require_few_rows(sum(int((~table.missing(name)).sum()) for name in headers), table.source)
    cells = np.concatenate([table.text(name).to_numpy(dtype=object) for name in headers])
    filled = np.flatnonzero(cells != "")
    column, row = np.divmod(filled, len(table))
    names = np.array(headers, object)[column]
    others = table.frame.loc[:, ~table.frame.columns.map(str).isin(headers)]
    roles = {role: name for role, name in table.roles.items() if name not in headers}
    long = replace(table, frame=others, roles=roles)[row]
    long = long.with_columns(site=names, value=cells[filled])
    units = [table.stated.units.get(name, "") for name in headers]
    if any(units) and not table.has("unit"):
        long = long.with_columns(unit=np.array(units, object)[column])
    return replace(long, headers=names)


def placed(table: Table, sites: Table) -> Table:
    """With the coordinates of each row's site, and the site's other columns."""
    axes = [axis for axis in "xyz" if axis == "x" or sites.has(axis)]
    points = sites.matrix(axes)
    known = np.flatnonzero(~np.isnan(points).any(axis=1))
    first = {key(name): row for row, name in sites.text("site")[known][::-1].items()}
    earlier = sites.each("site", lambda name: first.get(key(name), -1), int)
    moved = np.isin(np.arange(len(sites)), known) & (points != points[earlier]).any(axis=1)
    sites.refuse(moved, "site", "is listed before, at another place. Keep one of them.")
    index = table.each("site", lambda name: first.get(key(name), -1), int)
    _warn_of_unknown(table, sites, index)
    if (index < 0).all():
        raise InputError(f"no site of {table.source} is in {sites.source}, with its coordinates")
    # A row with no site is refused later, if no filter leaves it out.
    keep = np.flatnonzero((index >= 0) | (table.text("site") == ""))
    table = table[keep]
    index = index[keep]
    names = np.where(index >= 0, sites.text("site").to_numpy()[index], "")
    table = _with_other_columns(table, sites, index).with_columns(site=names)
    units = dict(table.stated.units)
    for axis, column in zip(axes, points[index].T, strict=True):
        table = table.with_columns(sites.written_as(axis), **{axis: column})
        units[f"({axis})"] = sites.unit_of(axis)
    if sites.has("coordinate_unit"):
        stated = sites.text("coordinate_unit")
        stated = stated.replace("", stated.max()).to_numpy()[index]
        table = table.with_columns(sites.written_as("coordinate_unit"), coordinate_unit=stated)
    table = table.with_roles(longitude=table.name("x")) if sites.in_degrees else table
    return replace(table, stated=replace(table.stated, units=units, crs=sites.stated.crs))


def _with_other_columns(table: Table, sites: Table, index: Array) -> Table:
    """They may be covariates, or be filtered on."""
    taken = set(map(key, table.frame.columns))
    others = [*sites.left_out(), *sites.options.filter]
    names = [n for n in others if key(n) not in taken and sites.has(n) and not usual_role(n)]
    columns = {}
    for name in names:
        numbers = sites.parse_numbers(name)
        numeric = (np.isfinite(numbers) | sites.missing(name)).all()
        same_marks = sites.decimal_comma == table.decimal_comma
        columns[name] = (numbers if numeric and not same_marks else sites.text(name).to_numpy())[
            index
        ]
    frame = table.frame.assign(**columns)
    return replace(table, frame=frame, further={**table.further, "of the site": tuple(names)})


def _warn_of_unknown(table: Table, sites: Table, index: Array) -> None:
    listed = _names(sites, "site")
    spelt = {bare(name): name for name in sites.distinct("site")[1]}
    unknown = table.text("site")[index < 0].drop_duplicates()
    for row, name in unknown[unknown != ""][:20].items():
        close = difflib.get_close_matches(bare(name), spelt, n=1, cutoff=0.75)
        hint = f" Is it a misspelling of {spelt[close[0]]!r}?" if close else ""
        problem = "has no coordinates" if key(name) in listed else "is not"
        warn(
            f"{table.source}, row {table.rows[row]}: the site {name!r} {problem} in "
            f"{sites.source}, so its rows are left out." + hint * (key(name) not in listed)
        )
    if len(unknown) > 20:
        warn(f"{table.source}: {len(unknown)} sites in all have no place, and are left out")


def require_sites(table: Table) -> None:
    table.refuse(table.each("site", lambda name: not name), "site", ABSENT)
