"""Reading a layer of shapes from GeoJSON, a shapefile or a GeoPackage."""

import json
import shutil
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig.errors import InputError
from bayeskrig.io.gis.libraries import gis_library
from bayeskrig.io.gis.systems import LONGITUDE_LATITUDE, crs_named
from bayeskrig.io.grids.netcdf import signature
from bayeskrig.io.sheets.text import read_text
from blackbox.contract import Array
from blackbox.errors import nearest_hint

_SHAPEFILE = b"\x00\x00\x27\x0a"
_GEOPACKAGE = b"SQLi"
_ZIP = b"PK\x03\x04"


@dataclass(frozen=True)
class Layer:
    """For each feature, its attributes and its shapely geometry, which may be None.

    GeoJSON is `assumed` to be in longitude and latitude, though people put anything in it.
    """

    frame: pd.DataFrame
    shapes: Array
    crs: Any
    assumed: bool = False


def split_layer(path: Path) -> tuple[Path, str | None]:
    """FILE:PART names one layer, sheet or member of a file."""
    name, colon, part = path.name.rpartition(":")
    if colon and name and not path.exists() and path.with_name(name).is_file():
        return path.with_name(name), part
    return path, None


def is_vector(path: Path) -> bool:
    return signature(path) in (_SHAPEFILE, _GEOPACKAGE) or path.suffix.lower() in (
        ".geojson",
        ".json",
    )


def read_layer(path: Path, layer: str | None, kind: str) -> Layer:
    """Of several layers, the one that is named, or else the only one of that `kind` of shape."""
    start = signature(path)
    if start not in (_SHAPEFILE, _GEOPACKAGE, _ZIP):
        return _read_geojson(path)
    if start != _SHAPEFILE or any(path.with_suffix(own).exists() for own in (".shx", ".SHX")):
        return _read_by_gdal(path, path, layer, kind)
    with tempfile.TemporaryDirectory() as folder:  # GDAL writes the index that is lacking
        for part in path.parent.iterdir():
            if part.stem == path.stem and part.is_file():
                shutil.copy(part, folder)
        return _read_by_gdal(Path(folder, path.name), path, layer, kind, restoring=True)


def _read_by_gdal(
    path: Path, source: Path, layer: str | None, kind: str, restoring: bool = False
) -> Layer:
    import shapely

    pyogrio = gis_library("pyogrio", f"{source} is a shapefile or a GeoPackage. Reading it")
    pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": restoring})
    try:
        with warnings.catch_warnings(action="ignore"):
            kinds = {name: own or "" for name, own in pyogrio.list_layers(path.resolve())}
            chosen = _chosen(kinds, source, layer, kind)
            described, _, shapes, columns = pyogrio.raw.read(path.resolve(), layer=chosen)
    except RuntimeError as error:
        raise InputError(f"cannot read {source}: {error}") from None
    finally:
        pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": None})
    if shapes is None:
        raise InputError(f"the layer {chosen!r} of {source} has no shapes")
    frame = pd.DataFrame(dict(zip(described["fields"], columns, strict=True)), range(len(shapes)))
    crs = crs_named(described["crs"]) if described["crs"] else None
    known = crs is not None and (crs.is_projected or crs.is_geographic)
    known = known and not crs.name.lower().startswith("undefined")  # type: ignore[union-attr]
    return Layer(frame, shapely.from_wkb(shapes, on_invalid="ignore"), crs if known else None)


def _chosen(kinds: dict[str, str], source: Path, layer: str | None, kind: str) -> str:
    if layer is not None:
        if layer not in kinds:
            raise InputError(f"{source} has no layer {layer!r}. {nearest_hint(layer, kinds)}")
        return layer
    fitting = [name for name, own in kinds.items() if kind in own] or list(kinds)
    if len(fitting) != 1:
        listed = ", ".join(map(repr, fitting)) or "none"
        raise InputError(f"{source} has the layers {listed}. Choose one, as {source}:LAYER.")
    return fitting[0]


def _read_geojson(path: Path) -> Layer:
    import shapely

    try:
        whole = json.loads(read_text(path))
        features = whole.get("features", [whole if "geometry" in whole else {"geometry": whole}])
        geometries = [json.dumps(f["geometry"]) if f.get("geometry") else None for f in features]
        shapes = shapely.from_geojson(np.array(geometries, object))
        frame = pd.DataFrame([f.get("properties") or {} for f in features], range(len(features)))
        named = ((whole.get("crs") or {}).get("properties") or {}).get("name")
    except (ValueError, TypeError, AttributeError, shapely.errors.GEOSException) as error:
        raise InputError(
            f"cannot read {path} as GeoJSON, a shapefile or a GeoPackage: {error}"
        ) from None
    crs = crs_named(named or LONGITUDE_LATITUDE)
    if crs.is_geographic and (np.abs(shapely.get_coordinates(shapes)) > [360, 90]).any():
        crs = None
    return Layer(frame, shapes, crs, assumed=crs is None or crs.is_geographic)
