"""A GIS layer of points as a table."""

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.io.gis.vectors import Layer
from bayeskrig.io.sheets.sheet import Sheet, Stated
from bayeskrig.io.tables.columns import key


def point_sheet(layer: Layer, source: str) -> Sheet:
    """The geometry gives the coordinates, whatever the attributes say."""
    import shapely

    counts = shapely.get_num_coordinates(layer.shapes)
    if (counts > 1).any():
        first = int(np.argmax(counts > 1))
        raise InputError(
            f"{source}, feature {first + 1}: a {layer.shapes[first].geom_type} is no single point. "
            "Make a layer of points, such as the centroids."
        )
    points = np.full((len(counts), 2), np.nan)
    points[counts == 1] = shapely.get_coordinates(layer.shapes)
    geographic = layer.crs is not None and layer.crs.is_geographic
    taken = set(map(key, layer.frame.columns))
    roles = {
        role: f"geometry_{role}" if role in taken else role
        for role in (("longitude", "latitude") if geographic else ("x", "y"))
    }
    frame = layer.frame.assign(**dict(zip(roles.values(), points.T, strict=True)))
    return Sheet(frame, np.arange(1, len(frame) + 1), Stated(roles=roles, crs=layer.crs))
