"""GeoTIFF files: read whole as a dataset, or sampled at points without being read whole."""

import itertools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig.errors import InputError
from bayeskrig.io.files import replacing
from bayeskrig.io.gis.libraries import gis_library
from bayeskrig.io.gis.systems import crs_named
from bayeskrig.io.grids.lazy import Key, on_demand
from bayeskrig.io.grids.netcdf import signature
from bayeskrig.io.memory import require_room
from blackbox.contract import Array

SUFFIXES = (".tif", ".tiff")
_TILE = 1024  # pixels on a side of what is read at once


def is_geotiff(path: Path) -> bool:
    return signature(path) in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


class GeoTiff:
    """Its `transform` takes (column, row) to the coordinates of a pixel's corner."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._opened() as file:
            self.shape: tuple[int, int] = file.shape
            self.transform = file.transform
            self.crs = None if file.crs is None else crs_named(file.crs.to_wkt())
            self.bands: list[str] = [own or "" for own in file.descriptions]
            self.unit: str = file.units[0] or ""
        if self.crs is not None and not (self.crs.is_projected or self.crs.is_geographic):
            self.crs = None

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        rasterio = gis_library("rasterio", f"{self.path} is a GeoTIFF. Reading it")
        try:
            quietly = warnings.catch_warnings(action="ignore")
            with quietly, rasterio.open(self.path.resolve(), driver="GTiff") as file:
                yield file
        except rasterio.errors.RasterioError as error:
            raise InputError(f"cannot read {self.path} as a GeoTIFF: {error}") from None

    @cached_property
    def times(self) -> Array | None:
        """Those of the bands, if each is described by a date or a number."""
        try:
            return np.array(self.bands, float)
        except ValueError:
            dates = pd.to_datetime(self.bands, format="ISO8601", errors="coerce", utc=True)
        return None if dates.isna().any() else np.asarray(dates.tz_localize(None), "datetime64[us]")

    @property
    def axes(self) -> tuple[Array, Array] | None:
        """The x and the y of the pixels' centres, unless the image is turned."""
        if self.transform.b or self.transform.d:
            return None
        x = self.transform.c + self.transform.a * (np.arange(self.shape[1]) + 0.5)
        return x, self.transform.f + self.transform.e * (np.arange(self.shape[0]) + 0.5)

    def read(self, key: Key = (slice(None),) * 3) -> Array:
        """(bands, rows, columns), with NaN for no data."""
        sizes = (len(self.bands), *self.shape)
        bands, *runs = (range(size)[own] for size, own in zip(sizes, key, strict=True))
        require_room(12 * len(bands) * len(runs[0]) * len(runs[1]), self.path)
        window = tuple((own.start, own.stop) for own in runs)
        with self._opened() as file:
            return np.array([_unpacked(file, band, window) for band in bands])

    def sample(self, band: int, points: Array) -> Array:
        """Bilinear between the pixels that have data. NaN beyond them."""
        inverse = np.reshape(~self.transform, (3, 3))[:2]
        pixels = (points[:, :2] @ inverse[:, :2].T + inverse[:, 2])[:, ::-1]
        inside = np.flatnonzero(
            ((pixels >= -1e-6) & (pixels <= np.add(self.shape, 1e-6))).all(axis=1)
        )
        centred = np.clip(pixels[inside] - 0.5, 0, np.subtract(self.shape, 1))
        tiles, tile_of = np.unique(centred // _TILE, axis=0, return_inverse=True)
        values = np.full(len(points), np.nan)
        with self._opened() as file:
            for number in range(len(tiles)):
                own = tile_of.ravel() == number
                low = centred[own].min(axis=0).astype(int)
                high = np.minimum(centred[own].max(axis=0).astype(int) + 2, self.shape)
                block = _unpacked(file, band, tuple(zip(low, high, strict=True)))
                values[inside[own]] = _bilinear(block, centred[own] - low)
        return values


def _unpacked(file: Any, band: int, window: Any) -> Array:
    values = file.read(band + 1, window=window, masked=True)
    values = values.astype(np.result_type(values.dtype, np.float32)).filled(np.nan)
    return np.asarray(values * file.scales[band] + file.offsets[band])


def _bilinear(block: Array, places: Array) -> Array:
    from scipy.ndimage import map_coordinates

    known = np.isfinite(block)
    total, weight = (
        map_coordinates(part.astype(float), places.T, order=1, mode="nearest")
        for part in (np.where(known, block, 0), known)
    )
    return np.asarray(total / np.where(weight > 1e-9, weight, np.nan))


def open_geotiff(path: Path, lazy: bool = False) -> xr.Dataset:
    """With one variable, `value`. Its bands are times if their descriptions are."""
    image = GeoTiff(path)
    shape = (len(image.bands), *image.shape)
    values = (
        on_demand(shape, image.read((slice(1),) * 3).dtype, image.read) if lazy else image.read()
    )
    layers = "band" if image.times is None else "time"
    coords: dict[str, Any] = {layers: np.arange(1, shape[0] + 1)}
    if image.times is not None:
        coords[layers] = image.times
    geographic = image.crs is not None and image.crs.is_geographic
    described = [{"units": f"degrees_{way}"} if geographic else {} for way in ("east", "north")]
    dims = ("y", "x")
    if image.axes is not None:
        coords |= {n: (n, own, d) for n, own, d in zip("xy", image.axes, described, strict=True)}
    else:
        dims = ("row", "column")
        rows, columns = np.indices(image.shape) + 0.5
        places = np.tensordot(
            np.reshape(image.transform, (3, 3))[:2], [columns, rows, 0 * rows + 1], 1
        )
        coords |= {n: (dims, own, d) for n, own, d in zip("xy", places, described, strict=True)}
    data = xr.Dataset({"value": ((layers, *dims), values)}, coords)
    if image.unit:
        data["value"].attrs["units"] = image.unit
    if image.crs is not None:
        data["crs"] = (), np.int32(0), image.crs.to_cf()
        data["value"].attrs["grid_mapping"] = "crs"
    return data.squeeze("band", drop=True) if data.sizes.get("band") == 1 else data


def write_geotiff(
    path: Path,
    values: Array | xr.Variable,
    transform: Sequence[float],
    crs: Any,
    bands: Sequence[str],
    attributes: Mapping[Any, Any],
) -> None:
    """`values` are (bands, rows, columns), and `transform` is as a `GeoTiff` has it."""
    rasterio = gis_library("rasterio", "writing a GeoTIFF")
    count, height, width = values.shape
    layout = {"count": count, "height": height, "width": width, "dtype": values.dtype}
    placed = {"transform": rasterio.Affine(*transform[:6]), "crs": crs and crs.to_wkt()}
    packing = {"compress": "deflate", "interleave": "band", "bigtiff": "if_safer"}
    with (
        replacing(path) as scratch,
        warnings.catch_warnings(action="ignore"),
        rasterio.open(
            scratch.resolve(), "w", "GTiff", nodata=np.nan, **layout, **placed, **packing
        ) as file,
    ):
        step = max(_TILE**2 // width, 1)
        for band, top in itertools.product(range(count), range(0, height, step)):
            strip = np.asarray(values[band, top : top + step])
            file.write(strip, band + 1, window=((top, top + len(strip)), (0, width)))
        file.descriptions = tuple(bands)
        file.units = (attributes.get("units", ""),) * count
        file.update_tags(long_name=attributes.get("long_name", ""))


def north_up(x: Array, y: Array, values: Array) -> tuple[Array, tuple[float, ...]]:
    """Values (..., y, x) at evenly spaced centres, as an image and its transform."""
    return values[..., np.argsort(-y), :][..., np.argsort(x)], transform_of(x, y)


def transform_of(x: Array, y: Array) -> tuple[float, ...]:
    """That of an image with north up, whose pixels have these centres."""
    steps = [np.ptp(axis) / max(len(axis) - 1, 1) for axis in (x, y)]
    for axis, step in zip((x, y), steps, strict=True):
        if not step or np.abs(np.abs(np.diff(axis)) - step).max() > 0.01 * step:
            raise InputError("a GeoTIFF needs evenly spaced x and y")
    return steps[0], 0, x.min() - steps[0] / 2, 0, -steps[1], y.max() + steps[1] / 2
