"""Times as users give them, numbers or dates, and as a model sees them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig.errors import InputError
from bayeskrig.io.tables import ABSENT, Table, as_table
from blackbox.contract import Array, nearest_hint

_SECONDS = {
    "second": 1,
    "minute": 60,
    "hour": 3600,
    "day": 86400,
    "week": 7 * 86400,
    "month": 2629800,
    "year": 31557600,
}
_ISO = r"\d{4}-\d\d(-\d\d([T ].*)?)?"
_ZONE = r"[T ]\d.*(?:Z|[+-]\d\d(?::?\d\d)?)$"


def is_dates(times: Array) -> bool:
    return times.dtype.kind == "M"


def read_times(table: Table, required: bool = False) -> Array:
    """Floats, or datetime64 in UTC. NaN or NaT where a cell is empty, if that is allowed."""
    times = _parse(table, "time")
    table.refuse(np.isnan(times) & required, "time", ABSENT)
    return times


def _parse(table: Table, name: str) -> Array:
    column = table.column(name)
    if not pd.api.types.is_datetime64_any_dtype(column):
        text, given = table.text(name), ~table.missing(name)
        if np.isfinite(table.parse_numbers(name)).sum() * 2 >= given.sum():
            return table.numbers(name)
        iso = text.str.fullmatch(_ISO)
        column = pd.to_datetime(text.where(iso), format="ISO8601", utc=True, errors="coerce")
        table.refuse(
            given & column.isna().to_numpy(),
            name,
            "is not an ISO date. Write dates as 2024-03-31 or 2024-03-31T14:00.",
        )
        zoned = text.str.contains(_ZONE).to_numpy()
        if zoned.any():
            table.refuse(given & ~zoned, name, "has no time zone, but other rows do. Add one.")
    return np.asarray(pd.to_datetime(column, utc=True).dt.tz_localize(None), "datetime64[us]")


def as_times(values: Any, what: str) -> Array:
    return read_times(as_table({"time": list(values)}, what), required=True)


def same_kind(
    times: Array, observed: Array, what: str, where: str = "of the observations"
) -> Array:
    """The times, checked against the observed ones and snapped to those that they equal."""
    if is_dates(times) != is_dates(observed):
        kind = "dates" if is_dates(observed) else "numbers"
        raise InputError(f"{what} must be given as {kind}, like the times {where}")
    if is_dates(times):
        return times
    known = np.unique(observed)
    tolerance = 1e-9 * (np.diff(known).min() if len(known) > 1 else 0)
    nearest = known[np.minimum(np.searchsorted(known, times - tolerance), len(known) - 1)]
    return np.where(np.abs(nearest - times) <= tolerance, nearest, times)


def label(time: Any) -> str:
    if isinstance(time, np.datetime64):
        return str(np.datetime_as_string(time, unit="auto"))
    return f"{time:.12g}"


@dataclass(frozen=True)
class Clock:
    """Numbers reach the model unchanged. Dates become the number of `unit`s since `origin`."""

    origin: Any
    unit: str = "day"

    def __post_init__(self) -> None:
        if self.unit.lower().removesuffix("s") not in _SECONDS:
            raise InputError(
                f"unknown time_unit {self.unit!r}. {nearest_hint(self.unit, _SECONDS)}"
            )

    def __call__(self, times: Array) -> Array:
        if not is_dates(times):
            return times
        unit = np.timedelta64(_SECONDS[self.unit.lower().removesuffix("s")], "s")
        return np.asarray((times - self.origin) / unit)
