"""A result in the formats of other programs: GeoTIFF, GeoJSON, GeoPackage and Excel."""

import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig.errors import InputError, warn
from bayeskrig.io.files import replacing, write_bytes
from bayeskrig.io.gis.contours import contour_layers
from bayeskrig.io.gis.libraries import gis_library
from bayeskrig.io.gis.plans import crs_in, plans_of
from bayeskrig.io.gis.systems import LONGITUDE_LATITUDE, crs_named, transformed
from bayeskrig.io.gis.vectors import Layer
from bayeskrig.io.grids.geotiff import SUFFIXES, north_up, write_geotiff
from bayeskrig.io.output.results import open_result
from bayeskrig.io.output.workbooks import write_workbook
from bayeskrig.options.checks import choice

_SHAPES = {"contours": "MultiLineString", "exceeded_area": "MultiPolygon"}


def save_as(
    result: xr.DataTree | str | os.PathLike[str],
    path: str | os.PathLike[str],
    what: str | None = None,
) -> None:
    """Write a result for a GIS or a spreadsheet. The file's ending chooses the format.

    Args:
        result: What `assimilate` or `interpolate` returned, one of its groups of maps, or a path.
        path: A .tif gets one map, with a band for each time and layer. A .geojson gets one layer
            of shapes, and a .gpkg all of them. An .xlsx gets the sensors, the points and the
            series over time.
        what: For a .tif, "mean" (the default), "sd" or any other map. For a .geojson, "contours"
            (the default) or "exceeded_area".

    Raises:
        InputError: If the result has no map over x and y, or the extra `gis` is needed.

    Examples:
        >>> import bayeskrig as bk
        >>> from bayeskrig.twins import make_twin
        >>> result = bk.interpolate(make_twin("sparse").table)  # simulated
        >>> bk.save_as(result, "sd.tif", what="sd")
        >>> bk.save_as(result, "tables.xlsx")
    """
    tree = result if isinstance(result, xr.DataTree) else open_result(result)
    file = Path(path)
    ending = choice("ending", file.suffix.lower(), (*SUFFIXES, ".geojson", ".gpkg", ".xlsx"))
    if ending == ".xlsx":
        write_workbook(tables_of(tree.root), file)
        return
    maps = tree.to_dataset()
    if "triangles" in tree.root.data_vars and "node" in maps.dims:
        maps = maps.assign(triangles=tree.root["triangles"].variable)
    if "mean" not in maps:
        raise InputError(f"the group {tree.path} has no maps")
    if ending in SUFFIXES:
        _write_image(maps, choice("map", what or "mean", map_names(maps)), file)
        return
    layers = contour_layers(maps)
    if ending == ".gpkg":
        _write_geopackage(layers, file)
    else:
        _write_geojson(layers[choice("layer", what or "contours", layers)], file)


def map_names(maps: xr.Dataset) -> list[str]:
    return [str(name) for name, own in maps.data_vars.items() if own.dims == maps["mean"].dims]


def tables_of(result: xr.DataTree) -> dict[str, pd.DataFrame]:
    tables = {}
    for group, row in (("sensors", "reading"), ("points", "point")):
        if group in result.children:
            data = result.children[group].to_dataset(inherit=False)
            names = [n for n in (*data.coords, *data.data_vars) if data[n].dims == (row,)]
            columns = {str(name).removeprefix(f"{row}_"): data[name].values for name in names}
            tables[group] = pd.DataFrame(columns)
    maps = result.to_dataset()
    series = [name for name, own in maps.data_vars.items() if own.dims in ((), ("time",))]
    series = [name for name in series if name not in ("crs", "mesh")]
    if series:
        names = (["time"] if "time" in maps.dims else []) + series
        tables["totals"] = pd.DataFrame({n: np.atleast_1d(maps[n].values) for n in names})
    return tables


def _write_image(maps: xr.Dataset, name: str, path: Path) -> None:
    plans = plans_of(maps, name)
    image, transform = north_up(plans.x, plans.y, plans.values)
    bands = [
        own["time"]
        if set(own) == {"time"}
        else ", ".join(f"{k} {v}" for k, v in own.items()) or name
        for own in plans.labels
    ]
    write_geotiff(path, image, transform, crs_in(maps), bands, maps[name].attrs)


def _write_geojson(layer: Layer, path: Path) -> None:
    """In longitude and latitude, as the format asks, if the coordinate system is known."""
    import shapely

    shapes = layer.shapes
    if layer.crs is None:
        warn(f"{path} is in the readings' own coordinates. Give a crs to have a GIS place it.")
    elif len(shapes):
        degrees = crs_named(LONGITUDE_LATITUDE)
        shapes = shapely.transform(shapes, lambda points: transformed(points, layer.crs, degrees))
        if shapely.total_bounds(shapes)[0] >= 180:
            shapes = shapely.transform(shapes, lambda points: points - [360, 0])
    features = [
        {"type": "Feature", "properties": row, "geometry": shapely.geometry.mapping(shape)}
        for row, shape in zip(layer.frame.to_dict("records"), shapes, strict=True)
    ]
    write_bytes(path, json.dumps({"type": "FeatureCollection", "features": features}).encode())


def _write_geopackage(layers: Mapping[str, Layer], path: Path) -> None:
    import shapely

    pyogrio = gis_library("pyogrio", "writing a GeoPackage")
    with replacing(path) as scratch, warnings.catch_warnings(action="ignore"):
        for name, layer in layers.items():
            pyogrio.raw.write(
                str(scratch.resolve()),
                shapely.to_wkb(layer.shapes),
                [column.to_numpy() for _, column in layer.frame.items()],
                list(layer.frame.columns),
                layer=name,
                driver="GPKG",
                geometry_type=_SHAPES[name],
                crs=layer.crs and layer.crs.to_wkt(),
            )
