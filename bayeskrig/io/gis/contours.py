"""A result's contours, and the area that exceeds its threshold, as layers of shapes."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig.io.gis.plans import crs_in, plans_of
from bayeskrig.io.gis.vectors import Layer
from blackbox.contract import Array

CHANCES = (0.05, 0.5, 0.95)
_LEVELS = 10


def contour_layers(maps: xr.Dataset) -> dict[str, Layer]:
    """Under a transform the contours are the median's, as the report's maps are."""
    layers = {"contours": _contours(maps, "q50" if "q50" in maps else "mean")}
    if "exceedance" in maps:
        layers["exceeded_area"] = _exceeded(maps)
    return layers


def levels_of(values: Array, logarithmic: bool) -> Array:
    """Round numbers within their range."""
    from matplotlib.ticker import MaxNLocator

    known = values[np.isfinite(values)]
    if not len(known):
        return known
    low = known.min()
    high = known.max()
    if logarithmic and 0 < 30 * low < high:
        decades = np.arange(np.floor(np.log10(low)), np.log10(high))
        levels = np.outer(10.0**decades, [1] if len(decades) > 4 else [1, 2, 5]).ravel()
    else:
        levels = np.asarray(MaxNLocator(_LEVELS, steps=[1, 2, 5, 10]).tick_values(low, high))
    return np.array([float(f"{level:.12g}") for level in levels if low < level < high])


def _tracer(x: Array, y: Array, values: Array) -> Any:
    from contourpy import contour_generator

    masked = np.ma.masked_invalid(values)
    return contour_generator(x, y, masked, line_type="Separate", fill_type="OuterOffset")


def _contours(maps: xr.Dataset, name: str) -> Layer:
    import shapely

    plans = plans_of(maps, name)
    levels = levels_of(plans.values, maps.attrs.get("transform") == 0)
    levels = np.union1d(levels, [maps.attrs["threshold"]] if "threshold" in maps.attrs else [])
    unit = maps[name].attrs.get("units", "")
    rows = []
    shapes = []
    for labels, values in zip(plans.labels, plans.values, strict=True):
        tracer = _tracer(plans.x, plans.y, values)
        for level in levels.tolist():
            if lines := tracer.lines(level):
                rows.append({**labels, "quantity": name, "level": level, "unit": unit})
                shapes.append(shapely.MultiLineString(lines))
    return Layer(pd.DataFrame(rows), np.array(shapes, object), crs_in(maps))


def _exceeded(maps: xr.Dataset) -> Layer:
    """For each chance, where that of exceeding is greater."""
    import shapely

    plans = plans_of(maps, "exceedance")
    rows = []
    shapes = []
    for labels, values in zip(plans.labels, plans.values, strict=True):
        tracer = _tracer(plans.x, plans.y, values)
        for chance in CHANCES:
            polygons = []
            for points, ends in zip(*tracer.filled(chance, 2), strict=True):
                outer, *holes = np.split(points, ends[1:-1])
                polygons.append(shapely.Polygon(outer, holes))
            if polygons:
                rows.append(
                    {**labels, "threshold": float(maps.attrs["threshold"]), "chance": chance}
                )
                shapes.append(shapely.MultiPolygon(polygons))
    return Layer(pd.DataFrame(rows), np.array(shapes, object), crs_in(maps))
