"""Adding variables to a NetCDF file slab by slab, so that none is ever whole in memory."""

import io
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5netcdf
import numpy as np
import xarray as xr

from bayeskrig.io.grids.lazy import Key
from bayeskrig.progress import counted

MOST_BYTES = 50_000_000  # of all the maps, up to which a file is made in memory
_SLAB_BYTES = 20_000_000


class Large(NamedTuple):
    """A variable, with the names of its coordinates that are no dimensions."""

    group: str
    name: str
    variable: xr.Variable
    coordinates: list[str]


def take_large(tree: xr.DataTree) -> list[Large]:
    """Remove the maps from a tree, if together they are large."""
    large = [
        Large(node.path, str(name), own.variable, sorted(map(str, set(own.coords) - set(own.dims))))
        for node in tree.subtree
        for name, own in node.data_vars.items()
        if own.ndim > 1 and own.dtype.kind in "fiu" and not {"draw", "face"} & set(own.dims)
    ]
    if sum(8 * own.variable.size for own in large) <= MOST_BYTES:
        return []
    for own in large:
        del tree[own.group][own.name]
    return large


class Patient(io.FileIO):
    """HDF5 can crash the process when a disk fills under it, so this file keeps that to itself."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        size = len(left)
        try:
            while len(left) and self.failure is None:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
        return size or 0

    def require_sound(self) -> None:
        if self.failure is not None:
            raise self.failure


def slabs_of(variable: xr.Variable, share: int = 1) -> list[Key]:
    """Windows that cover it in order, with any times outermost. So many `share` the memory."""
    axes = sorted(range(variable.ndim), key=lambda axis: variable.dims[axis] != "time")
    room = _SLAB_BYTES // (8 * share)
    steps = [1] * variable.ndim
    for axis in reversed(axes):
        steps[axis] = max(min(room, variable.shape[axis]), 1)
        room //= max(variable.shape[axis], 1)
    keys = []
    for corner in itertools.product(*(range(0, variable.shape[a], steps[a]) for a in axes)):
        firsts = (corner[axes.index(axis)] for axis in range(variable.ndim))
        ends = zip(firsts, steps, variable.shape, strict=True)
        keys.append(tuple(slice(first, min(first + step, size)) for first, step, size in ends))
    return keys


def append_large(path: Path, large: Sequence[Large]) -> None:
    """All variables go forward together, since those of one time may be rows of one record."""
    slabs = []
    for number, own in enumerate(large):
        keys = slabs_of(own.variable, len(large))
        slabs += [(k / len(keys), number, key) for k, key in enumerate(keys)]
    slabs.sort(key=lambda slab: slab[:2])
    with Patient(path, "r+") as disk:
        try:
            with h5netcdf.File(disk, "r+") as file:
                stored = [_created(file, own) for own in large]
                for _, number, key in counted("writing", slabs):
                    stored[number][key] = large[number].variable[key].values
                    disk.require_sound()
        finally:
            disk.require_sound()


def _created(file: h5netcdf.File, own: Large) -> h5netcdf.Variable:
    group = file if own.group == "/" else file[own.group]
    for name, size in own.variable.sizes.items():
        holder = group
        while holder is not None and name not in holder.dimensions:
            holder = holder.parent
        if holder is None or holder.dimensions[name].size != size:
            group.dimensions[name] = size
    dtype = own.variable.dtype
    blank = dtype.type(np.nan) if dtype.kind == "f" else None
    target = group.create_variable(own.name, own.variable.dims, dtype, fillvalue=blank)
    target.attrs.update(own.variable.attrs)
    if own.coordinates:
        target.attrs["coordinates"] = " ".join(own.coordinates)
        # xarray lists there the coordinates that no variable has named.
        unused = set(group.attrs.pop("coordinates", "").split()) - set(own.coordinates)
        if unused:
            group.attrs["coordinates"] = " ".join(sorted(unused))
    return target
