"""Ensembles in NetCDF, the generator files made from them, and the scenarios drawn from those."""

import json
import os
import shutil
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from bayeskrig import __version__
from bayeskrig.errors import InputError
from bayeskrig.io.files import replacing
from bayeskrig.io.formats import FORMATS, require_format
from bayeskrig.io.grids.compliance import make_compliant
from bayeskrig.io.grids.netcdf import main_variable, open_netcdf, signature
from bayeskrig.progress import counted
from blackbox.contract import Array

_MEMBERS = (
    "member",
    "members",
    "ensemble",
    "ens",
    "realization",
    "realisation",
    "number",
    "draw",
    "sample",
)
_OWN = ("generator_mean", "generator_loadings", "generator_eta", "generator_modes")
_GEOMETRY = ("crs", "mesh", "triangles")


@dataclass
class StoredEnsemble:
    """An `array` with a member and a time dimension, which is read as it is needed.

    They are found by name, or else are the first two. `extras` describe its geometry.
    """

    array: xr.DataArray
    transform: float | None = None
    extras: dict[str, xr.Variable] = field(default_factory=dict)
    file: xr.Dataset | xr.DataTree | None = None
    root: bool = False

    def __post_init__(self) -> None:
        dims = [str(name) for name in self.array.dims]
        if len(dims) < 2 or self.array.dtype.kind not in "fiu" or not self.array.size:
            raise InputError(
                f"an ensemble is numbers on (member, time, ...), not {self.array.dtype} on {dims}"
            )
        time = next((name for name in dims if name.lower() == "time"), None)
        member = next((name for name in dims if name.lower() in _MEMBERS), dims[0])
        if member == time:
            raise InputError(f"the ensemble on {dims} has no member dimension. Name it 'member'.")
        time = time or next(name for name in dims if name != member)
        self.dims = member, time, *(name for name in dims if name not in (member, time))
        members, times, *rest = (self.array.sizes[name] for name in self.dims)
        if members < 3 and not self.root:
            raise InputError(f"an ensemble needs at least 3 members, and {member!r} has {members}")
        self.shape = members, times, int(np.prod(rest))

    @classmethod
    def of(cls, source: Any, variable: str | None) -> "StoredEnsemble":
        if isinstance(source, str | os.PathLike):
            path = Path(source, "result.nc") if Path(source).is_dir() else Path(source)
            data = open_netcdf(path, decode_times=False)
            if (
                "bayeskrig_version" in data.attrs
                and "method" in data.attrs
                and signature(path) == b"\x89HDF"
            ):
                data.close()
                return cls._of_run(
                    xr.open_datatree(path, engine="h5netcdf", decode_times=False, cache=False)
                )
            array = data[main_variable(data, path, variable)]
            wanted = {array.attrs.get("grid_mapping"), *_GEOMETRY}
            return cls(
                array, None, {str(n): data[n].variable.load() for n in data if n in wanted}, data
            )
        if isinstance(source, xr.DataTree):
            return cls._of_run(source, close=False)
        if isinstance(source, xr.Dataset):
            source = source[main_variable(source, "the dataset", variable)]
        if not isinstance(source, xr.DataArray):
            values = np.asarray(source)
            names = ("member", "time", *(f"dim_{k}" for k in range(2, values.ndim)))
            source = xr.DataArray(values, dims=names[: values.ndim])
        return cls(source)

    @classmethod
    def _of_run(cls, result: xr.DataTree, close: bool = True) -> "StoredEnsemble":
        if "members" not in result.children:
            raise InputError("this run did not keep its members. Run it with --keep-members.")
        root = result.to_dataset()
        extras = {name: root[name].variable.load() for name in _GEOMETRY if name in root}
        array = result.children["members"].to_dataset()["value"]
        return cls(array, root.attrs.get("transform"), extras, result if close else None)

    def read(self, times: slice) -> Array:
        block = self.array.variable.isel({self.dims[1]: times}).load().transpose(*self.dims)
        return np.asarray(block.values).reshape(self.shape[0], -1, self.shape[2])

    def __enter__(self) -> Self:
        for coordinate in self.array.coords.values():
            coordinate.variable.load()
        return self

    def __exit__(self, *_: object) -> None:
        if self.file is not None:
            self.file.close()


def dataset(
    source: StoredEnsemble,
    mean: Array,
    loadings: Array,
    modes: Array | None,
    eta: Array,
    facts: dict[str, Any],
) -> xr.Dataset:
    """The mean keeps the source's precision. Departures from it need only single precision."""
    array, (member, time, *space) = source.array, source.dims
    shape, kind = [array.sizes[name] for name in space], np.result_type(array.dtype, np.float32)
    described = {n: v for n, v in array.attrs.items() if not n.startswith(("valid_", "actual_"))}
    scale = float(np.abs(loadings).max())
    loadings, pattern = (loadings / scale).astype(np.float32), "generator_pattern"
    variables: dict[str, Any] = {
        "generator_mean": ((time, *space), mean.reshape(-1, *shape).astype(kind), described),
        "generator_eta": (("generator_member", pattern), eta.astype(np.float32)),
    }
    if modes is None:
        variables["generator_loadings"] = (
            (pattern, time, *space),
            loadings.reshape(len(loadings), -1, *shape),
        )
    else:
        variables["generator_loadings"] = (pattern, time, "generator_mode"), loadings
        variables["generator_modes"] = (
            ("generator_mode", *space),
            modes.reshape(-1, *shape).astype(np.float32),
        )
    own = {
        "generator_format": FORMATS["generator"],
        "bayeskrig_version": __version__,
        "loadings_scale": scale,
    }
    own |= {
        "source_name": str(array.name or "value"),
        "source_type": kind.name,
        "source_bytes": array.nbytes,
    }
    own |= {"source_dims": json.dumps(list(map(str, array.dims))), "source_member": member}
    coords = {name: c.variable for name, c in array.coords.items() if member not in c.dims}
    data = xr.Dataset(variables | source.extras, coords, own | facts)
    data["generator_loadings"].encoding["zlib"] = modes is not None
    return data


def open_generator(source: xr.Dataset | str | os.PathLike[str]) -> xr.Dataset:
    data, what = source, "the dataset"
    if not isinstance(data, xr.Dataset):
        with open_netcdf(Path(data), decode_times=False) as file:
            data, what = file.load(), str(source)
    require_format("generator", data.attrs.get("generator_format"), what)
    if missing := [name for name in _OWN[:3] if name not in data]:
        raise InputError(f"{what} has lost its {missing[0]}. Make it again with compress.")
    return data


def arrays(data: xr.Dataset) -> list[Array]:
    """The mean, the loadings (K, times, R), η, and any modes (R, nodes)."""
    mean, loadings, eta, *modes = (data[name].values.astype(float) for name in _OWN if name in data)
    loadings = loadings.reshape(*loadings.shape[:2], -1) * data.attrs["loadings_scale"]
    return [mean, loadings, eta, *(own.reshape(len(own), -1) for own in modes)]


def as_source(data: xr.Dataset, values: Array) -> xr.DataArray:
    """Scenarios (members, times, ...), labelled as the source was."""
    like, member = data["generator_mean"], data.attrs["source_member"]
    array = xr.DataArray(
        values, like.coords, (member, *like.dims), data.attrs["source_name"], like.attrs
    )
    array = array.assign_coords({member: np.arange(len(values))})
    decoded = xr.decode_cf(
        array.to_dataset(), mask_and_scale=False, decode_coords=False, decode_timedelta=False
    )
    return decoded[array.name].transpose(*json.loads(data.attrs["source_dims"]))


def write_scenarios(
    data: xr.Dataset, members: int, each: Iterable[Array], seed: int, path: Path
) -> None:
    """One at a time, so that there may be more than memory holds."""
    import h5netcdf

    like, member, dims = (
        data["generator_mean"],
        data.attrs["source_member"],
        json.loads(data.attrs["source_dims"]),
    )
    if (needed := members * like.nbytes) > 0.95 * shutil.disk_usage(path.parent).free:
        raise InputError(
            f"{members} scenarios take {needed / 1e9:.3g} GB, more than {path.parent} has"
        )
    frame = data.drop_vars(_OWN, errors="ignore").assign_coords({member: np.arange(members)})
    frame.attrs = {
        "Conventions": "CF-1.10",
        "source": "simulated by bayeskrig sample",
        "seed": seed,
    }
    order = [like.dims.index(name) for name in dims if name != member]
    with replacing(path) as scratch:
        tree = xr.DataTree(frame.reset_coords())
        make_compliant(tree, "Simulated scenarios")
        tree.to_netcdf(scratch, engine="h5netcdf")
        with h5netcdf.File(scratch, "a") as file:
            for name, size in like.sizes.items():
                if name not in file.dimensions:
                    file.dimensions[name] = size
            variable = file.create_variable(data.attrs["source_name"], dims, like.dtype)
            variable.attrs.update(like.attrs)
            if labels := [str(name) for name in like.coords if name not in like.dims]:
                variable.attrs["coordinates"] = " ".join(labels)
            for k, values in enumerate(counted("scenarios", each, members)):
                variable[(slice(None),) * dims.index(member) + (k,)] = values.transpose(order)
