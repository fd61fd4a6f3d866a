"""What the page's script needs to draw one result: its maps as pixels, and its sites' series."""

import base64
import json
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig.errors import InputError
from bayeskrig.io.gis.backdrops import Backdrop
from bayeskrig.io.gis.plans import Plans, plans_of, resampled
from bayeskrig.report.maps import MOST_DRAWN, axis_label, time_title
from bayeskrig.report.summary import checks_of
from bayeskrig.report.surfaces import SurfaceView
from bayeskrig.report.words import natural, readings_of
from blackbox.contract import Array

VALUES = 2_000_000  # in all the maps of a page, which then take 5 MB
_MOST_TIMES = 120
_MOST_LAYERS = 12
_FEWEST_PIXELS = 2500
_MOST_PIXELS = 40_000
_MOST_READINGS = 40_000
_MOST_READ = 4_000_000  # values of one map, at once
_BLANK = 65535


def view_of(result: xr.DataTree, name: str, budget: int) -> dict[str, Any]:
    """With about `budget` values in its maps. Times are thinned first, and then pixels."""
    maps = result.to_dataset()
    readings = readings_of(result)
    log = maps.attrs.get("transform") == 0
    # Under a log the mean is ruled by its tail, so the median is the estimate.
    quantities = {"middle": "q50" if log else "mean", "low": "q05", "high": "q95"}
    quantities |= {own: own for own in ("sd", "exceedance", "model_error") if own in maps}
    if log:
        del quantities["sd"]
    timed = "time" in maps["mean"].dims
    layers = min(maps.sizes.get("z", maps.sizes.get("layer", 1)), _MOST_LAYERS)
    room = budget // (len(quantities) * layers)
    shown, opening = _times_shown(maps, readings, room // _FEWEST_PIXELS) if timed else ([0], 0)
    maps = maps.isel(time=shown) if timed else maps
    pixels = int(np.clip(room // len(shown), _FEWEST_PIXELS, _MOST_PIXELS))
    surface = _surface(maps)
    frames = {role: _in_batches(maps, own, surface, pixels) for role, own in quantities.items()}
    shape, plans = frames["middle"]
    captions = [axis_label(maps[axis]) if axis in maps.coords else "" for axis in "xy"]
    return {
        "name": name,
        "unit": maps["mean"].attrs.get("units", ""),
        "log": bool(log),
        "median": quantities["middle"] == "q50",
        "limit": maps.attrs.get("threshold"),
        "shape": shape,
        "x": rounded(plans.x, 10),
        "y": rounded(plans.y, 10),
        "captions": surface.captions if surface else captions,
        "degrees": maps["x"].attrs.get("units") == "degrees_east",
        "lengthUnit": maps["x"].attrs.get("units", ""),
        "times": [time_title(result, k) if timed else "" for k in shown],
        "when": as_numbers(maps["time"].values) if timed else [0],
        "dates": bool(timed and maps["time"].dtype.kind == "M"),
        "opening": opening,
        "layers": _layer_names(plans, len(shown)),
        "maps": {
            role: _packed(own.values, log and role in ("middle", "low", "high"))
            for role, (_, own) in frames.items()
        },
        "outline": json.loads(maps.attrs.get("outline", "[]")),
        "sites": sites_of(readings, quantities["middle"], surface),
        "checks": _checks(result),
    }


def _times_shown(maps: xr.Dataset, readings: pd.DataFrame, most: int) -> tuple[list[int], int]:
    """Their positions, and which of them the page opens on: that of the last readings."""
    times = maps["time"].values
    count = int(np.clip(most, 2, _MOST_TIMES))
    last = int(np.sum(times <= readings["time"].max())) - 1 if len(readings) else len(times) - 1
    shown = np.union1d(np.linspace(0, len(times) - 1, count).round().astype(int), last)
    return shown.tolist(), int(np.searchsorted(shown, last))


def _surface(maps: xr.Dataset) -> SurfaceView | None:
    if "triangles" not in maps or "z" not in maps.coords:
        return None
    return SurfaceView(np.column_stack([maps[axis] for axis in "xyz"]), maps["triangles"].values)


def _in_batches(
    maps: xr.Dataset, name: str, surface: SurfaceView | None, pixels: int
) -> tuple[str, Plans]:
    """The frames of a few times at once, since the maps may be larger than memory."""
    times = maps[name].sizes.get("time", 1)
    step = max(_MOST_READ * times // maps[name].size, 1)
    frames = []
    for first in range(0, times, step):
        batch = maps.isel(time=slice(first, first + step), missing_dims="ignore")
        shape, plans = _frames(batch, name, surface, pixels)
        frames.append(replace(plans, values=plans.values.copy()))  # a view would hold the whole
    labels = [label for own in frames for label in own.labels]
    return shape, Plans(plans.x, plans.y, np.concatenate([own.values for own in frames]), labels)


def _frames(
    maps: xr.Dataset, name: str, surface: SurfaceView | None, pixels: int
) -> tuple[str, Plans]:
    """A "plan" of pixels; or else "dots" at its nodes, or a "line" along x."""
    for layer in {"z", "layer"} & set(maps[name].dims):
        maps = maps.isel({layer: slice(None, None, -(-maps.sizes[layer] // _MOST_LAYERS))})
    values = maps[name].values.reshape(maps[name].sizes.get("time", 1), -1)
    if surface is not None:
        numbers, places = surface.visible(np.column_stack([maps[axis] for axis in "xyz"]))
        with suppress(InputError):
            return "plan", resampled(places, None, values[:, numbers], [], pixels)
    with suppress(InputError):
        plans = plans_of(maps, name, pixels)
        step = max(int(np.sqrt(plans.values[0].size / pixels) + 0.8), 1)
        every = slice(None, None, step)
        return "plan", Plans(
            plans.x[every], plans.y[every], plans.values[:, every, every], plans.labels
        )
    one = maps[name].isel(time=0, missing_dims="ignore")
    x, y = (
        maps[axis].broadcast_like(one).transpose(*one.dims).values.ravel()
        if axis in maps.coords
        else np.zeros(one.size)
        for axis in "xy"
    )
    kept = np.argsort(x, kind="stable")[:: -(-len(x) // pixels)]
    return "dots" if "y" in maps.coords else "line", Plans(x[kept], y[kept], values[:, kept], [])


def _layer_names(plans: Plans, times: int) -> list[str]:
    labels = plans.labels[: len(plans.labels) // times]
    names = [
        ", ".join(f"{d} = {own}" for d, own in label.items() if d != "time") for label in labels
    ]
    return names or [""]


def _packed(values: Array, log: bool) -> dict[str, Any]:
    """Two bytes each, evenly between the least and the greatest."""
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.log(values) if log else values
    known = np.isfinite(values)
    low, high = (values[known].min(), values[known].max()) if known.any() else (0, 0)
    step = (high - low) / (_BLANK - 1) or 1
    codes = np.where(known, np.round((values - low) / step), _BLANK).astype("<u2")
    data = base64.b64encode(codes.tobytes()).decode()
    return {"low": float(low), "step": float(step), "log": bool(log), "data": data}


def rounded(values: Any, digits: int = 5) -> list[float | None]:
    numbers = np.asarray(values, float).tolist()
    return [float(f"{own:.{digits}g}") if np.isfinite(own) else None for own in numbers]


def as_numbers(times: Any) -> list[Any]:
    """Dates become milliseconds since 1970, as a browser counts them."""
    times = np.asarray(times)
    return list(
        (times.astype("datetime64[ms]").astype(int) if times.dtype.kind == "M" else times).tolist()
    )


def sites_of(
    readings: pd.DataFrame, middle: str, surface: SurfaceView | None = None
) -> list[dict[str, Any]]:
    """Pixels are no sites. Of very many readings, the latest are kept."""
    if readings["site"].nunique() > MOST_DRAWN:
        return []
    sites = []
    for name, rows in readings.tail(_MOST_READINGS).groupby("site"):
        places = rows.iloc[-1:].reindex(columns=["x", "y"], fill_value=0).to_numpy(float)
        if surface is not None:
            places = surface.place(rows.iloc[-1:][["x", "y", "z"]].to_numpy(float))
        doubted = rows.reindex(columns=["outlier", "fault"], fill_value=0).astype(bool).any(axis=1)
        site = {
            "name": name,
            "places": [rounded(own, 10) for own in places],
            "time": as_numbers(rows["time"]),
            "value": rounded(rows["value"], 8),
            "below": rows["nondetect"].astype(int).tolist(),
            "flagged": np.flatnonzero(doubted).tolist(),
        }
        if middle in rows:
            once = rows.drop_duplicates("time")
            site["band"] = {"time": as_numbers(once["time"])}
            site["band"] |= {
                r: rounded(once[n])
                for r, n in (("middle", middle), ("low", "q05"), ("high", "q95"))
            }
        sites.append(site)
    return sorted(sites, key=lambda site: natural(site["name"]))


def _checks(result: xr.DataTree) -> dict[str, Any] | None:
    checks = checks_of(result)
    if checks is None:
        return None
    found: dict[str, Any] = {name: rounded(checks[name], 4) for name in ("value", "q50")}
    flags = {"below": checks["nondetect"], "inside": checks["inside"] > 0}
    return (
        found
        | {"site": checks["site"].tolist()}
        | {n: own.astype(int).tolist() for n, own in flags.items()}
    )


def backdrop_of(backdrop: Backdrop | None) -> dict[str, Any] | None:
    if backdrop is None:
        return None
    picture = base64.b64encode(backdrop.picture).decode()
    return {
        "lines": [[rounded(point, 9) for point in line] for line in backdrop.lines],
        "picture": picture and f"data:image/jpeg;base64,{picture}",
        "bounds": backdrop.bounds,
    }
