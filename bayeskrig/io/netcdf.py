"""Opening NetCDF files of either generation."""

from pathlib import Path

import xarray as xr

from bayeskrig.errors import InputError
from bayeskrig.io.files import write_bytes


def signature(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe can be read once only, so it is taken for text.
            return file.read(4) if file.seekable() else b""
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def is_netcdf(path: Path) -> bool:
    return signature(path) in (b"CDF\x01", b"CDF\x02", b"\x89HDF")


def open_netcdf(path: Path, decode_times: bool = True) -> xr.Dataset:
    engine = "scipy" if signature(path).startswith(b"CDF") else "h5netcdf"
    try:
        return xr.open_dataset(
            path, engine=engine, decode_times=decode_times, decode_timedelta=False, cache=False
        )
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"cannot read {path} as NetCDF: {error}") from None


def write_netcdf(data: xr.Dataset, path: Path) -> None:
    """Made in memory, since HDF5 can crash the process when a disk fills under it."""
    data = data.copy()
    for name in data.coords:
        data.variables[name].encoding.setdefault("_FillValue", None)
    write_bytes(path, data.to_netcdf(engine="h5netcdf"))
