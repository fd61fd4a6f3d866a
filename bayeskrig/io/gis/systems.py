"""Coordinate systems: naming them, moving between them, and how they stretch the ground."""

from typing import Any

import numpy as np

from bayeskrig.errors import InputError
from blackbox.contract import Array

LONGITUDE_LATITUDE = "EPSG:4326"


def crs_named(name: Any) -> Any:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return CRS.from_user_input(name)
    except CRSError:
        raise InputError(f"unknown crs {name!r}. Use a code such as 'EPSG:27700'.") from None


def differ(first: Any, second: Any) -> bool:
    """Whether both are known, and are not the same."""
    known = first is not None and second is not None
    return known and not first.equals(second, ignore_axis_order=True)


def transformed(points: Array, source: Any, target: Any) -> Array:
    """Any z is kept. A point that the target cannot show becomes NaN."""
    if not differ(source, target):
        return points
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        move = Transformer.from_crs(source, target, always_xy=True).transform
    except ProjError:
        raise InputError(f"there is no way from {source.name} to {target.name}") from None
    moved = np.column_stack([*move(points[:, 0], points[:, 1]), points[:, 2:]])
    return np.where(np.isinf(moved), np.nan, moved)


def ground_shares(points: Array, crs: Any) -> Array:
    """At each point, the area on the ellipsoid of a unit square on the map."""
    step = 10.0  # in the map's unit: far above rounding, and far below the Earth's size
    corners = [transformed(points[:, :2] + d, crs, crs.geodetic_crs) for d in step * np.eye(3, 2)]
    degree = np.degrees(crs.geodetic_crs.axis_info[0].unit_conversion_factor)
    east, north, origin = (degree * corner for corner in corners)
    first, _, along = crs.get_geod().inv(*origin.T, *east.T)
    second, _, across = crs.get_geod().inv(*origin.T, *north.T)
    area = along * across * np.abs(np.sin(np.radians(first - second)))
    on_the_map = (step * crs.axis_info[0].unit_conversion_factor) ** 2
    return np.asarray(np.nan_to_num(area / on_the_map, nan=1.0))
