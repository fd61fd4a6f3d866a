"""The value column of a lab's table: non-detects, sentinels and units."""

import re

import numpy as np

from bayeskrig.errors import InputError, warn
from bayeskrig.io.tables.columns import bracketed, key
from bayeskrig.io.tables.table import Table
from bayeskrig.options.spelling import setting
from blackbox.contract import Array

SENTINELS = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999)
_WORDS = r"(?:n\.?d\.?|bdl|<\s*(?:lod|loq|dl|mdl|rl))"
_BELOW = rf"(?i)^(?:{_WORDS}?\s*\(?\s*<=?|{_WORDS}\s*\()\s*([^()\sa-df-z]+)\s*\)?$"
YES, NO = (
    {"1", "1.0", "true", "t", "yes", "y", "<", "nd"},
    {"0", "0.0", "false", "f", "no", "n", "="},
)
_QUALIFIERS = {"<", "u", "uj", "nd", "bdl"}
_GRAMS = {"pg": -12, "ng": -9, "ug": -6, "mcg": -6, "mg": -3, "g": 0, "kg": 3}
_PER = {"l": ("volume", 0), "dm3": ("volume", 0), "ml": ("volume", -3), "m3": ("volume", 3)}
_PER |= {"kg": ("mass", 0), "g": ("mass", -3)}


def read_values(table: Table) -> tuple[Array, Array]:
    """Values, NaN where there is none; and which are only an upper limit."""
    values, below = table.parse_numbers("value"), np.zeros(len(table), dtype=bool)
    if np.isnan(values).any():
        text = table.text("value")
        limits = table.parse(text.str.extract(_BELOW)[0].fillna("").astype(str))
        below = ~np.isnan(limits) | np.asarray(text.str.fullmatch(_WORDS, case=False))
        values = np.where(below, limits, values)
    table.require_numbers("value", np.where(below, 0, values))
    sentinels = SENTINELS if table.options.missing is None else table.options.missing
    values[np.isin(values, sentinels) | (np.abs(values) >= 1e30)] = np.nan

    flagged = np.zeros(len(table), dtype=bool)
    if table.has("qualifier"):
        flagged |= np.asarray(table.text("qualifier").map(key).isin(_QUALIFIERS))
    for role, means_below in (("nondetect", YES), ("detected", NO - {"="})):
        if table.has(role):
            flags = table.text(role).map(key)
            unclear = ~np.asarray(flags.isin(YES | NO)) & ~table.missing(role)
            table.refuse(unclear, role, "is neither yes nor no. Write 1 or 0.")
            flagged |= np.asarray(flags.isin(means_below))
    if table.has("limit"):
        limits = table.numbers("limit")
        use = (below & np.isnan(values)) | (flagged & ~below)
        values = np.where(use & ~np.isnan(limits), limits, values)
    below = below | flagged
    remedy = "is a non-detect with no limit. Write it as <5, or add a column named limit."
    table.refuse(below & np.isnan(values), "value", remedy)
    return values, below


def check_one_constituent(table: Table) -> None:
    if table.has("constituent"):
        chosen = {key(table.name(name)) for name in table.options.filter}
        names = sorted(set(table.text("constituent").map(key)) - {""})
        if len(names) > 1 and key(table.name("constituent")) not in chosen:
            raise InputError(
                f"{table.source} holds several constituents: {', '.join(names[:20])}. "
                f"Choose one with a filter, such as {setting('filter', 'constituent', names[0])}."
            )


def unit_factors(table: Table, used: Array, times: Array) -> tuple[Array, str]:
    """What each row is multiplied by to reach one unit, and that unit."""
    target, factors = table.options.units, np.ones(len(table))
    if table.has("unit"):
        units = table.text("unit").to_numpy(dtype=object)
    else:
        units = np.full(len(table), bracketed(table.name("value")).replace("value", ""), object)
    stated = used & (units != "")
    if not stated.any():
        return factors, target or ""
    target = target or min(units[stated & (times == times[stated].min())])
    goal = _parse_unit(target)
    for unit in sorted(set(units[stated])):
        (kind, power), rows = _parse_unit(unit), used & (units == unit)
        if kind != goal[0]:
            remedy = f"cannot be converted to {target!r}. Correct it, or select rows with a filter."
            table.refuse(rows, "unit" if table.has("unit") else "value", remedy)
        factors[rows] = 10.0 ** (power - goal[1])
    if (factors != 1).any():
        if table.has("unit"):
            table.refuse(used & ~stated, "unit", "is empty, and the other rows differ. Fill it in.")
        warn(f"{table.source}: converted {np.sum(factors != 1)} rows to {target}")
    return factors, target


def _parse_unit(unit: str) -> tuple[str, int]:
    """What it measures, and its power of ten. An unknown unit measures only itself."""
    plain = key(unit).translate(str.maketrans("µμ³⁻¹", "uu3-1", "^*"))
    plain = re.sub(r"[ .·]([a-z]+)-([13])$", lambda m: f"/{m[1]}{m[2].strip('1')}", plain)
    mass, _, per = plain.replace(" ", "").partition("/")
    if mass in _GRAMS and per in _PER:
        return _PER[per][0], _GRAMS[mass] - _PER[per][1]
    return f"only {plain}", 0
