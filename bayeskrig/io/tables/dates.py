"""The time column: numbers, or dates in the ways that people write them."""

import numpy as np
import pandas as pd

from bayeskrig.errors import InputError, warn
from bayeskrig.io.sheets.words import CLOCK, MONTHS
from bayeskrig.io.tables.columns import bare
from bayeskrig.io.tables.table import Table
from bayeskrig.options.spelling import setting
from blackbox.contract import Array
from blackbox.errors import nearest_hint

_STYLES = ("day-first", "month-first", "serial", "number")
_DAYS_TO_1904 = 1462
_REST = rf"(?:[t ,]+{CLOCK})?"
_SHAPE = (
    rf"^(\d{{1,4}}|[a-z]{{3,9}})[-/. ]+(\d{{1,2}}|[a-z]{{3,9}})(?:[-/., ]+(\d{{1,4}}))?{_REST}$"
)


def parse_times(table: Table) -> Array:
    """Floats, or datetime64 in UTC. NaN or NaT where a cell is empty."""
    style = table.options.dates
    if style is not None and style not in _STYLES:
        raise InputError(f"unknown dates {style!r}. {nearest_hint(style, _STYLES)}")
    column = table.column("time")
    if pd.api.types.is_datetime64_any_dtype(column):
        return _in_utc(table, column)
    if pd.api.types.is_numeric_dtype(column):
        return _from_numbers(table)
    codes = table.distinct("time")[0]
    once = table.only(["time"])[np.flatnonzero(~pd.Series(codes).duplicated())]
    given = ~once.missing("time")
    numeric = np.isfinite(once.parse_numbers("time"))
    if style in ("serial", "number") or 2 * numeric[codes].sum() >= given[codes].sum():
        return np.asarray(_from_numbers(once)[codes])
    return np.asarray(_from_text(once, given)[codes])


def _from_numbers(table: Table) -> Array:
    """Under a header that says date, these are Excel's days since 1899, or like 20240331."""
    numbers, style = table.numbers("time"), table.options.dates
    known, dated = numbers[~np.isnan(numbers)], "date" in bare(table.name("time"))
    if not (style or dated) and len(known) and 30_000 < known.min() <= known.max() < 55_000:
        warn(
            f"{table.source}: the times look like Excel dates, but are read as plain numbers. "
            f'Set {setting("dates", value="serial")} or "number" to say which they are.'
        )
    if style == "number" or not (dated or style == "serial") or not len(known):
        return numbers
    if style != "serial" and ((known > 1e7) & (known < 3e7)).all():
        text = table.text("time").str.replace(
            r"^(\d{4})(\d\d)(\d\d)(\.0)?$", r"\1-\2-\3", regex=True
        )
        return _from_text(table.with_columns(time=text), ~np.isnan(numbers))
    table.refuse(
        (numbers < (61 if style else 10_000)) | (numbers > 100_000),
        "time",
        "is no likely Excel date. If the times are plain numbers, set "
        f"{setting('dates', value='number')}.",
    )
    days = numbers + _DAYS_TO_1904 * table.stated.from_1904
    seconds = pd.to_timedelta(pd.Series(np.round(days * 86400)), unit="s")
    return _in_utc(table, pd.Timestamp("1899-12-30") + seconds)


def _from_text(table: Table, given: Array) -> Array:
    codes, cells = table.distinct("time")
    parts = pd.Series(cells, dtype=object).str.lower().str.extract(_SHAPE).fillna("")
    parts = parts.iloc[codes].reset_index(drop=True)
    a, b, c, hour, minute, second, half, zone = (parts[i].astype(str) for i in range(8))
    first, middle, last = (_number(part) for part in (a, b, c))
    year_first = np.asarray(a.str.fullmatch(r"\d{4}"))
    numeric = given & ~year_first & np.asarray(a.str.isdigit() & b.str.isdigit())
    month_first = np.asarray(a.str.isalpha()) | (
        numeric & _month_first(table, numeric, first, middle, last)
    )
    year = np.where(
        year_first, first, np.where(last < 100, last + np.where(last < 69, 2000, 1900), last)
    )
    month = np.where(month_first, first, middle)
    day = np.where(year_first, np.where(c == "", 1, last), np.where(month_first, middle, first))
    hours = np.nan_to_num(_number(hour))
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "pm"))
    seconds = (
        3600 * hours + 60 * np.nan_to_num(_number(minute)) + np.nan_to_num(_number(second.str[1:]))
    )
    days = pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce")
    table.refuse(
        given & (days.isna().to_numpy() | (seconds > 86400) | (_number(minute) > 59)),
        "time",
        "is not a date. Write dates as 2024-03-31 or 2024-03-31T14:00.",
    )
    local = days + pd.to_timedelta(np.round(seconds * 1e6), unit="us")
    zoned, digits = np.asarray(zone != ""), zone.str.replace(r"\D", "", regex=True)
    if zoned.any() and table.options.timezone is None:
        remedy = f"has no time zone, but other rows do. Add one, or use {setting('timezone')}."
        table.refuse(given & ~zoned, "time", remedy)
    minutes = 60 * np.nan_to_num(_number(digits.str[:2])) + np.nan_to_num(_number(digits.str[2:]))
    shifted = local - pd.to_timedelta(
        np.where(zone.str.startswith("-"), -minutes, minutes), unit="m"
    )
    return np.where(zoned, np.asarray(shifted, "datetime64[us]"), _in_utc(table, local.mask(zoned)))


def _number(text: pd.Series) -> Array:
    """A month's name counts as its number."""
    months = text.str[:3].map({name: i for i, name in enumerate(MONTHS, 1)})
    return np.asarray(pd.to_numeric(text, errors="coerce").fillna(months), float)


def _month_first(table: Table, numeric: Array, first: Array, middle: Array, last: Array) -> bool:
    if table.options.dates is not None:
        return table.options.dates == "month-first"
    remedy = f'Set {setting("dates", value="day-first")} or "month-first".'
    table.refuse(numeric & (last < 100), "time", f"has a short year, and no clear order. {remedy}")
    days_lead, months_lead = numeric & (first > 12), numeric & (middle > 12)
    if days_lead.any():
        table.refuse(months_lead, "time", "has its month first, but other rows have the day first.")
    elif not months_lead.any():
        table.refuse(numeric & (first != middle), "time", f"could be day or month first. {remedy}")
    return bool(months_lead.any())


def _in_utc(table: Table, times: pd.Series) -> Array:
    zone = table.options.timezone
    if times.dt.tz is None and zone is not None:
        try:
            placed = times.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"unknown timezone {zone!r}. Use a name such as 'Europe/Paris'."
            ) from None
        lost = np.asarray(placed.isna() & times.notna())
        table.refuse(lost, "time", "falls where the clocks change. Add its offset, such as +01:00.")
        times = placed
    return np.asarray(pd.to_datetime(times, utc=True).dt.tz_localize(None), "datetime64[us]")


def in_rounds(times: Array, length: float) -> Array:
    """Each time moved to the last of its round, so that no map uses a later reading."""
    if not 0 <= length < np.inf:
        raise InputError(f"round is a number of days, and cannot be {length}")
    span = np.timedelta64(round(length * 86400), "s") if times.dtype.kind == "M" else length
    known = ~np.isnan(times)
    distinct, position = np.unique(times[known], return_inverse=True)
    ends = np.searchsorted(distinct, distinct + span, "right")
    start = 0
    while start < len(distinct):
        distinct[start : ends[start]] = distinct[ends[start] - 1]
        start = ends[start]
    moved = times.copy()
    moved[known] = distinct[position]
    return moved
