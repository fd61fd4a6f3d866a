"""Opening NetCDF files of either generation."""

from pathlib import Path
from typing import Any

import xarray as xr

from bayeskrig.errors import InputError
from bayeskrig.io.files import replacing
from bayeskrig.io.grids.compliance import make_compliant
from bayeskrig.io.grids.slabs import append_large, take_large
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


def open_group(path: Path, group: str | None = None) -> xr.Dataset:
    """The group that is named, or else the root, or else the only one that holds arrays."""
    tree = open_tree(path)
    groups = {
        node.path: node for node in tree.subtree if any(v.ndim for v in node.data_vars.values())
    }
    chosen = "/" if group is None else "/" + group.strip("/")
    if group is None and "/" not in groups and len(groups) == 1:
        chosen = next(iter(groups))
    if chosen not in groups and (groups or group):
        tree.close()
        raise InputError(f"{path} has arrays in {', '.join(groups)}. Choose one, as {path}:GROUP.")
    data = groups.get(chosen, tree).to_dataset()
    data.set_close(tree.close)
    return data


def open_tree(path: Path) -> xr.DataTree:
    """With its times as they are stored."""
    if signature(path).startswith(b"CDF"):
        data = open_netcdf(path, decode_times=False)
        tree = xr.DataTree(data)
        tree.set_close(data.close)
        return tree
    try:
        return xr.open_datatree(
            path, engine="h5netcdf", decode_times=False, decode_timedelta=False, cache=False
        )
    except (OSError, ValueError, TypeError, KeyError):  # groups need not agree on their dimensions
        return xr.DataTree(open_netcdf(path, decode_times=False))


def open_netcdf(path: Path, decode_times: bool = True) -> xr.Dataset:
    engine = "scipy" if signature(path).startswith(b"CDF") else "h5netcdf"
    try:
        return xr.open_dataset(
            path, engine=engine, decode_times=decode_times, decode_timedelta=False, cache=False
        )
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"cannot read {path} as NetCDF: {error}") from None


def write_netcdf(
    data: xr.Dataset | xr.DataTree,
    path: Path,
    title: str = "Monitoring report",
    ours: bool = True,
    lazy: bool = False,
) -> None:
    """Large maps go slab by slab, if they are `ours` or `lazy`. All else is made in memory."""
    tree = data.copy() if isinstance(data, xr.DataTree) else xr.DataTree(data.copy())
    make_compliant(tree, title, ours)
    # Beside a list of places, time may come first only if it is the record dimension.
    listed = ours and "time" in tree.dims and "x" in tree.coords and "x" not in tree.dims
    records = {"/": ["time"]} if listed else None
    large = take_large(tree) if ours or lazy else []
    options: dict[str, Any] = {"write_inherited_coords": True, "unlimited_dims": records}
    with replacing(path) as scratch:
        # The buffer gets no name: Python 3.12.1 crashes if it collects one that a traceback holds.
        with memoryview(tree.to_netcdf(engine="h5netcdf", **options)) as contents:
            scratch.write_bytes(contents)
        if large:
            append_large(scratch, large)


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
