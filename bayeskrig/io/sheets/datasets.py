"""A NetCDF file or an xarray Dataset as a table: a grid, or CF's stations and trajectories."""

import math
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig.errors import InputError
from bayeskrig.io.grids.conventions import crs_of, roles_of, with_dates
from bayeskrig.io.memory import require_room
from bayeskrig.io.sheets.sheet import Request, Sheet, Stated
from bayeskrig.io.tables.columns import key, usual_role
from blackbox.models.cf import without_invalid

_BYTES_PER_CELL = 24


def read_dataset(data: xr.Dataset, source: str, request: Request) -> Sheet:
    """One row for each point of the value, or else of the variable with the most dimensions."""
    data = _unpacked(with_dates(data, source), source)
    roles = roles_of(data)
    value = _value(data, roles, request)
    widest = max((own.dims for own in data.data_vars.values()), key=len, default=())
    if value is not None:
        roles["value"] = value
        placing = {d for name in roles.values() for d in data[name].dims}
        widest = tuple(dict.fromkeys([*data[value].dims, *(d for d in widest if d in placing)]))
    if not widest:
        raise InputError(f"{source} holds no variable with a dimension")
    crs = crs_of(data, value, roles)
    data = data.drop_dims(set(data.dims) - set(widest))
    mappings = [name for name, own in data.variables.items() if _is_mapping(own)]
    data = data.drop_vars(mappings)
    cells = math.prod(data.sizes.values()) * (len(data.variables) + len(widest))
    require_room(_BYTES_PER_CELL * cells, source)
    units = {str(n): str(own.attrs["units"]) for n, own in data.variables.items() if _has_unit(own)}
    data = data.assign({name: without_invalid(own) for name, own in data.data_vars.items()})
    frame = data.to_dataframe().reset_index()
    # A dimension with no coordinate only counts, whatever it is called.
    counters = {d: f"{d} index" for d in widest if d not in data.variables}
    frame = frame.rename(columns=counters)
    for name in frame.columns[frame.dtypes == np.dtype(object)]:
        frame[name] = [_decoded(cell) for cell in frame[name]]
    dimensions = tuple(str(counters.get(d, d)) for d in widest)
    roles = {role: name for role, name in roles.items() if name in frame}
    return Sheet(frame, np.arange(1, len(frame) + 1), Stated(units, roles, dimensions, crs))


def _decoded(cell: Any) -> Any:
    return cell.decode(errors="replace") if isinstance(cell, bytes) else cell


def _has_unit(variable: xr.Variable) -> bool:
    return bool(variable.attrs.get("units"))


def _is_mapping(variable: xr.Variable) -> bool:
    return not variable.ndim and bool({"grid_mapping_name", "crs_wkt"} & variable.attrs.keys())


def _value(data: xr.Dataset, roles: dict[str, str], request: Request) -> str | None:
    """The one that is named, or has a usual name, or is the only one that could be."""
    names = [str(name) for name in data.data_vars]
    if "value" in request.named:
        return next((name for name in names if key(name) == key(request.named["value"])), None)
    usual = [name for name in names if usual_role(name) == "value"]
    if usual:
        return usual[0] if len(usual) == 1 else None
    serving = {*roles.values(), *request.named.values()}
    for own in data.variables.values():
        for attribute in ("bounds", "ancillary_variables"):
            serving.update(str(own.attrs.get(attribute, "")).split())
    free = [
        name
        for name in names
        if name not in serving and not usual_role(name) and data[name].dtype.kind in "fiub"
    ]
    most = max((data[name].ndim for name in free), default=0)
    full = [name for name in free if data[name].ndim == most > 0]
    return full[0] if len(full) == 1 else None


def _unpacked(data: xr.Dataset, source: str) -> xr.Dataset:
    """In a ragged array, each sample gets the variables of its own profile and station."""
    for attribute in ("sample_dimension", "instance_dimension"):
        for name in [n for n, own in data.variables.items() if attribute in own.attrs]:
            link = data[name]
            other = link.attrs[attribute]
            numbers = np.nan_to_num(link.values, nan=-1).astype(int)
            if link.ndim != 1 or other not in data.dims:
                raise InputError(f"{source}: {name} names the dimension {other!r}, which it lacks")
            if attribute == "sample_dimension":
                samples, instances = other, link.dims[0]
                owners = np.repeat(np.arange(len(numbers)), np.maximum(numbers, 0))
                rows = np.arange(len(owners))
                sound = len(owners) <= data.sizes[samples]
            else:
                samples, instances = link.dims[0], other
                rows = np.flatnonzero(numbers >= 0)
                owners = numbers[rows]
                sound = owners.max(initial=0) < data.sizes[instances]
            if not sound:
                raise InputError(f"{source}: {name} counts beyond the end of {other!r}")
            data = data.drop_vars([name]).isel({samples: rows})
            data = data.isel({instances: xr.Variable(samples, owners)})
    return data
