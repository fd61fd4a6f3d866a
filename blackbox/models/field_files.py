"""A field in a file that a simulator reads or writes: .npy, CSV or NetCDF."""

import re
from pathlib import Path

import numpy as np

from blackbox.contract import Array
from blackbox.domains.domain import Domain
from blackbox.domains.grid import Grid

SUFFIXES = (".npy", ".csv", ".txt", ".nc")


def write_field(path: Path, field: Array, domain: Domain, variable: str) -> None:
    """Text has one line for each row of the grid, or for each node of a line or a mesh."""
    if path.suffix == ".npy":
        np.save(path, np.array(field, float, order="C"))
    elif path.suffix == ".nc":
        import xarray as xr

        array = xr.DataArray(field, dims=_dimensions(domain, field.shape), name=variable)
        if isinstance(domain, Grid) and field.shape == domain.shape:
            array = array.assign_coords({name: axis.nodes for name, axis in domain.axes.items()})
        array.to_netcdf(path, engine="scipy")  # the classic format, which every library reads
    else:
        lines = field.reshape(-1, field.shape[-1] if field.ndim > 1 else 1)
        np.savetxt(path, lines, "%.17g", "," if path.suffix == ".csv" else " ")


def read_field(
    path: Path, domain: Domain, variable: str, shape: tuple[int, ...] | None = None
) -> Array:
    """`shape` is that of a variable that is not on the domain."""
    shape = domain.shape if shape is None else shape
    if path.suffix == ".npy":
        values = np.load(path, allow_pickle=False)
    elif path.suffix == ".nc":
        values = _read_netcdf(path, domain, variable)
    else:
        values = _read_text(path, shape)
    if (
        values.shape not in (shape, (int(np.prod(shape)),))
        and not values.size == np.prod(shape) == 1
    ):
        raise ValueError(f"it holds shape {values.shape}, not {shape}")
    return np.asarray(values, float).reshape(shape)


def _dimensions(domain: Domain, shape: tuple[int, ...]) -> tuple[str, ...]:
    if shape != domain.shape:
        return tuple(f"index_{axis}" for axis in range(len(shape)))
    if isinstance(domain, Grid):
        return tuple(reversed(domain.axes))
    return ("node",) if len(shape) == 1 else ("z", "y", "x")[-len(shape) :]


def _read_text(path: Path, shape: tuple[int, ...]) -> Array:
    """Lines may wrap anywhere, as Fortran's do, and exponents may be written with D."""
    lines = [line.partition("#")[0] for line in path.read_text("utf-8-sig").splitlines()]
    rows = [cells for line in lines if (cells := re.findall(r"[^\s,;]+", line))]
    if len(shape) == 2 and (len(rows), *{len(row) for row in rows}) == shape[::-1] != shape:
        raise ValueError(f"it has {len(rows)} lines of {shape[0]}. Write one line for each y.")
    return np.array([float(cell.lower().replace("d", "e")) for row in rows for cell in row])


def _read_netcdf(path: Path, domain: Domain, variable: str) -> Array:
    import xarray as xr

    with path.open("rb") as file:
        engine = "scipy" if file.read(3) == b"CDF" else "h5netcdf"
    with xr.open_dataset(path, engine=engine, decode_times=False) as data:
        if variable not in data:
            raise ValueError(f"it has no variable {variable!r}, only {', '.join(map(str, data))}")
        array = data[variable].squeeze()
        if set(array.dims) - {"time"} == set(_dimensions(domain, domain.shape)):
            array = array.transpose(..., *_dimensions(domain, domain.shape))
            if isinstance(domain, Grid):
                array = array.sortby([name for name in domain.axes if name in array.coords])
        return np.array(array.values)
