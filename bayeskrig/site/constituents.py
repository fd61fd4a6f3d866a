"""From a site's table to the readings of each constituent in each aquifer."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayeskrig.errors import InputError, warn
from bayeskrig.io.sheets.words import NUMBER
from bayeskrig.io.tables.columns import bare, key, listing
from bayeskrig.io.tables.geography import Geography
from bayeskrig.io.tables.observations import read_survey
from bayeskrig.io.tables.reader import as_table
from bayeskrig.io.tables.roles.account import columns_of, counted, tell
from bayeskrig.io.tables.roles.agencies import as_its_agency_means
from bayeskrig.io.tables.roles.leftovers import review
from bayeskrig.io.tables.roles.marks import is_quantitation_limit
from bayeskrig.io.tables.roles.timing import codes_of, told_apart, with_its_time
from bayeskrig.io.tables.table import Table, count_rows
from bayeskrig.io.units import conversion, parse_unit
from bayeskrig.options.source import Source
from blackbox.errors import nearest_hint

Kind = Literal["concentration", "head", "other"]
_HEAD = re.compile(r"gw[le]?|(ground)?water(table)?(level|elev\w*)|(hydraulic|piezometric)?heads?")
_DEPTH = re.compile(r"depthto(ground)?water\w*|(ground)?waterdepth|dtw|swl")
_BELOW = re.compile(r"\b(m|ft|feet)?(btoc|btor|bgl|bgs|bls|bmp)\b|\bbelow (top|ground|land|casing)")
_NO_SOLUTE = re.compile(r"ph|[ld]?napl\w*|temp\w*|orp|eh|redox\w*|depth\w*")
_AQUIFERS = ("aquifer", "aquifername", "aquiferzone", "hydrostratigraphicunit", "hsu")


@dataclass(frozen=True)
class Constituent:
    """`rows` have the columns time, site, x, y, value and nondetect, in the order of time.

    One that could not be read has a `problem` and no rows.
    """

    name: str
    aquifer: str
    rows: pd.DataFrame
    unit: str = ""
    kind: Kind = "other"
    geography: Geography = Geography()
    limit: float | None = None
    problem: str = ""

    @property
    def title(self) -> str:
        return f"{self.name} ({self.aquifer})" if self.aquifer else self.name


def site_table(source: Source) -> Table:
    """A workbook may hold its own table of wells, beside the results."""
    table = as_table(source, "the table")
    in_a_workbook = str(source.table).lower().endswith((".xlsx", ".xlsm"))
    if not table.has("x") and source.sites is None and in_a_workbook:
        table = as_table(replace(source, sites=source.table), "the table")
    for role in ("x", "y", "value"):
        table.column(role)
    table = with_its_time(as_its_agency_means(table), needed=True)
    table.column("time")
    limits = [name for name in table.further.get("limit", ()) if is_quantitation_limit(name)]
    if limits and "quantitation_limit" not in source.columns:
        warn(f"{table.source}: a result below its limit in {limits[0]!r} counts as a non-detect")
        others = tuple(name for name in table.further["limit"] if name != limits[0])
        table = replace(table, further={**table.further, "limit": others})
        table = table.with_roles(quantitation_limit=limits[0])
    tell([f"read {table.source}: {counted(len(table), 'row')}", *columns_of(table, _used(table))])
    return _without_unfit_rows(table)


def _used(table: Table) -> list[str]:
    return [str(name) for name in table.frame.columns if bare(name) in _AQUIFERS][:1]


def _without_unfit_rows(table: Table) -> Table:
    """GWSDAT's files mark a row to omit, and write NAPL where a well held free product."""
    unfit = {
        "no time": table.missing("time"),
        "NAPL for a result": table.each("value", lambda cell: key(cell) == "napl"),
    }
    if table.has("qualifier"):
        unfit["the flag Omit"] = table.each("qualifier", lambda cell: key(cell) == "omit")
    if table.has("constituent"):
        unfit["no constituent"] = table.missing("constituent")
    for what, rows in unfit.items():
        if rows.any():
            warn(f"{table.source}: dropped {count_rows(table.rows[rows])} with {what}")
    return table[np.flatnonzero(~np.any(list(unfit.values()), axis=0))]


def _groups(table: Table, column: str | None, blank: str) -> Iterator[tuple[str, Table]]:
    """Names that differ only in case are one."""
    if column is None:
        yield blank, table
        return
    keys = table.each(column, key, object)
    for own in sorted(set(keys)):
        rows = np.flatnonzero(keys == own)
        yield table.text(column).iloc[rows[0]] or blank, table[rows]


def constituents_of(table: Table, limits: Mapping[str, Any]) -> list[Constituent]:
    column = "constituent" if table.has("constituent") else None
    named = dict(_groups(table, column, " ".join(table.written_as("value"))))
    for name in limits:
        if key(name) not in map(key, named):
            raise InputError(
                f"a limit is given for {name!r}, which is not in the table. "
                f"{nearest_hint(name, named)}"
            )
    aquifers = [name for name in _used(table) if len(set(map(key, table.distinct(name)[1]))) > 1]
    wanted = {key(name): limit for name, limit in limits.items()}
    found = []
    for name, rows in named.items():
        units = rows.text("unit")[~rows.missing("unit")] if rows.has("unit") else pd.Series([])
        usual = str(units.mode().iloc[0]) if len(units) else None
        asked = rows.options.units
        if asked and (usual is None or conversion(usual, asked)):  # a level keeps its own
            usual = asked
        rows = replace(rows, options=replace(rows.options, units=usual, round=None))
        for aquifer, own in _groups(
            rows, next(iter(aquifers), None), ("no aquifer" if aquifers else "")
        ):
            one = _read(name, aquifer, own)
            if key(name) in wanted and not one.problem:
                mixed = len(set(map(parse_unit, units))) > 1
                one = replace(one, limit=_limit(wanted[key(name)], one, mixed))
            found.append(one)
    return found


def _read(name: str, aquifer: str, table: Table) -> Constituent:
    kept = {role: own for role, own in table.roles.items() if role != "z"}
    table = replace(table, roles=kept, source=f"{table.source}, {name}")
    try:
        survey = read_survey(table, screening=False)
        review(survey, [*_used(table), *_of_the_wells(table)], free_of_axes=False)
    except InputError as error:
        return Constituent(name, aquifer, pd.DataFrame(), problem=str(error))
    readings = survey.readings
    x, y = readings.sites.points.T
    places = [f"({east:.8g}, {north:.8g})" for east, north in zip(x, y, strict=True)]
    rows = pd.DataFrame(
        {
            "time": survey.times,
            "site": np.where(survey.names == "", places, survey.names),
            "x": x,
            "y": y,
            "value": readings.values,
            "nondetect": readings.below,
        }
    )
    kind = _kind(name, survey.unit, rows)
    unit = survey.unit
    if _is_a_depth(name, unit):
        warn(
            f"{name} is a depth, and says nothing of the flow. For heads, subtract it from the "
            "elevation of each well's casing."
        )
    if kind == "head" and key(unit) in ("level", "metres", "meters"):
        unit = survey.geography.length_unit if key(unit) == "level" else "m"
    if kind == "concentration":
        rows = _positive(rows, survey.source)
    return Constituent(name, aquifer, rows, unit, kind, survey.geography)


def _of_the_wells(table: Table) -> list[str]:
    """The columns that have one value for each well, such as the depth of its screen."""
    if not table.has("site"):
        return []
    site = table.distinct("site")[0]
    return [name for name in table.left_out() if not told_apart(site, codes_of(table, name)).any()]


def warn_of_nests(constituents: list[Constituent]) -> None:
    wells = pd.concat([own.rows.assign(aquifer=own.aquifer) for own in constituents])
    wells = wells.drop_duplicates(["site", "aquifer"])
    nested = wells.loc[wells.duplicated(["aquifer", "x", "y"], keep=False), "site"]
    if len(nested):
        warn(
            f"some wells share a place ({listing(sorted(nested), 8)}). Each has its own trend, but "
            "a map has one layer. If they tap different ones, say so in a column named aquifer."
        )


def _is_a_depth(name: str, unit: str) -> bool:
    return bool(_DEPTH.fullmatch(bare(name)) or _BELOW.search(f"{key(name)} {key(unit)}"))


def _kind(name: str, unit: str, rows: pd.DataFrame) -> Kind:
    if _is_a_depth(name, unit):
        return "other"
    if _HEAD.fullmatch(bare(name)) or key(unit) == "level":
        return "head"
    measure = parse_unit(unit).kind
    is_amount = " per " in measure or measure.startswith("ratio")
    if _NO_SOLUTE.fullmatch(bare(name)) or not (rows["value"] > 0).any():
        return "other"
    is_unknown = measure.startswith("only ") and rows["value"].min() >= 0
    return "concentration" if is_amount or is_unknown else "other"


def _positive(rows: pd.DataFrame, source: str) -> pd.DataFrame:
    """A count less its background can come out at or under zero."""
    low = rows["value"] <= 0
    if not low.any():
        return rows
    limits = rows.loc[rows["nondetect"] & ~low, "value"]
    limit = limits.median() if len(limits) else rows.loc[~low, "value"].min()
    warn(f"{source}: {low.sum()} results of 0 or less count as non-detects, below {limit:g}")
    return rows.assign(value=rows["value"].mask(low, limit), nondetect=rows["nondetect"] | low)


def _limit(given: Any, constituent: Constituent, mixed: bool) -> float:
    match = re.fullmatch(rf"({NUMBER})\s*(.*)", str(given).strip())
    if match is None:
        raise InputError(f"the limit of {constituent.name} must be like 5 or 5 ug/l, not {given!r}")
    factor, offset = 1.0, 0.0
    if match[2]:
        found = conversion(match[2], constituent.unit)
        if found is None:
            raise InputError(
                f"the limit of {constituent.name} is in {match[2]!r}, which cannot be converted to "
                f"the results' {constituent.unit!r}"
            )
        factor, offset = found
    elif mixed:
        warn(
            f"{constituent.name} has several units, and its limit is taken to be in "
            f"{constituent.unit}"
        )
    limit = float(f"{float(match[1]) * factor + offset:.14g}")
    if constituent.kind == "concentration" and limit <= 0:
        raise InputError(f"the limit of {constituent.name} must be above 0")
    return limit


def read_limits(given: Mapping[str, Any] | str | os.PathLike[str] | None) -> dict[str, Any]:
    """A file has a constituent, a limit and perhaps a unit on each row."""
    if given is None or isinstance(given, Mapping):
        return dict(given or {})
    table = as_table(Path(given), "the limits")
    role = "limit" if table.has("limit") else "value"
    if not table.has("constituent") or not table.has(role):
        raise InputError(
            f"{given} needs the columns constituent and limit. It has: {listing(table.frame, 10)}."
        )
    units = table.text("unit") if table.has("unit") else [""] * len(table)
    rows = zip(table.text("constituent"), table.complete([role])[:, 0], units, strict=True)
    return {name: f"{float(limit)!r} {unit}" for name, limit, unit in rows}
