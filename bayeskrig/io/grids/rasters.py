"""Gridded files to be filled, as .npy, NetCDF or GeoTIFF."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig.errors import InputError
from bayeskrig.io.files import Batch, replacing
from bayeskrig.io.gis.libraries import gis_library
from bayeskrig.io.gis.systems import LONGITUDE_LATITUDE, crs_named
from bayeskrig.io.grids.conventions import crs_of, roles_of, with_dates
from bayeskrig.io.grids.geotiff import (
    SUFFIXES,
    GeoTiff,
    is_geotiff,
    open_geotiff,
    transform_of,
    write_geotiff,
)
from bayeskrig.io.grids.lazy import Key, in_file, make_zeros, on_demand
from bayeskrig.io.grids.netcdf import is_netcdf, main_variable, open_tree, signature, write_netcdf
from bayeskrig.io.grids.pixels import fits_whole
from bayeskrig.io.grids.slabs import slabs_of
from bayeskrig.io.tables.times import label
from blackbox.contract import Array
from blackbox.models.cf import without_invalid

_PACKING = ("valid_min", "valid_max", "valid_range", "actual_range")


class Raster:
    """One `array` of a file, and the `rest` of its group. An image's array is called value."""

    def __init__(
        self,
        path: Path,
        variable: str | None,
        missing: Sequence[float] = (),
        other: str | None = None,
        in_tiles: bool = False,
    ) -> None:
        """A `variable` may be GROUP/NAME. `other` is one that is known not to be meant.

        One that is too large for memory, or that is wanted `in_tiles`, stays open until `close`.
        """
        self.path = path
        self.npy = signature(path) == b"\x93NUM"
        with self._reading():
            self._tree = self._opened()
        try:
            group, _, name = (variable or "").rpartition("/")
            self._group = self._group_of(group, name, variable is not None)
            self.name = main_variable(self._tree[self._group].dataset, path, name or None, other)
            self.is_lazy = in_tiles or not fits_whole(self._tree[self._group][self.name].size)
            if not self.is_lazy:
                with self._reading(), self._tree:
                    self._tree.load()
        except InputError:
            self.close()
            raise
        self.rest = self._tree[self._group].to_dataset()
        self.array = self._masked(self.rest[self.name], missing)

    def close(self) -> None:
        self._tree.close()

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (OSError, ValueError, EOFError) as error:
            raise InputError(f"cannot read {self.path}: {error}") from None

    def _opened(self) -> xr.DataTree:
        path = self.path
        if is_geotiff(path):
            return xr.DataTree(open_geotiff(path, lazy=True))
        if self.npy:
            return xr.DataTree(xr.DataArray(in_file(path)).to_dataset(name="value"))
        if not is_netcdf(path):
            raise InputError(f"{path} is neither NetCDF, GeoTIFF nor .npy")
        return open_tree(path)

    def _masked(self, array: xr.DataArray, missing: Sequence[float]) -> xr.DataArray:
        def masked(part: xr.DataArray) -> xr.DataArray:
            part = without_invalid(part)
            if part.dtype.kind not in "fiu" or not len(missing):
                return part
            kind = part.dtype if part.dtype.kind == "f" else float
            return part.where(~np.isin(part.values, np.array(missing, kind)))

        def window(key: Key) -> Array:
            with self._reading():
                return masked(array[key].compute()).values

        if not self.is_lazy or array.dtype.kind not in "fiu":
            return masked(array)
        values = on_demand(array.shape, np.result_type(array.dtype, np.float32), window)
        attributes = {name: own for name, own in array.attrs.items() if name not in _PACKING}
        return xr.DataArray(values, array.coords, array.dims, array.name, attributes)

    def _group_of(self, group: str, name: str, named: bool) -> str:
        """The root, if it has what is wanted, and else the only group that does."""
        arrays = {
            node.path: [str(own) for own, array in node.data_vars.items() if array.ndim]
            for node in self._tree.subtree
        }
        fitting = [path for path, own in arrays.items() if (name in own if named else own)]
        if group:
            fitting = [path for path in fitting if path.strip("/") == group.strip("/")]
        if len(fitting) == 1 or "/" in fitting or len(arrays) == 1:
            return fitting[0] if len(fitting) == 1 else "/"
        listed = ", ".join(f"{path}/{own}".strip("/") for path in arrays for own in arrays[path])
        raise InputError(f"{self.path} holds {listed}. Choose one with --variable.")

    def account(self) -> str:
        sizes = " × ".join(f"{size:,} {name}" for name, size in self.array.sizes.items())
        unit = self.array.attrs.get("units")
        gaps = "" if self.is_lazy else f"with {int(self.array.isnull().sum()):,} gaps, "
        lines = [
            f"read {self.path}: {self.name}, on {sizes}, {gaps}"
            + (f"in {unit}" if unit else "no unit")
        ]
        others = [str(n) for n, own in self.rest.data_vars.items() if own.ndim and n != self.name]
        return "\n  ".join(lines + ([f"left as they are: {', '.join(others)}"] if others else []))

    def outputs(self, path: Path, extras: Sequence[str]) -> list[Path]:
        """An image or an .npy file holds one array, so the others go beside it."""
        suffix = path.suffix.lower()
        if suffix not in (".npy", ".nc", ".nc4", *SUFFIXES):
            raise InputError(f"{path} must end in .nc, .tif or .npy")
        if suffix in SUFFIXES:
            gis_library("rasterio", "writing a GeoTIFF")
            self._as_image(self.array)
        beside = [path.with_stem(f"{path.stem}_{name}") for name in extras]
        return [path] if suffix.startswith(".nc") else [path, *beside]

    def _as_image(
        self, array: xr.DataArray
    ) -> tuple[xr.Variable, Sequence[float], object, list[str]]:
        """Its bands, its transform, its coordinate system and the bands' descriptions."""
        if is_geotiff(self.path):
            own = GeoTiff(self.path)
            orders = {name: np.arange(array.sizes[name]) for name in array.dims[-2:]}
            return _bands(array.variable, orders), own.transform, own.crs, own.bands
        data = with_dates(self.rest, str(self.path))
        roles = roles_of(data)
        x, y = (roles.get(a, roles.get(b)) for a, b in (("x", "longitude"), ("y", "latitude")))
        if x not in array.dims or y not in array.dims or array.squeeze().ndim > 3:
            raise InputError("a GeoTIFF needs the axes x and y, and one more at most. Write .nc.")
        transform = transform_of(data[x].values, data[y].values)
        image = _bands(
            array.variable, {y: np.argsort(-data[y].values), x: np.argsort(data[x].values)}
        )
        crs = (
            crs_named(LONGITUDE_LATITUDE)
            if "longitude" in roles
            else crs_of(data, self.name, roles)
        )
        bands = [data[name].values for name in array.squeeze().dims if name not in (x, y)]
        described = [label(own) for own in bands[0]] if bands else [self.name]
        return image, transform, crs, described

    def write(self, filled: xr.Dataset, path: Path) -> None:
        """NetCDF keeps the rest of the file. The variable is unpacked, or it might overflow."""
        extras = [str(name) for name in filled.data_vars if name != "mean"]
        if not path.suffix.lower().startswith(".nc"):
            batch = Batch()
            for name, own in zip(["mean", *extras], self.outputs(path, extras), strict=True):
                with batch.file():
                    self._write_one(filled[name], own)
            batch.finish()
            return
        attributes = {n: v for n, v in self.rest[self.name].attrs.items() if n not in _PACKING}
        attributes |= {f"fill_{name}": value for name, value in filled.attrs.items()}
        variables = {self.name: _described(filled["mean"], attributes)}
        for name in extras:
            described = {own: attributes[own] for own in ("grid_mapping",) if own in attributes}
            described |= {"long_name": f"{name} of the filled {self.name}", **filled[name].attrs}
            variables[f"{self.name}_{name}"] = _described(filled[name], described)
        tree = self._tree.copy()
        group = next(node for node in tree.subtree if node.path == self._group)
        group.update(variables)
        write_netcdf(
            tree, path, f"{self.name}, with its gaps filled", ours=False, lazy=self.is_lazy
        )

    def _write_one(self, array: xr.DataArray, path: Path) -> None:
        if path.suffix.lower() in SUFFIXES:
            write_geotiff(path, *self._as_image(array), array.attrs)
            return
        with replacing(path) as scratch:
            make_zeros(scratch, array.shape, array.dtype)
            for key in slabs_of(array.variable):
                np.load(scratch, mmap_mode="r+")[key] = array.variable[key].values


def _described(array: xr.DataArray, attributes: dict[Any, Any]) -> xr.Variable:
    variable = array.variable.copy(deep=False)
    variable.attrs = attributes
    return variable


def _bands(variable: xr.Variable, orders: dict[Any, Array]) -> xr.Variable:
    """(bands, rows, columns), with the rows and the columns of these two axes in these orders."""
    outer = [name for name in variable.dims if name not in orders and variable.sizes[name] > 1]

    def window(key: Key) -> Array:
        wanted = {
            name: order[own] for (name, order), own in zip(orders.items(), key[1:], strict=True)
        }
        part = (
            variable.isel(wanted | dict.fromkeys(outer, key[0])).compute().transpose(..., *orders)
        )
        return part.values.reshape(-1, *part.shape[-2:])

    shape = (variable.sizes[outer[0]] if outer else 1, *map(len, orders.values()))
    values = on_demand(shape, np.result_type(variable.dtype, np.float32), window)
    return xr.Variable(("band", "row", "column"), values)
