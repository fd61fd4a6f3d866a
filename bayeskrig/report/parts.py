"""One variable or field of a result, as a result of its own that every figure can draw."""

import numpy as np
import xarray as xr

POINT_PREFIX = "point_"  # of the coordinates of a variable that has points of its own
_SHARED = ("outline", "target", "method")


def first_variable(result: xr.DataTree) -> xr.DataTree:
    """Without the readings of the others, which would be drawn on the wrong map."""
    sensors = result.children["sensors"].to_dataset(inherit=False)
    if "reading_variable" not in sensors.coords:
        return result
    own = result.copy()
    own["sensors"] = xr.DataTree(_readings_of(result, result.attrs["variable"]))
    return own


def other_parts(result: xr.DataTree) -> list[xr.DataTree]:
    """The groups of the further variables, and of the fields."""
    folders = (result.children[name] for name in ("variables", "fields") if name in result.children)
    groups = (group for folder in folders for group in folder.children.values())
    return [group for group in groups if group.name != result.attrs.get("variable")]


def as_result(group: xr.DataTree) -> xr.DataTree:
    """A group of maps, with the readings of its own variable and with its own coordinates."""
    root = group.root
    maps = group.to_dataset()
    name = root.attrs.get("variable")
    attributes = dict(root.attrs)
    if group.parent is not None and group.parent.name in ("variables", "fields"):
        if group.name != name:
            attributes = {key: root.attrs[key] for key in _SHARED if key in root.attrs}
        name = group.name
    own = set(maps["mean"].dims)
    maps = maps.assign_coords({n: c for n, c in root.coords.items() if set(c.dims) <= own})
    maps = maps.drop_vars([n for n, c in maps.coords.items() if not set(c.dims) <= own])
    prefixed = [str(n) for n in maps.coords if str(n).startswith(POINT_PREFIX)]
    maps = maps.rename({n: n.removeprefix(POINT_PREFIX) for n in prefixed})
    if "triangles" in root and "node" in own:
        maps["triangles"] = root["triangles"]
    maps = maps.assign_attrs(attributes | group.attrs)
    return xr.DataTree.from_dict({"/": maps, "sensors": _readings_of(root, name)})


def _readings_of(result: xr.DataTree, name: str | None) -> xr.Dataset:
    sensors = result.children["sensors"].to_dataset(inherit=False)
    if "reading_variable" in sensors.coords:
        return sensors.isel(reading=np.flatnonzero(sensors["reading_variable"] == name))
    return sensors if name == result.attrs.get("variable") else sensors.isel(reading=[])
