"""The table of each well's status and trend."""

from typing import Any

import numpy as np
import pandas as pd

from bayeskrig.decide.trends import FEWEST, Line, fit_line, mann_kendall, verdict
from bayeskrig.site.constituents import Constituent
from blackbox.contract import Array

RECENT = 8  # sampling dates, the fewest that the US EPA's guidance of 2009 asks of a trend test
_YEAR = np.timedelta64(31_557_600, "s")
_HORIZON = 100  # years, or spans of the record if the times are plain numbers
_LEVELS = {"": 0.5, "_q05": 0.05, "_q95": 0.95}
COLUMNS = (
    *("site", "constituent", "aquifer", "trend", "rate", "rate_q05", "rate_q95", "rate_unit"),
    *("half_life", "half_life_q05", "half_life_q95", "mann_kendall_s", "mann_kendall_p"),
    *("recent_trend", "recent_rate", "recent_rate_q05", "recent_rate_q95"),
    *("recent_half_life", "recent_half_life_q05", "recent_half_life_q95"),
    *("recent_mann_kendall_s", "recent_mann_kendall_p"),
    *("status", "current", "last_time", "last_value", "last_nondetect", "unit", "limit"),
    *("meets_limit", "meets_limit_q05", "meets_limit_q95", "readings", "nondetects", "level"),
)


def trends_of(constituent: Constituent) -> list[dict[str, Any]]:
    """Concentrations change by a factor, so their rate is that of the natural log.

    A well is current if it was read in the last quarter of the record: one to three years.
    """
    logs = constituent.kind == "concentration"
    scale = 1.0 if logs else float(constituent.rows["value"].std(ddof=0)) or 1.0
    times = constituent.rows["time"]
    lately = (times.max() - times.min()) / 4
    if times.dtype.kind == "M":
        lately = min(max(lately, _YEAR), 3 * _YEAR)
    return [
        _row(constituent, str(site), _by_date(rows, logs), scale)
        | {"current": bool(rows["time"].max() >= times.max() - lately)}
        for site, rows in constituent.rows.groupby("site")
    ]


def _by_date(rows: pd.DataFrame, logs: bool) -> pd.DataFrame:
    """Samples of one day are one reading: the mean of those detected, or else the lowest limit."""
    days = rows["time"].dt.floor("D") if rows["time"].dtype.kind == "M" else rows["time"]
    rows = rows.assign(time=days, scaled=np.log(rows["value"]) if logs else rows["value"])
    detected = rows[~rows["nondetect"]].groupby("time")
    every = rows.groupby("time")
    found = pd.DataFrame({"nondetect": every["nondetect"].all()})
    found["scaled"] = detected["scaled"].mean().reindex(found.index).fillna(every["scaled"].min())
    found["value"] = detected["value"].max().reindex(found.index).fillna(every["value"].min())
    return found.reset_index()


def _row(constituent: Constituent, site: str, rows: pd.DataFrame, scale: float) -> dict[str, Any]:
    logs = constituent.kind == "concentration"
    dated = rows["time"].dtype.kind == "M"
    times = rows["time"].to_numpy()
    years = (times - times[-1]) / _YEAR if dated else times - times[-1]
    values = rows["scaled"].to_numpy()
    below = rows["nondetect"].to_numpy()
    per = "per year" if dated else "per unit of time"
    found: dict[str, Any] = {
        "site": site,
        "constituent": constituent.name,
        "aquifer": constituent.aquifer,
        "rate_unit": f"{'natural log' if logs else constituent.unit} {per}".strip(),
        "status": _status(rows["value"].iloc[-1], below[-1], constituent.limit),
        "last_time": rows["time"].iloc[-1],
        "last_value": rows["value"].iloc[-1],
        "last_nondetect": bool(below[-1]),
        "unit": constituent.unit,
        "limit": constituent.limit,
        "readings": len(rows),
        "nondetects": int(below.sum()),
    }
    lines: dict[str, Line | None] = {}
    for prefix, part in (("", slice(None)), ("recent_", slice(-RECENT, None))):
        same = prefix and len(rows) <= RECENT
        line = lines[""] if same else fit_line(years[part], values[part], below[part], scale)
        lines[prefix] = line
        # A factor of 2 is small for a concentration, and so is half the spread between wells.
        small = np.log(2) if logs else scale / 2
        own = {"trend": verdict(line, -years[part][0], small), **_rates(line, logs)}
        if len(years[part]) >= FEWEST:
            own["mann_kendall_s"], own["mann_kendall_p"] = mann_kendall(values[part], below[part])
        found |= {prefix + name: value for name, value in own.items()}
    if whole := lines[""]:
        found["level"] = (np.exp if logs else float)(np.median(whole.level))
    # The recent trend says more of the future, where it is clear.
    prefix = "recent_" if found["recent_trend"] in ("rising", "falling") else ""
    falling = lines[prefix] if found[prefix + "trend"] == "falling" else None
    if falling and found["status"] == "exceeds" and constituent.limit is not None:
        target = np.log(constituent.limit) if logs else constituent.limit
        found |= _crossing(falling, target, times[-1], _HORIZON * (1 if dated else -years[0]))
    return found


def _status(value: float, below: bool, limit: float | None) -> str:
    if below:
        return "not detected" if limit is None or value <= limit else "detection limit too high"
    if limit is None:
        return "detected"
    return "exceeds" if value > limit else "within limit"


def _rates(line: Line | None, logs: bool) -> dict[str, Any]:
    """A half-life is infinite where the rate is not negative."""
    if line is None:
        return {}
    rates = {end: float(np.quantile(line.slope, level)) for end, level in _LEVELS.items()}
    found = {f"rate{end}": rate for end, rate in rates.items()}
    if logs and rates[""] < 0:
        found |= {f"half_life{e}": -np.log(2) / r if r < 0 else np.inf for e, r in rates.items()}
    return found


def _crossing(line: Line, target: float, last: Array, horizon: float) -> dict[str, Any]:
    """When the line gets there, if it goes on. Past the horizon no time is given."""
    waits = np.where(line.slope < 0, np.maximum((target - line.level) / line.slope, 0), np.inf)
    found = {}
    for end, level in _LEVELS.items():
        wait = np.quantile(waits, level, method="lower")
        if wait <= horizon:
            dated = last.dtype.kind == "M"
            found[f"meets_limit{end}"] = (
                pd.Timestamp(last + wait * _YEAR).floor("D") if dated else last + wait
            )
    return found
