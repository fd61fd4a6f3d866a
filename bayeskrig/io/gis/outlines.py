"""The outline of a site, as one shape in the readings' coordinates."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.io.gis.systems import differ, transformed
from bayeskrig.io.gis.vectors import Layer, read_layer, split_layer
from bayeskrig.options.spelling import setting
from blackbox.contract import Array

Move = Callable[[Array], Array]


def simple_parts(shapes: Any) -> Array:
    """Points, lines and polygons, however deep they lie in collections."""
    import shapely

    parts = shapely.get_parts(shapes)
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts = shapely.get_parts(parts)
    return np.asarray(parts[~shapely.is_empty(parts)])


def read_outline(path: Path, points: Array, crs: Any, wrap: Move) -> Any:
    """`points` are the readings', in the system `crs` if that is known."""
    import shapely

    layer = read_layer(*split_layer(path), "Polygon")
    parts = simple_parts(layer.shapes)
    polygons = parts[shapely.get_dimensions(parts) == 2]
    if not len(polygons):  # a drawing often has a closed line for its boundary
        polygons = simple_parts(shapely.polygonize(parts[shapely.get_dimensions(parts) == 1]))
    if not len(polygons) or points.shape[1] < 2:
        raise InputError(f"{path} holds no polygon, or the readings have no y")
    moved = simple_parts(
        shapely.make_valid(over_the_readings(polygons, layer, path, points, crs, wrap))
    )
    return shapely.union_all(moved[shapely.get_dimensions(moved) == 2])


def over_the_readings(
    shapes: Array, layer: Layer, path: Path, points: Array, crs: Any, wrap: Move
) -> Array:
    """Some shapes of a layer, in the readings' coordinates."""
    import shapely

    def projected(points: Array) -> Array:
        return wrap(transformed(points, layer.crs, crs))

    moves: list[Move] = [projected]
    if layer.assumed and differ(layer.crs, crs):
        moves.insert(0, wrap)
    readings = shapely.multipoints(points[:, :2]).envelope
    for moved in map(partial(shapely.transform, shapes), moves):
        finite = np.isfinite(shapely.get_coordinates(moved)).all()
        if finite and shapely.box(*shapely.total_bounds(moved)).intersects(readings):
            return np.asarray(moved)
    raise InputError(
        f"{path} lies apart from the readings. If it is in another coordinate system than they "
        f"are, give theirs in {setting('crs')}."
    )
