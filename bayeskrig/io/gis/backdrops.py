"""A site plan, to draw with a map: lines, or a picture."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.io.gis.libraries import gis_library
from bayeskrig.io.gis.outlines import Move, over_the_readings, simple_parts
from bayeskrig.io.gis.systems import differ
from bayeskrig.io.gis.vectors import read_layer, split_layer
from bayeskrig.io.grids.geotiff import GeoTiff, is_geotiff
from blackbox.contract import Array

_PIXELS = 1600  # along the longer side of a picture
_DETAIL = 2000  # a line is kept to this share of the readings' span


@dataclass(frozen=True)
class Backdrop:
    """`lines` are each (k, 2). A `picture` is a JPEG, with its left, bottom, right and top."""

    lines: list[Array]
    picture: bytes = b""
    bounds: tuple[float, ...] = ()


def read_backdrop(path: Path, points: Array, crs: Any, wrap: Move) -> Backdrop:
    """`points` are the readings', in the system `crs` if that is known."""
    import shapely

    file, part = split_layer(path)
    span = np.ptp(points[:, :2], axis=0).max() or 1.0
    around = (*(points[:, :2].min(axis=0) - span), *(points[:, :2].max(axis=0) + span))
    if is_geotiff(file):
        return _picture(file, around, crs)
    layer = read_layer(file, part, "")
    shapes = over_the_readings(simple_parts(layer.shapes), layer, path, points, crs, wrap)
    edges = np.where(shapely.get_dimensions(shapes) == 2, shapely.boundary(shapes), shapes)
    edges = shapely.simplify(shapely.clip_by_rect(edges, *around), span / _DETAIL)
    return Backdrop([shapely.get_coordinates(line) for line in simple_parts(edges)])


def _picture(path: Path, around: tuple[float, ...], crs: Any) -> Backdrop:
    from PIL import Image

    rasterio = gis_library("rasterio", f"{path} is a GeoTIFF. Reading it")
    from rasterio.vrt import WarpedVRT

    moved = {"crs": crs.to_wkt()} if differ(GeoTiff(path).crs, crs) else {}
    with rasterio.open(path.resolve(), driver="GTiff") as file:
        colours = file.colormap(1) if file.colorinterp[0].name == "palette" else None
        with WarpedVRT(file, **moved) as upright:
            low = np.maximum(upright.bounds[:2], around[:2])
            high = np.minimum(upright.bounds[2:], around[2:])
            if (low >= high).any():
                raise InputError(f"{path} lies apart from the readings. Check its coordinates.")
            window = upright.window(*low, *high)
            shrink = max(window.height / _PIXELS, window.width / _PIXELS, 1)
            shape = max(int(window.height / shrink), 1), max(int(window.width / shrink), 1)
            bands = [1, 2, 3] if upright.count >= 3 else [1, 1, 1]
            pixels = upright.read(bands, window=window, out_shape=(3, *shape), masked=True)
    if colours is not None:
        table = np.array([colours.get(k, (255,) * 4)[:3] for k in range(max(colours) + 1)])
        pixels = np.ma.array(np.moveaxis(table[pixels[0].filled(0)], -1, 0), mask=pixels.mask)
    elif pixels.dtype != np.uint8:
        pixels = np.ma.masked_invalid(pixels.astype(float))
        pixels = 255 * (pixels - pixels.min()) / (pixels.max() - pixels.min() or 1)
    data = io.BytesIO()
    Image.fromarray(np.moveaxis(pixels.filled(255).astype(np.uint8), 0, -1)).save(data, "jpeg")
    return Backdrop([], data.getvalue(), (*low.tolist(), *high.tolist()))
