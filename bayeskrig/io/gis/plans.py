"""A result's maps seen from above, on even pixels, whatever its domain."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig.errors import InputError
from bayeskrig.io.tables.times import label
from blackbox.contract import Array

_PIXELS_PER_NODE = 16
_MOST_PIXELS = 1_000_000


@dataclass(frozen=True)
class Plans:
    """`values` are (plans, y, x). For each plan, `labels` have its time and its layer, if any."""

    x: Array
    y: Array
    values: Array
    labels: list[dict[str, str]]


def crs_in(maps: xr.Dataset) -> Any:
    from pyproj import CRS

    return CRS.from_cf(maps["crs"].attrs) if "crs" in maps else None


def plans_of(maps: xr.Dataset, name: str, pixels: int = _MOST_PIXELS) -> Plans:
    """An even grid keeps its nodes. A mesh is read on its triangles, and cells at the nearest."""
    array = maps[name]
    curved = "triangles" in maps and "z" in maps.coords
    if "y" not in array.coords or "site" in array.dims or curved:
        raise InputError(
            "a GIS file needs a map over x and y, which a line, a curved surface and a map at the "
            "sensors alone are not"
        )
    x, y = xr.broadcast(array["x"], array["y"])
    array = array.transpose(..., *x.dims)
    outer = array.dims[: -x.ndim]
    labels = [
        {str(d): _label(array, d, k) for d, k in zip(outer, index, strict=True)}
        for index in np.ndindex(array.shape[: len(outer)])
    ]
    values = array.values.reshape(len(labels), *x.shape)
    axes = array["x"].values, array["y"].values
    if x.dims == ("x", "y") and all(map(_is_even, axes)):
        ordered = values[:, np.argsort(axes[0])][:, :, np.argsort(axes[1])]
        return Plans(np.sort(axes[0]), np.sort(axes[1]), ordered.swapaxes(1, 2), labels)
    points = np.column_stack([x.values.ravel(), y.values.ravel()])
    if len(np.unique(points, axis=0)) < len(points) and "triangles" not in maps:
        raise InputError("a GIS file needs layers, and these cells lie above one another in none")
    triangles = maps["triangles"].values if "triangles" in maps else None
    return resampled(points, triangles, values.reshape(len(labels), -1), labels, pixels)


def _label(array: xr.DataArray, dimension: Any, position: int) -> str:
    return label(array[dimension].values[position] if dimension in array.coords else position + 1)


def _is_even(nodes: Array) -> bool:
    return len(nodes) > 1 and bool(np.allclose(np.diff(nodes), nodes[1] - nodes[0], rtol=1e-6))


def resampled(
    points: Array, triangles: Array | None, values: Array, labels: list[dict[str, str]], pixels: int
) -> Plans:
    """From `values` (plans, points), on to at most so many `pixels`."""
    from matplotlib.tri import LinearTriInterpolator, Triangulation
    from scipy.spatial import KDTree

    spans = np.ptp(points, axis=0)
    if not spans.all():
        raise InputError("a GIS file needs a map over x and y, and these cells lie on a line")
    side = np.sqrt(spans.prod() / min(_PIXELS_PER_NODE * len(points), pixels))
    x, y = (
        np.linspace(low, low + span, int(span / side) + 2)
        for low, span in zip(points.min(axis=0), spans, strict=True)
    )
    east, north = np.meshgrid(x, y)
    if triangles is not None:
        mesh = Triangulation(points[:, 0], points[:, 1], triangles)
        drawn = [LinearTriInterpolator(mesh, own)(east, north).filled(np.nan) for own in values]
        return Plans(x, y, np.array(drawn), labels)
    tree = KDTree(points)
    reach = tree.query(points, k=min(5, len(points)))[0][:, -1]
    distance, nearest = tree.query(np.stack([east, north], axis=-1))
    return Plans(x, y, np.where(distance <= reach[nearest], values[:, nearest], np.nan), labels)
