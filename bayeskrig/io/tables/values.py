"""The value column of a lab's table: non-detects, sentinels and units."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeskrig.errors import InputError, warn
from bayeskrig.io.sheets.words import marks_nondetect, says_below
from bayeskrig.io.tables.columns import key, listing, usual_role
from bayeskrig.io.tables.nondetects import flagged_rows
from bayeskrig.io.tables.table import Table, count_rows
from bayeskrig.io.units import conversion, is_unit, parse_unit, unit_in_name
from bayeskrig.options.spelling import setting
from blackbox.contract import Array

_WORDS = r"(?:n\.?d\.?|bdl|<\s*(?:lod|loq|dl|mdl|rl))"
_DIGITS = r"([+\u2212-]?[\d.,]+(?:e[+-]?\d+)?)"
_BELOW = re.compile(
    rf"(?:{_WORDS}?\s*\(?\s*(?:<=?|≤|less than|lt)|{_WORDS}\s*\(?)\s*{_DIGITS}\s*\)?\s*(.*)",
    re.IGNORECASE,
)
_QUALIFIED = re.compile(rf"{_DIGITS}\s*(.+)", re.IGNORECASE)
_QUALIFIER = re.compile(r"[(\[]?(ND|(?=.*[UJB])[UJBDH*,+ -]{1,5})[)\]]?")


@dataclass(frozen=True)
class Values:
    """In one `unit`, with NaN where there is none. Those `below` are only an upper limit.

    `factors` took each row from its own unit.
    """

    values: Array
    below: Array
    factors: Array
    unit: str

    def factors_for(self, table: Table, role: str) -> Array | float:
        """For a column of differences, which is in the rows' units unless it states its own."""
        own = _stated_unit(table, role)
        if not own or not self.unit:
            return self.factors
        found = conversion(own, self.unit)
        if found is None:
            raise InputError(
                f"{table.source}: {table.name(role)!r} cannot be converted to {self.unit!r}"
            )
        return found[0]


def read_values(table: Table, times: Array) -> Values:
    """The `times` say which row is the earliest, whose unit serves if none is asked for."""
    values, below, units = _cells(table)
    values[np.isin(values, table.sentinels) | (np.abs(values) >= 1e30)] = np.nan
    flagged = flagged_rows(table)
    reported = units
    for name in _limit_columns(table):
        limits, limit_units = _limits(table, name, reported)
        # A column that is plainly the limit has the last word. Others serve where there is none.
        lacking = np.isnan(values) | ((values <= 0) & (name != "limit"))
        use = (below | flagged) & lacking | (flagged & ~below & (name == "limit"))
        use &= ~np.isnan(limits)
        values = np.where(use, limits, values)
        units = np.where(use, limit_units, units)
    below = below | flagged
    _check_limits(table, below & np.isnan(values))
    used = ~np.isnan(values)
    unit = table.options.units or _earliest_unit(table, reported, used, times)
    unit = unit or _earliest_unit(table, units, used, times)
    values, factors = _converted(table, values, units, used, unit)
    if (factors != 1).any():
        warn(
            f"{table.source}: converted {np.sum(factors != 1)} rows to {unit}. A threshold or a "
            f"noise is in {unit} too. Choose another unit with {setting('units')}."
        )
    if "quantitation_limit" in table.roles:
        limits = limits_in(table, "quantitation_limit", unit, reported)
        below = below | (values < limits)
        values = np.where(values < limits, limits, values)
    return Values(values, below & used, factors, unit)


def limits_in(table: Table, name: str, unit: str, reported: Array | None = None) -> Array:
    """A column of limits, in that unit. NaN where a row has none."""
    limits, units = _limits(table, name, _row_units(table) if reported is None else reported)
    return _converted(table, limits, units, ~np.isnan(limits) & (units != ""), unit)[0]


def _cells(table: Table) -> tuple[Array, Array, Array]:
    """Each row's number, whether its cell says that it is a limit, and its unit."""
    values = table.parse_numbers("value")
    below = np.zeros(len(table), bool)
    units = _row_units(table)
    worded = np.flatnonzero(np.isnan(values))
    if len(worded):
        codes, cells = table.only(["value"])[worded].distinct("value")
        digits, marks, own = (
            np.array(p, object)[codes] for p in zip(*map(_parts, cells), strict=True)
        )
        values[worded] = table.parse(pd.Series(digits))
        below[worded] = marks & ((digits == "") | ~np.isnan(values[worded]))
        units = np.array(units)
        units[worded] = np.where(own == "", units[worded], own)
    table.require_numbers("value", np.where(below, 0, values))
    return values, below, units


def _parts(cell: str) -> tuple[str, bool, str]:
    """Of a cell such as <5 U or 12 mg/l: its digits, whether they are a limit, and its unit."""
    if re.fullmatch(_WORDS, cell, re.IGNORECASE) or says_below(cell) or cell in ("U", "UJ"):
        return "", True, ""
    limit = _BELOW.fullmatch(cell)
    match = limit or _QUALIFIED.fullmatch(cell)
    if match is None:
        return "", False, ""
    digits, rest = match.groups()
    if not rest or _QUALIFIER.fullmatch(rest):
        return digits, limit is not None or marks_nondetect(rest), ""
    if is_unit(rest) and len(rest) > 1:  # 5k and 2M are no kelvins or metres
        return digits, limit is not None, rest
    return "", False, ""


def _stated_unit(table: Table, name: str) -> str:
    """A known one, in the column's name or beside it."""
    own = table.unit_of(name)
    return own if is_unit(own) else unit_in_name(table.name(name))


def _row_units(table: Table) -> Array:
    header = table.unit_of("value") or unit_in_name(table.name("value"))
    if not table.has("unit"):
        return np.broadcast_to(np.array(header, object), len(table))
    header = _stated_unit(table, "value")
    for cell in table.cells("unit"):
        if header and conversion(cell, header) != (1, 0):
            warn(
                f"{table.source}: {table.name('value')!r} is said to be in {header}, but "
                f"{table.name('unit')!r} has {cell!r}. The second is believed."
            )
    return table.each("unit", lambda cell: cell or header, object)


def _limit_columns(table: Table) -> list[str]:
    roles = [role for role in ("limit", "quantitation_limit") if role in table.roles]
    return [*roles, *table.further.get("limit", ())]


def _limits(table: Table, name: str, reported: Array) -> tuple[Array, Array]:
    """And their units, which are the results' unless others are stated."""
    limits = table.parse_numbers(name)
    if np.isnan(limits).any() and table.column(name).dtype.kind not in "fiu":
        limits = table.parse(table.text(name).str.lstrip("< "))
    if name in table.roles:
        table.require_numbers(name, limits)
    limits[np.isin(limits, table.sentinels) | np.isinf(limits)] = np.nan
    own = _stated_unit(table, name)
    units = np.full(len(table), own, object) if own else reported
    for column in table.further.get("unit of the limit", ())[:1]:
        units = np.where(table.missing(column), units, table.text(column))
    return limits, units


def _check_limits(table: Table, lacking: Array) -> None:
    """Where a file gives limits and misses a few, the rest of it is still of use."""
    if not table.further.get("limit"):
        remedy = f"Write it as <5, or name the limits' column with {setting('columns', 'limit')}."
        table.refuse(lacking, "value", f"is a non-detect with no limit. {remedy}")
    elif lacking.any():
        warn(
            f"{table.source}: {count_rows(table.rows[lacking])} of non-detects have no limit. "
            "They are left out, which makes the map too high there: fill in their limits."
        )


def check_one_constituent(table: Table) -> None:
    if table.has("constituent"):
        chosen = {key(table.name(name)) for name in table.options.filter}
        names = sorted(set(map(key, table.distinct("constituent")[1])) - {""})
        if len(names) > 1 and key(table.name("constituent")) not in chosen:
            remedy = setting("filter", table.name("constituent"), names[0])
            raise InputError(
                f"{table.source} holds several constituents: {listing(names, 20)}. "
                f"Choose one with a filter, such as {remedy}."
            )


def _earliest_unit(table: Table, units: Array, used: Array, times: Array) -> str:
    stated = used & (units != "")
    if not stated.any():
        return ""
    earliest = stated & ~(times > pd.Series(times[stated]).min())
    tied = sorted(pd.unique(units[earliest]))
    if usual_role(table.name("unit")) == "unit" or "unit" in table.options.columns:
        return str(tied[0])  # thresholds that were written for version 1.0 count on this
    return str(min(tied, key=lambda unit: parse_unit(unit).scale))


def _converted(
    table: Table, values: Array, units: Array, used: Array, target: str
) -> tuple[Array, Array]:
    """The values in the `target` unit, and the factor that each took."""
    factors = np.ones(len(table))
    values = values.copy()
    column = "unit" if table.has("unit") else "value"
    codes, names = pd.factorize(units)
    changed = False
    for number, unit in enumerate(names):
        rows = used & (codes == number)
        found = conversion(unit, target) if unit and target else (1.0, 0.0)
        if found is None:
            remedy = f"is in {unit}, and cannot be converted to {target!r}."
            table.refuse(rows, column, f"{remedy} Correct it, or select rows with a filter.")
        elif found != (1, 0) and rows.any():
            factors[rows] = found[0]
            # Rounded, so that 0.007 mg/l and 7 ug/l are one number.
            values[rows] = [float(f"{v:.14g}") for v in values[rows] * found[0] + found[1]]
            changed = True
    if changed:
        problem = "is empty" if table.has("unit") else "has no unit"
        table.refuse(
            used & (units == ""), column, f"{problem}, and the other rows differ. Fill it in."
        )
    return values, factors
