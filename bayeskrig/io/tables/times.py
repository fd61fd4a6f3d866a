"""Times as users give them, numbers or dates, and as a model sees them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.io.tables.clocks import read_times
from bayeskrig.io.tables.reader import as_table
from bayeskrig.io.tables.table import Table
from blackbox.contract import Array
from blackbox.errors import nearest_hint

_SECONDS = {
    "second": 1,
    "minute": 60,
    "hour": 3600,
    "day": 86400,
    "week": 7 * 86400,
    "month": 2629800,
    "year": 31557600,
}


def is_dates(times: Array) -> bool:
    return times.dtype.kind == "M"


def as_times(values: Any, what: str, like: Table | None = None) -> Array:
    return read_times(as_table({"time": list(values)}, what, like), required=True)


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


def following(times: Array, interval: Any, count: int) -> Array:
    """So many after the last, at an interval. Months and years keep to the calendar."""
    steps = np.arange(1, count + 1)
    if is_dates(times):
        months = times.astype("datetime64[M]")
        if len(set(times - months)) == 1:
            return np.asarray(
                months[-1] + steps * np.diff(months).min() + (times - months)[0], times.dtype
            )
    later = times[-1] + steps * interval
    return np.asarray(later if is_dates(times) else [float(f"{time:.14g}") for time in later])


def label(time: Any) -> str:
    if isinstance(time, np.datetime64):
        return str(np.datetime_as_string(time, unit="auto"))
    return f"{time:.12g}"


@dataclass(frozen=True)
class Clock:
    """Numbers reach the model unchanged. Dates become the number of `unit`s since `origin`.

    If it is `relative`, numbers count from the origin too.
    """

    origin: Any
    unit: str = "day"
    relative: bool = False

    def __post_init__(self) -> None:
        if self.unit.lower().removesuffix("s") not in _SECONDS:
            raise InputError(
                f"unknown time_unit {self.unit!r}. {nearest_hint(self.unit, _SECONDS)}"
            )

    @property
    def seconds(self) -> int:
        """In one unit."""
        return _SECONDS[self.unit.lower().removesuffix("s")]

    def __call__(self, times: Array) -> Array:
        if not is_dates(times):
            return times - self.origin if self.relative else times
        return np.asarray((times - self.origin) / np.timedelta64(self.seconds, "s"))
