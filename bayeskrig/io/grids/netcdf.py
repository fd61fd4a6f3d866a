"""Opening NetCDF files of either generation."""

from pathlib import Path

import xarray as xr

from bayeskrig.errors import InputError
from bayeskrig.io.files import write_bytes
from blackbox.errors import nearest_hint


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


def write_netcdf(data: xr.Dataset | xr.DataTree, path: Path) -> None:
    """Made in memory, since HDF5 can crash the process when a disk fills under it."""
    tree = data.copy() if isinstance(data, xr.DataTree) else xr.DataTree(data.copy())
    for node in tree.subtree:
        for name, variable in node.variables.items():
            if name in node.coords:
                variable.encoding["_FillValue"] = None
    with memoryview(tree.to_netcdf(engine="h5netcdf", write_inherited_coords=True)) as contents:
        write_bytes(path, contents)


def main_variable(
    data: xr.Dataset, what: object, named: str | None, other: str | None = None
) -> str:
    """The one that is named, or else the largest, if that is plain. It is not the `other`."""
    names = [str(name) for name in data.data_vars]
    if named is not None:
        if named not in names:
            raise InputError(f"{what} has no variable {named!r}. {nearest_hint(named, names)}")
        return named
    bounds = {own.attrs.get("bounds") for own in data.variables.values()}
    names = [name for name in names if name not in {*bounds, other} and data[name].ndim]
    most = max((data[name].size for name in names), default=0)
    names = [name for name in names if data[name].size == most]
    if len(names) != 1:
        raise InputError(
            f"{what} holds {', '.join(names) or 'no array'}. Choose one with --variable."
        )
    return names[0]
