"""Telling what kind a file is, and handing it to the reader for that kind."""

import json
import shutil
import tempfile
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.io.gis.vectors import Layer, is_vector, read_layer, split_layer
from bayeskrig.io.grids.geotiff import is_geotiff, open_geotiff
from bayeskrig.io.grids.netcdf import is_netcdf, open_group, signature
from bayeskrig.io.memory import require_few_rows, require_room
from bayeskrig.io.sheets.datasets import read_dataset
from bayeskrig.io.sheets.delimited import read_delimited
from bayeskrig.io.sheets.points import point_sheet
from bayeskrig.io.sheets.sheet import Request, Sheet
from bayeskrig.io.sheets.text import read_text
from bayeskrig.io.sheets.workbooks import read_workbook
from bayeskrig.options.spelling import setting
from blackbox.errors import nearest_hint

_TABLES = {".csv", ".tsv", ".rdb", ".dat", ".xlsx", ".nc", ".parquet", ".shp", ".gpkg", ".geojson"}
_GROWTH_OF_A_WORKBOOK = 12  # from its XML to openpyxl's cells


def read_sheet(path: Path, request: Request, source: str = "") -> Sheet:
    """`source` is what messages call the file, if that is not its path."""
    path, part = split_layer(path)
    request = replace(request, sheet=part or request.sheet)
    source = source or str(path)
    if is_netcdf(path):
        with open_group(path, request.sheet) as data:
            return read_dataset(data, source, request)
    if is_geotiff(path):
        return read_dataset(open_geotiff(path), source, request)
    if is_vector(path):
        return point_sheet(read_layer(path, request.sheet, "Point"), source)
    start = signature(path)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{source} is in the old Excel format. Save it as .xlsx or CSV.")
    if start == b"PK\x03\x04":
        return _read_zip(path, source, request)
    if start == b"PAR1":
        return _read_parquet(path, source, request)
    text = read_text(path, request.encoding, source, every_line_counts=not request.filtered)
    return read_delimited(text, source, request)


def _read_zip(path: Path, source: str, request: Request) -> Sheet:
    """A workbook is a zip file too."""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            names = [name for name in archive.namelist() if _is_content(name)]
            if "[Content_Types].xml" in names:
                require_room(_GROWTH_OF_A_WORKBOOK * size, source)
                return read_workbook(path, source, request)
            if "content.xml" in names:
                raise InputError(f"{source} is an OpenDocument file. Save it as .xlsx or CSV.")
            name = PurePosixPath(_member(names, source, request.sheet))
            parts = [own for own in names if PurePosixPath(own).with_suffix(name.suffix) == name]
            require_room(sum(archive.getinfo(own).file_size for own in parts), source)
            with tempfile.TemporaryDirectory() as folder:
                for own in parts:
                    copy = Path(folder, "member" + PurePosixPath(own).suffix)
                    with archive.open(own) as packed, copy.open("wb") as file:
                        shutil.copyfileobj(packed, file)
                inner = replace(request, sheet=None) if request.sheet in names else request
                return read_sheet(Path(folder, "member" + name.suffix), inner, f"{source}:{name}")
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"cannot read {source} as a zip file or a workbook: {error}") from None


def _is_content(name: str) -> bool:
    hidden = name.startswith("__MACOSX/") or PurePosixPath(name).name.startswith(".")
    return not hidden and not name.endswith("/")


def _member(names: list[str], source: str, chosen: str | None) -> str:
    if chosen in names:
        return chosen
    tables = [name for name in names if PurePosixPath(name).suffix.lower() in _TABLES] or names
    if len(tables) == 1:
        return tables[0]
    if chosen is not None:
        raise InputError(f"{source} has no member {chosen!r}. {nearest_hint(chosen, tables)}")
    listed = ", ".join(map(repr, tables[:20])) or "no file"
    raise InputError(f"{source} holds {listed}. Choose one with {setting('sheet')}, or unzip it.")


def _read_parquet(path: Path, source: str, request: Request) -> Sheet:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        with parquet.ParquetFile(path) as file:
            if not request.filtered:
                require_few_rows(file.metadata.num_rows, source)
            require_room(24 * file.metadata.num_rows * file.metadata.num_columns, source)
            frame = file.read().to_pandas()
            described = (file.schema_arrow.metadata or {}).get(b"geo")
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"cannot read {source} as Parquet: {error}") from None
    frame = frame.reset_index(drop=not any(frame.index.names) or frame.index.name in frame.columns)
    if described is None:
        return Sheet(frame, np.arange(1, len(frame) + 1))
    import shapely
    from pyproj import CRS

    geometry = json.loads(described)
    name = geometry["primary_column"]
    system = geometry["columns"][name].get("crs", "OGC:CRS84")
    shapes = shapely.from_wkb(frame.pop(name).to_numpy())
    return point_sheet(Layer(frame, shapes, system and CRS.from_user_input(system)), source)
