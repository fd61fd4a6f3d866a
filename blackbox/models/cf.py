"""What the CF conventions say of one NetCDF variable: which axis it is, and where it is valid."""

import re
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

# The library writes these where nothing was written. Bytes have none that a reader may assume.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
_STANDARD_NAMES = {
    "longitude": "longitude",
    "latitude": "latitude",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
    "time": "time",
}
_AXES = {"X": "x", "Y": "y", "Z": "z", "T": "time"}


def axis_of(variable: "xr.DataArray") -> str | None:
    """x, y, z, time, longitude or latitude, if its attributes say so."""
    units = str(variable.attrs.get("units", "")).lower()
    name = str(variable.attrs.get("standard_name", ""))
    if re.fullmatch(r"degrees?_?e(ast)?", units):
        return "longitude"
    if re.fullmatch(r"degrees?_?n(orth)?", units):
        return "latitude"
    if name in _STANDARD_NAMES:
        return _STANDARD_NAMES[name]
    if str(variable.attrs.get("axis", "")).upper() in _AXES:
        return _AXES[variable.attrs["axis"].upper()]
    if (" since " in units or variable.dtype.kind == "M") and not name:
        return "time"
    return "z" if "positive" in variable.attrs or name in ("depth", "height", "altitude") else None


def without_invalid(array: "xr.DataArray") -> "xr.DataArray":
    """With NaN outside its valid range, and where it has the default fill value.

    The array has been unpacked. Limits of the stored kind of number are on the packed scale.
    """
    if array.dtype.kind not in "fiu":
        return array
    stored = np.dtype(array.encoding.get("dtype", array.dtype))
    values = array.values
    packed = values
    if {"scale_factor", "add_offset"} & array.encoding.keys():
        offset = array.encoding.get("add_offset", 0)
        packed = (values - offset) / array.encoding.get("scale_factor", 1)
        packed = np.round(packed) if stored.kind in "iu" else packed
    bad = np.zeros(values.shape, bool)
    default = _DEFAULT_FILLS.get(stored.str[1:])
    declared = array.encoding.get("_FillValue")
    if stored.kind == "f" and default is not None:
        bad |= (packed > 0.999999 * default) & (packed < 1.000001 * default)
    elif default is not None and declared is None and "dtype" in array.encoding:
        bad |= packed == default
    ends = [array.attrs.get("valid_min"), array.attrs.get("valid_max")]
    limits = array.attrs.get("valid_range", ends)
    for limit, beyond in zip(
        np.ravel(np.array(limits, object)), (np.less, np.greater), strict=False
    ):
        if isinstance(limit, int | np.integer):
            bad |= beyond(packed, float(limit))
        elif isinstance(limit, float | np.floating) and stored.kind == "f" and packed is not values:
            bad |= beyond(packed, limit) & ~np.isclose(packed, limit, rtol=1e-5, atol=0)
        elif isinstance(limit, float | np.floating):
            bad |= beyond(values, values.dtype.type(limit) if values.dtype.kind == "f" else limit)
    return array.where(~bad) if bad.any() else array
