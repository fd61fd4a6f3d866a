"""A result's charts over time, and its calibration."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from bayeskrig.report.maps import literal, unit_of
from bayeskrig.report.words import readings_of

BLUE, ORANGE = "#0072b2", "#d55e00"


def band(axes: Axes, time: Any, low: Any, middle: Any, high: Any) -> None:
    time = np.asarray(time)
    if len(np.unique(time)) > 1:
        axes.fill_between(
            time, low, high, color=BLUE, alpha=0.25, linewidth=0, label="90% interval"
        )
        axes.plot(time, middle, color=BLUE, linewidth=1.4, label="estimate")
    else:
        axes.vlines(time, low, high, BLUE, alpha=0.25, linewidth=8, label="90% interval")
        axes.plot(time, middle, "_", color=BLUE, markersize=12, label="estimate")
    if time.dtype.kind == "M":
        locator = AutoDateLocator(minticks=2, maxticks=7)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    else:
        axes.set_xlabel("time", fontsize=8)
    axes.tick_params(labelsize=8)


def series(result: xr.DataTree, rows: pd.DataFrame, axes: Axes) -> None:
    """One site's readings, over the map's estimate there."""
    band(axes, rows["time"], rows["q05"], rows.get("q50", rows["mean"]), rows["q95"])
    kinds: list[tuple[Any, str, dict[str, Any]]] = [
        (~rows["nondetect"], "reading", {"marker": "o", "color": "black", "markersize": 3.5}),
        (
            rows["nondetect"],
            "below this limit",
            {"marker": "v", "color": "black", "fillstyle": "none"},
        ),
        (rows["outlier"], "flagged", {"marker": "x", "color": ORANGE, "markersize": 10}),
    ]
    for chosen, label, style in kinds:
        axes.plot(rows["time"][chosen], rows["value"][chosen], linestyle="", label=label, **style)
    if "threshold" in result.attrs:
        axes.axhline(
            result.attrs["threshold"], color=ORANGE, linestyle="--", linewidth=1, label="threshold"
        )
    if result.attrs.get("transform") == 0:
        axes.set_yscale("log")
        axes.set_ylim(
            *np.clip(axes.get_ylim(), rows["value"].min() / 300, rows["value"].max() * 300)
        )
        axes.tick_params(which="minor", labelleft=False)
    axes.set_title(literal(rows["site"].iloc[0])[:40], fontsize=10)
    axes.set_ylabel(unit_of(result), fontsize=8)


def course(result: xr.DataTree, readings: pd.DataFrame, axes: Axes) -> None:
    """A variable that is one number, at every time."""
    maps = result.to_dataset()
    band(axes, maps["time"], maps["q05"], maps.get("q50", maps["mean"]), maps["q95"])
    axes.plot(readings["time"], readings["value"], "o", color="black", markersize=3.5)
    axes.set_ylabel(unit_of(result), fontsize=8)


def parameter(result: xr.DataTree, name: str, axes: Axes) -> None:
    draws = result["posterior"].to_dataset()[name]
    pooled = draws.values.reshape(-1, *draws.shape[2:])
    if "time" not in draws.dims:
        axes.hist(pooled, 25 if np.ptp(pooled) else 1, color=BLUE, alpha=0.6)
        axes.set(yticks=[], xlabel=literal(name))
        return
    low, middle, high = np.quantile(pooled, [0.05, 0.5, 0.95], axis=0)
    band(axes, draws["time"], low, middle, high)
    axes.set_title(literal(name), fontsize=10)


def variogram(curves: xr.Dataset, axes: Axes) -> None:
    """The estimates, with an area that grows with their pairs, over the model's band."""
    curves = curves.isel(bin=curves["pairs"].values > 0)
    distance, pairs = curves["distance"], curves["pairs"].values
    axes.fill_between(
        distance, curves["q05"], curves["q95"], color=BLUE, alpha=0.25, lw=0, label="model, 90%"
    )
    axes.plot(distance, curves["q50"], color=BLUE, linewidth=1.4)
    size = 8 + 50 * pairs / pairs.max(initial=1)
    axes.scatter(distance, curves["classical"], size, "black", label="readings")
    axes.scatter(distance, curves["robust"], size, ORANGE, marker="+", label="robust")
    axes.set(xlabel="distance", ylabel="semivariance", xlim=(0, None), ylim=(0, None))
    axes.set_title(f"time lag {float(curves['lag']):g}" if "lag" in curves else "", fontsize=10)
    axes.legend(frameon=False, fontsize=8)


def variograms(result: xr.DataTree, index: int | None = None) -> list[xr.Dataset]:
    """One for each time lag; or that of one time, by default the last that has one."""
    if "variogram" not in result.children:
        return []
    curves = result.children["variogram"].to_dataset(inherit=False)
    if "lag" in curves.dims:
        return [curves.isel(lag=k) for k in range(curves.sizes["lag"])]
    if "time" in curves.dims:
        made = np.flatnonzero(curves["pairs"].notnull().any("bin"))
        curves = curves.isel(time=made[-1] if index is None else index)
    return [curves]


def total(result: xr.DataTree, name: str, axes: Axes) -> None:
    maps = result.to_dataset()
    band(axes, maps.coords.get("time", 0), maps[f"{name}_q05"], maps[name], maps[f"{name}_q95"])
    axes.set_title(
        "Area above the threshold" if name == "exceeded_area" else "Total over the area",
        fontsize=10,
    )
    axes.set_ylabel(literal(maps[name].attrs["units"]), fontsize=9)
    if name == "total" and maps.attrs.get("transform") == 0:
        axes.set_yscale("log")


def coverage(result: xr.DataTree, levels: Any) -> Any:
    """The share of readings inside each central forecast interval, or None with no forecasts.

    A non-detect counts by its chance of being inside.
    """
    table = readings_of(result)
    if "forecast_probability" not in table or table["forecast_probability"].isna().all():
        return None
    table = table.dropna(subset="forecast_probability")
    p, below = (
        table["forecast_probability"].to_numpy()[:, None],
        table["nondetect"].to_numpy()[:, None],
    )
    low, high = (1 - np.asarray(levels)) / 2, (1 + np.asarray(levels)) / 2
    partly = (np.clip(p, low, high) - low) / np.maximum(p, 1e-300)
    return np.where(below, partly, (low <= p) & (p <= high)).mean(axis=0)


def calibration(result: xr.DataTree, axes: Axes) -> None:
    levels = np.linspace(0.05, 0.95, 19)
    axes.plot([0, 1], [0, 1], color="0.5", linestyle="--", linewidth=1, label="honest")
    axes.plot(levels, coverage(result, levels), "o-", color=BLUE, markersize=3, label="this run")
    axes.set(xlabel="stated chance of the interval", ylabel="share of readings inside it", aspect=1)
    axes.legend(frameon=False)
