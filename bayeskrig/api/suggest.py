"""Sensor placement, from a result."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special
from scipy.spatial import KDTree

from bayeskrig.decide.placement import choose, mean_variance, variance_without, wrong_area
from bayeskrig.errors import InputError
from bayeskrig.io.output.results import open_result
from bayeskrig.kriging.data import Readings, Sites, extent
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.kriging.problem import KrigingModel
from bayeskrig.kriging.solvers.choice import MANY_READINGS
from bayeskrig.kriging.transform import Transform
from bayeskrig.methods.setup import krige_with_fallback
from bayeskrig.options.checks import whole_number
from bayeskrig.report.parts import first_variable
from blackbox.contract import Array
from blackbox.domains.domain import on_sphere

_MOST_NODES = 1500


def suggest(
    result: xr.DataTree | str | os.PathLike[str], *, count: int = 5, threshold: float | None = None
) -> pd.DataFrame:
    """Say where to put the next sensors, and which of the present ones add least.

    The map's own sd is used, with the correlations of kriging its last readings.

    Args:
        result: What `assimilate` or `interpolate` returned, or its file or folder.
        count: How many new sites to choose. Each is the best given those before it.
        threshold: Choose the sites that most lower the area which is expected to be on the wrong
            side of this value. Their `gain` is then the share of that area.

    Returns:
        A row for each `new` site, best first, and then for each site that was last read, least
        useful first. `gain` is the share of the last map's mean variance that a site removes, on
        the transformed scale.

    Raises:
        InputError: If the result has no map to place sensors on.

    Examples:
        >>> import bayeskrig as bk
        >>> from bayeskrig.twins import make_twin
        >>> result = bk.interpolate(make_twin("sparse").table)  # simulated
        >>> sites = bk.suggest(result, count=2)
        >>> sites["new"].tolist()[:3]
        [True, True, False]
    """
    if isinstance(result, str | os.PathLike):
        result = open_result(result)
    if not isinstance(result, xr.DataTree) or "sensors" not in result.children:
        raise InputError("suggest needs the result of assimilate or interpolate, or its folder")
    result = first_variable(result)
    maps, sensors = result.to_dataset(), result.children["sensors"].to_dataset(inherit=False)
    if not sensors.sizes["reading"]:
        raise InputError("suggest needs readings of the first variable, which is the one it maps")
    if "node_area" not in maps:
        raise InputError("this result has no grid or mesh to put new sensors on")
    axes, skipped = [axis for axis in "xyz" if axis in maps.coords], np.zeros((0, 0))
    if "time" in maps.dims:
        skipped = _skipped(sensors, axes)
        last = sensors["reading_time"].values.max()
        maps = maps.sel(time=last)
        sensors = sensors.isel(reading=sensors["reading_time"].values == last)
    if sensors.sizes["reading"] > MANY_READINGS:
        raise InputError(f"suggest is for networks of up to {MANY_READINGS:,} readings at a time")
    table = maps[["q05", "q95", "node_area"]].to_dataframe().reset_index().dropna(subset="q05")
    share = min(_MOST_NODES / max(len(table), 1), 1)
    table = table.sample(frac=share, random_state=0).sort_index()
    points, areas = table[axes].to_numpy(float), table["node_area"].to_numpy() / share

    sites = np.column_stack([sensors[f"reading_{axis}"] for axis in axes])
    noise = sensors["noise"].values if "noise" in sensors else None
    readings = Readings(
        Sites.at(sites), sensors["value"].values, noise, sensors["nondetect"].values
    )
    transform = Transform.named(maps.attrs.get("transform")).suited_to(readings.values)
    embed: Any = on_sphere if maps["x"].attrs.get("units") == "degrees_east" else np.asarray
    model = KrigingModel(embed=embed, extent=extent(embed(points)))
    posterior = krige_with_fallback(
        replace(model, scale=1.0 if transform.exponent == 0 else None), transform.readings(readings)
    )
    covariance, weights, precision = _kriging_system(posterior, embed(points))

    low, high = (transform.forward(table[name].to_numpy()) for name in ("q05", "q95"))
    variance, own = ((high - low) / (2 * special.ndtri(0.95))) ** 2, np.diag(covariance)
    if (
        not variance.any()
        or own.min() <= 0
        or (posterior.problem.constant and not readings.below.any())
    ):
        raise InputError("the last map has no uncertainty for a sensor to remove")
    factor = np.sqrt(variance / own)
    loss = mean_variance(variance, areas)
    if threshold is not None:
        loss = wrong_area(
            (low + high) / 2 - transform.forward(np.array(threshold)), variance, areas
        )
    noise = np.full(len(points), posterior.weights @ (posterior.scales * posterior.nuggets))
    taken = KDTree(embed(points)).query(embed(skipped))[1].tolist() if len(skipped) else []
    chosen, losses = choose(
        factor[:, None] * covariance * factor, noise, loss, whole_number("count", count, 1), taken
    )
    if not losses[0]:
        raise InputError(f"no part of the map is in doubt about the threshold {threshold:g}")
    new = pd.DataFrame(points[chosen], columns=axes).assign(gain=-np.diff(losses) / losses[0])
    new["site"] = [f"new-{rank + 1}" for rank in range(len(new))]

    labels = pd.DataFrame(sites, columns=axes).assign(site=sensors["reading_site"].values)
    index = labels.groupby(["site", *axes]).ngroup().to_numpy()
    rises = variance_without(weights, precision, index, areas) * areas.sum() / (own @ areas)
    old = labels.groupby(index).first().assign(gain=rises / (1 + rises)).sort_values("gain")
    both = pd.concat([new.assign(new=True), old.assign(new=False)], ignore_index=True)
    return both[["site", "new", *axes, "gain"]]


def _skipped(sensors: xr.Dataset, axes: list[str]) -> Array:
    """Places that were not read last time, but at two of the three before. They need no sensor."""
    table = sensors.to_dataframe()
    recent = table[table["reading_time"].isin(np.unique(table["reading_time"])[-4:])]
    seen = recent.groupby([f"reading_{axis}" for axis in axes])["reading_time"].agg(
        ["max", "nunique"]
    )
    regular = seen[(seen["max"] < table["reading_time"].max()) & (seen["nunique"] >= 2)]
    return np.asarray(regular.index.to_frame(), float)


def _kriging_system(posterior: Posterior, points: Array) -> tuple[Array, Array, Array]:
    """Under the posterior's mean covariance: that of the map, the weights, and the precision."""
    data = posterior.problem.points
    prior = posterior.mean_covariance(Sites.at(np.vstack([data, points])))
    count = len(data)
    system = np.ones((count + 1, count + 1))
    system[:-1, :-1], system[-1, -1] = prior[:count, :count] + posterior.mean_noise(), 0
    inverse, cross = np.linalg.inv(system), np.vstack([prior[:count, count:], np.ones(len(points))])
    weights = inverse @ cross
    covariance = (
        prior[count:, count:] - cross.T @ weights + 1e-9 * prior[0, 0] * np.eye(len(points))
    )
    return covariance, weights[:-1], inverse[:-1, :-1]
