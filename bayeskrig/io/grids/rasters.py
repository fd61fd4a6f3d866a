"""Gridded files to be filled, as .npy or NetCDF."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from bayeskrig.errors import InputError
from bayeskrig.io.files import Batch, replacing
from bayeskrig.io.grids.netcdf import is_netcdf, main_variable, open_netcdf, signature, write_netcdf

_PACKING = ("valid_min", "valid_max", "valid_range", "actual_range")


class Raster:
    """One `array` of a file, and the `rest` of the file. An .npy file's array is called value."""

    def __init__(
        self,
        path: Path,
        variable: str | None,
        missing: Sequence[float] = (),
        other: str | None = None,
    ) -> None:
        """`other` is a variable that is known not to be the one."""
        self.npy = signature(path) == b"\x93NUM"
        if not (self.npy or is_netcdf(path)):
            raise InputError(f"{path} is neither NetCDF nor .npy")
        try:
            if self.npy:
                self.rest = xr.DataArray(np.load(path, allow_pickle=False)).to_dataset(name="value")
            else:
                with open_netcdf(path, decode_times=False) as data:
                    self.rest = data.load()
        except (OSError, ValueError, EOFError) as error:
            raise InputError(f"cannot read {path}: {error}") from None
        self.name = main_variable(self.rest, path, variable, other)
        self.array = self.rest[self.name]
        if self.array.dtype.kind in "fiu":
            self.array = _valid(self.array, missing)

    def outputs(self, path: Path, extras: Sequence[str]) -> list[Path]:
        """An .npy file holds one array, so the others go beside it."""
        if path.suffix.lower() not in (".npy", ".nc", ".nc4"):
            raise InputError(f"{path} must end in .nc or .npy")
        beside = [path.with_stem(f"{path.stem}_{name}") for name in extras]
        return [path, *beside] if path.suffix.lower() == ".npy" else [path]

    def write(self, filled: xr.Dataset, path: Path) -> None:
        """NetCDF keeps the rest of the file. The variable is unpacked, or it might overflow."""
        extras = [str(name) for name in filled.data_vars if name != "mean"]
        if path.suffix.lower() == ".npy":
            batch = Batch()
            for name, own in zip(["mean", *extras], self.outputs(path, extras), strict=True):
                with batch.file(), replacing(own) as scratch, scratch.open("wb") as file:
                    np.save(file, filled[name].values)
            batch.finish()
            return
        attributes = {n: v for n, v in self.rest[self.name].attrs.items() if n not in _PACKING}
        attributes |= {f"fill_{name}": value for name, value in filled.attrs.items()}
        variables = {f"{self.name}_{name}": filled[name].variable for name in extras}
        variables[self.name] = xr.Variable(filled["mean"].dims, filled["mean"].values, attributes)
        write_netcdf(self.rest.assign(variables), path)


def _valid(array: xr.DataArray, missing: Sequence[float]) -> xr.DataArray:
    """Without what CF calls invalid. Limits that are whole numbers are on the packed scale."""
    limits = array.attrs.get("valid_range", [array.attrs.get(n) for n in _PACKING[:2]])
    bad = np.isin(
        array.values, np.array(missing, array.dtype if array.dtype.kind == "f" else float)
    )
    factor, offset = array.encoding.get("scale_factor", 1), array.encoding.get("add_offset", 0)
    for limit, sign in zip(limits, (-1, 1), strict=False):
        if isinstance(limit, int | np.integer):
            bad |= sign * ((array.values - offset) / factor - float(limit)) > 0.5
        elif isinstance(limit, float | np.floating):
            bad |= sign * (array.values - limit) > 0
    return array.where(~bad) if bad.any() else array
