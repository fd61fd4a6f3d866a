"""Numbers, times and names, as a report writes them."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig.kriging.data import distinct_rows

_MOST_LISTED = 8


def number(value: float) -> str:
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if 100 <= abs(rounded) < 1e12 else f"{rounded:g}"


def chance(probability: float) -> str:
    """A few hundred draws cannot show that anything is certain."""
    return (
        "over 99%"
        if probability > 0.99
        else "under 1%"
        if probability < 0.01
        else f"{probability:.0%}"
    )


def time_label(time: Any) -> str:
    time = time.to_datetime64() if isinstance(time, pd.Timestamp) else time
    if isinstance(time, np.datetime64):
        return str(np.datetime_as_string(time, unit="auto")).replace("T", " ")
    return f"t = {time:g}"


def natural(name: str) -> list[str]:
    """So that MW2 comes before MW10."""
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def names(items: Iterable[str]) -> str:
    """Such as 'A, B and C'. A long list is cut short."""
    listed = sorted(set(items), key=natural)
    if len(listed) > _MOST_LISTED:
        listed = [*listed[: _MOST_LISTED - 1], f"{len(listed) - _MOST_LISTED + 1} more"]
    return " and ".join(filter(None, [", ".join(listed[:-1]), *listed[-1:]]))


def readings_of(result: xr.DataTree) -> pd.DataFrame:
    """One row for each reading. A site with no name is called by its coordinates."""
    table = result.children["sensors"].to_dataset(inherit=False).to_dataframe()
    table.columns = [str(name).removeprefix("reading_") for name in table]
    places = table.loc[table["site"] == "", [axis for axis in "xyz" if axis in table]]
    distinct, codes = distinct_rows(places.to_numpy(float))
    unnamed = np.array(["(" + ", ".join(f"{c:.8g}" for c in own) + ")" for own in distinct], object)
    sites = table["site"].to_numpy(dtype=object, copy=True)
    sites[sites == ""] = unnamed[codes]
    return table.assign(site=sites, time=table.get("time", 0))
