"""A field in a file that a simulator reads or writes: .npy, CSV or NetCDF."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from blackbox.contract import Array
from blackbox.domains.domain import Domain
from blackbox.domains.grid import Grid
from blackbox.models.cf import axis_of, without_invalid

if TYPE_CHECKING:
    import xarray as xr

SUFFIXES = (".npy", ".csv", ".txt", ".nc")
_AXIS_NAMES = {
    **dict.fromkeys(("x", "lon", "longitude", "easting", "west_east"), "x"),
    **dict.fromkeys(("y", "lat", "latitude", "northing", "south_north"), "y"),
    "z": "z",
}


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
        return np.array(_as_the_domain_lies(without_invalid(data[variable]).squeeze(), domain))


def _as_the_domain_lies(array: "xr.DataArray", domain: Domain) -> "xr.DataArray":
    """Its axes in the domain's order and directions, where their names or attributes tell."""
    nodes = _nodes_by_axis(domain)
    found = {}
    for name in (*array.dims, *(n for n in array.coords if array[n].ndim == 1)):
        said = axis_of(array[name]) or str(name).lower()
        if said in _AXIS_NAMES and not (_AXIS_NAMES[said] in found and name not in array.dims):
            found[_AXIS_NAMES[said]] = name
    dimensions = {axis: array[name].dims[0] for axis, name in found.items() if axis in nodes}
    if len(set(dimensions.values())) < len(dimensions):  # scattered points
        return array
    others = [name for name in array.dims if name not in dimensions.values()]
    if array.ndim == len(nodes) and len(others) <= 1:
        array = array.transpose(*(dimensions.get(axis) or others[0] for axis in nodes))
    for axis, dimension in dimensions.items():
        if found[axis] in array.coords:
            array = array.isel({dimension: _order(array[found[axis]], nodes[axis])})
    return array


def _nodes_by_axis(domain: Domain) -> dict[str, Array]:
    """For each dimension in turn, the coordinate that runs along it, if each has just one."""
    points = domain.points.reshape(*domain.shape, -1)
    nodes = {}
    for dimension in range(len(domain.shape)):
        line = np.moveaxis(points, dimension, 0).reshape(
            domain.shape[dimension], -1, points.shape[-1]
        )[:, 0]
        varying = np.flatnonzero(np.ptp(line[:, :2], axis=0)).tolist() or [line.shape[1] - 1]
        if len(varying) > 1:
            return {}
        nodes["xyz"[varying[0]]] = line[:, varying[0]]
    return nodes


def _order(coordinate: "xr.DataArray", nodes: Array) -> Array:
    """Longitudes may start from another meridian."""
    values = coordinate.values
    order = np.argsort(values, kind="stable")
    if len(values) != len(nodes):
        return order
    ranks = np.argsort(np.argsort(nodes, kind="stable"))
    if axis_of(coordinate) == "longitude" or str(coordinate.name).lower().startswith("lon"):
        slack = np.ptp(nodes) / len(nodes) / 10
        turned = (values - nodes.min() + slack) % 360 - slack + nodes.min()
        if np.allclose(np.sort(turned), np.sort(nodes), rtol=0, atol=slack):
            order = np.argsort(turned)
    downwards = coordinate.attrs.get("positive") == "down" and nodes.min() < 0 <= values.min()
    return np.asarray((order[::-1] if downwards else order)[ranks])
