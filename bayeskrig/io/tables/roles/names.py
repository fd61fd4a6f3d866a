"""Roles from the columns' names: the usual names first, and then what other names suggest."""

import re
from collections.abc import Callable
from dataclasses import replace

from bayeskrig.errors import warn
from bayeskrig.io.sheets.words import is_clock, is_number
from bayeskrig.io.tables.clocks import holds_dates
from bayeskrig.io.tables.columns import assign_roles, bare, usual_role, words_of
from bayeskrig.io.tables.roles.agencies import agency_of, agency_roles
from bayeskrig.io.tables.roles.marks import (
    NO_LIMIT,
    is_about_the_value,
    is_numeric,
    job_beside_the_value,
    limit_rank,
    says_unit,
    stands_by_another,
)
from bayeskrig.io.tables.table import Table
from bayeskrig.io.units import is_concentration, is_unit
from bayeskrig.options.spelling import setting

_AXES = {
    "longitude": {"longitude", "lon", "long", "lng"},
    "latitude": {"latitude", "lat"},
    "x": {"x", "easting", "eastings", "east", "xlocation", "xutm", "utmx", "utme"},
    "y": {"y", "northing", "northings", "north", "ylocation", "yutm", "utmy", "utmn"},
}
_OF_A_MOTION = {"velocity", "speed", "wind", "flux", "current", "error", "sd", "term", "wave"}
_CONSTITUENT = re.compile(
    r"(param(eter)?|analyte|characteristic|chem(ical)?|compound|determinand|pollutant|constituent"
    r"|contaminant|substance)(name|code|desc|description|label)?"
)
_RESULT = {"concentration", "conc", "result", "measurement"}


def with_usual_roles(table: Table) -> Table:
    """Those that the user or the file gives, those of usual names, and those of a known layout."""
    table = replace(table, roles={}, agency=agency_of(table.frame.columns))
    named = dict(table.options.columns)
    stated = dict(table.stated.roles)
    if not named.keys() & {"x", "y", "longitude", "latitude"} and table.stated.crs is not None:
        named |= {role: name for role, name in stated.items() if role in _AXES}
    usual = {name: usual_role(name) for name in table.left_out()}
    preferred = _usual_choices(table, usual) | agency_roles(table) | stated
    unfit = [name for name, role in usual.items() if _is_unfit(table, name, role, usual)]
    if table.agency == "EQuIS" and bare(preferred.get("value")) == "reportresultvalue":
        unfit += [name for name in usual if bare(name) in ("resultvalue", "resultunit")]
    roles = assign_roles(table.frame.columns, named, table.source, preferred, unfit)
    return replace(table, roles=roles)


def _usual_choices(table: Table, usual: dict[str, str | None]) -> dict[str, str]:
    """Of a date and a time of day, the second finds the first by itself."""
    times = [name for name, role in usual.items() if role == "time"]
    clocks = [name for name in times if times[1:] and all(map(is_clock, table.cells(name)))]
    limits = sorted((name for name, role in usual.items() if role == "limit"), key=limit_rank)
    found = {"time": clocks if len(times) == 2 else [], "limit": limits}
    return {role: names[0] for role, names in found.items() if names}


def _is_unfit(table: Table, name: str, role: str | None, usual: dict[str, str | None]) -> bool:
    """Datum is German for date, and also what WGS 84 is. An export may leave its x and y empty."""
    if bare(name) == "datum":
        return not holds_dates(table, name) and not all(map(is_number, table.cells(name)[:50]))
    if table.agency == "ESdat" and bare(name) in ("site", "siteid"):  # that is the whole property
        return True
    in_degrees = {"longitude", "latitude"} <= set(usual.values())
    return role in ("x", "y") and in_degrees and bool(table.missing(name).all())


def _axis_suggested(name: str) -> str | None:
    words = set(words_of(name))
    found = [axis for axis, own in _AXES.items() if own & words and not words & _OF_A_MOTION]
    return found[0] if found else None


def with_likely_places(table: Table) -> Table:
    """Coordinates under names such as Site Latitude or UTM_X, where the usual ones are lacking."""
    named = table.options.columns
    if table.has("x") and table.has("y"):
        if (
            not table.in_degrees
            and _axis_suggested(table.name("x")) == "longitude"
            and (table.options.crs is None and table.stated.crs is None)
        ):
            warn(
                f"{table.source}: {table.name('x')!r} is taken for a plain x. If it is in degrees, "
                f"name it with {setting('columns', 'longitude')}, and the latitude likewise."
            )
        return table
    if "" in (named.get("y"), named.get("latitude")):
        return table
    free = [*table.left_out(), *(table.roles[r] for r in ("longitude", "latitude") if table.has(r))]
    for first, second in (("x", "y"), ("longitude", "latitude")):
        pair = []
        for axis, role in (("x", first), ("y", second)):
            names = [table.name(axis)] if table.has(axis) else free
            given = table.has(axis) and (role == axis or table.roles.get(role) == table.name(axis))
            pair.append([n for n in names if given or _axis_suggested(n) == role])
        xs, ys = ([name for name in names if is_numeric(table, name)] for names in pair)
        if len(xs) == len(ys) == 1 and not (table.has("x") and len(table.cells(ys[0])) < 2):
            return table.with_roles(x=xs[0], y=ys[0]).with_roles(**{first: xs[0], second: ys[0]})
    return table


def with_likely_results(table: Table) -> Table:
    """The value, its unit, its constituent, and every column that marks or limits a non-detect."""
    unnamed = [role for role in ("value", "unit", "constituent") if _is_open(table, role)]
    finders: dict[str, Callable[[Table], list[str]]] = {
        "value": _value_columns,
        "unit": _unit_columns,
        "constituent": _constituent_columns,
    }
    for role in unnamed:
        found = finders[role](table)
        if len(found) == 1 or (found and role == "constituent"):
            table = table.with_roles(**{role: found[0]})
    for role in ("qualifier", "limit"):
        found_by_name = table.has(role) and role not in table.options.columns
        if found_by_name and stands_by_another(table, table.name(role)):
            table = replace(table, roles={r: n for r, n in table.roles.items() if r != role})
    further: dict[str, list[str]] = {}
    for name in sorted(table.left_out(), key=limit_rank):
        job = job_beside_the_value(table, name)
        if job and table.options.columns.get(job) != "" and is_about_the_value(table, name):
            further.setdefault(job, []).append(name)
    return replace(table, further={job: tuple(names) for job, names in further.items()})


def _is_open(table: Table, role: str) -> bool:
    return not table.has(role) and role not in table.options.columns


def _value_columns(table: Table) -> list[str]:
    numeric = [name for name in table.left_out() if is_numeric(table, name)]
    if table.agency == "the USGS":  # a parameter's code, perhaps between a series and a statistic
        return [name for name in numeric if re.fullmatch(r"(\d+_|p)?\d{5}(_\d{5})?", name)]
    if table.has("y") and table.unit_of("y") == "degrees_north":  # as ERDDAP writes it
        serving = {"depth", "altitude", "qc", "flag", "qartod", "id"}
        return [name for name in numeric if not serving & set(words_of(name))]
    plain = [name for name in numeric if limit_rank(name) == NO_LIMIT]
    return [name for name in plain if _RESULT & set(words_of(name)) and "id" not in words_of(name)]


def _unit_columns(table: Table) -> list[str]:
    """A depth has its unit too, so the column must hold concentrations or bear the value's name."""
    if not table.has("value"):
        return []
    found = []
    for name in filter(says_unit, table.left_out()):
        cells = table.cells(name)
        if cells and limit_rank(name, anywhere=True) == NO_LIMIT:
            its_own = bare(name).startswith(bare(table.name("value"))) or len(words_of(name)) == 1
            of_results = any(map(is_concentration, cells)) and is_about_the_value(table, name)
            found += [name] if of_results or (its_own and any(map(is_unit, cells))) else []
    return found


def _constituent_columns(table: Table) -> list[str]:
    names = [name for name in table.left_out() if _CONSTITUENT.fullmatch(bare(name))]
    return [name for name in names if table.cells(name) and not is_numeric(table, name)]
