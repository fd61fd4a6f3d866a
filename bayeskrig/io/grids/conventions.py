"""What the CF conventions say of a dataset's axes, times and coordinate system."""

import calendar
import datetime
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig.errors import InputError, warn
from bayeskrig.io.tables.columns import usual_role
from bayeskrig.io.units import length_factor
from blackbox.contract import Array
from blackbox.models.cf import axis_of

_IDENTIFIERS = ("timeseries_id", "trajectory_id", "profile_id")


def roles_of(data: xr.Dataset, spherical: bool = False) -> dict[str, str]:
    """The variables that are the time, the site and the coordinates, by attributes or by names.

    Of a grid that has both, x and y are taken, unless longitudes are wanted.
    """
    bounds = {own.attrs.get("bounds") for own in data.variables.values()}
    names = [str(name) for name in data.variables if name not in bounds]
    names.sort(key=lambda name: (name not in data.dims, name not in data.coords))
    described: dict[str, str] = {}
    named: dict[str, str] = {}
    for name in reversed(names):  # so that the first has the last word
        described[axis_of(data[name]) or ""] = name
        named[usual_role(name) or ""] = name
    found = described | named
    roles = {"time": found["time"]} if "time" in found else {}
    labels = {data[name].attrs.get("cf_role"): name for name in names}
    for identifier in filter(labels.get, _IDENTIFIERS):
        roles.setdefault("site", labels[identifier])
    in_degrees = {"longitude", "latitude"} <= found.keys()
    planar = {"x", "y"} <= named.keys() and named["x"] != described.get("longitude")
    if in_degrees and (spherical or not planar) and not {"x", "z"} <= named.keys():
        return roles | {role: found[role] for role in ("longitude", "latitude")}
    roles |= {axis: found[axis] for axis in "xy" if axis in found}
    if "x" in roles and "z" in described and data[described["z"]].size > 1:
        roles |= {"z": found["z"]} if "z" in named or _is_height(data[found["z"]], data) else {}
    return roles


def _is_height(variable: xr.DataArray, data: xr.Dataset) -> bool:
    """An axis of a grid in space: no pressure level, and not the stations' altitudes."""
    return (
        variable.name in data.dims and length_factor(variable.attrs.get("units", ""), "mile") != 1
    )


def crs_of(data: xr.Dataset, variable: str | None, roles: Mapping[str, str]) -> Any:
    """The projection of x and y, if the file names one and they are in its unit."""
    variables = list(data.data_vars.values()) if variable is None else [data[variable]]
    names = {(own.attrs | own.encoding).get("grid_mapping") for own in variables} - {None}
    if len(names) != 1 or "x" not in roles or not names <= set(data.variables):
        return None
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        crs = CRS.from_cf(data[names.pop()].attrs)
    except (CRSError, KeyError):
        return None
    unit = data[roles["x"]].attrs.get("units", "")
    agrees = abs(length_factor(unit, crs.axis_info[0].unit_name) - 1) < 1e-5
    return crs if crs.is_projected and agrees else None


def with_dates(data: xr.Dataset, source: str) -> xr.Dataset:
    """With the times of any calendar as ordinary dates."""
    import cftime

    for name, own in list(data.variables.items()):
        if " since " in str(own.attrs.get("units", "")) and own.dtype.kind in "fiu":
            own = _decoded(own, str(name), source)
        if own.dtype == object and own.size and isinstance(own.values.flat[0], cftime.datetime):
            dates = _ordinary(own.values.ravel(), source).reshape(own.shape)
            own = xr.Variable(own.dims, dates, own.attrs)
        if own is not data.variables[name]:
            data = (
                data.assign_coords({name: own}) if name in data.coords else data.assign({name: own})
            )
    return data


def _decoded(variable: xr.Variable, name: str, source: str) -> xr.Variable:
    coder = xr.coders.CFDatetimeCoder(time_unit="us")
    try:
        with warnings.catch_warnings(action="ignore"):
            return coder.decode(variable.to_base_variable(), name).load()
    except (ValueError, OverflowError):
        raise InputError(
            f"{source}: cannot read {name!r} as times in {variable.attrs['units']!r}. "
            "CF counts days, hours, minutes or seconds since a date."
        ) from None


def _ordinary(times: Array, source: str) -> Array:
    """Each keeps its date. Days that a February lacks share its last day, in their order."""
    lengths = [calendar.monthrange(own.year, own.month)[1] for own in times]
    crowded = {(own.year, own.month) for own, n in zip(times, lengths, strict=True) if own.day > n}
    dates = []
    for own, length in zip(times, lengths, strict=True):
        day = min(own.day, length)
        since = datetime.timedelta(
            own.day - day, own.second, own.microsecond, minutes=own.minute, hours=own.hour
        )
        if (own.year, own.month) in crowded and day == length:
            since /= own.daysinmonth - length + 1
        midnight = np.datetime64(f"{own.year:04d}-{own.month:02d}-{day:02d}")
        dates.append(midnight + np.timedelta64(since))
    if crowded:
        warn(
            f"{source} has the calendar {times[0].calendar}. The days that February lacks were "
            "moved into its last day."
        )
    return np.array(dates, "datetime64[us]")
