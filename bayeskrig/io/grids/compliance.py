"""The attributes that CF asks of a file, which a result in memory does without."""

import re

import xarray as xr

from bayeskrig import __version__
from bayeskrig.io.units import in_udunits

_AS_WRITTEN = "units_as_written"
_UNKNOWN = ("value", "map units")


def make_compliant(tree: xr.DataTree, title: str, ours: bool = True) -> None:
    """In place. The variables of a file that is not `ours` keep what they say of themselves."""
    tree.attrs.setdefault("Conventions", "CF-1.10")
    tree.attrs["title"] = tree.attrs.get("title") or title
    tree.attrs["history"] = tree.attrs.get("history") or f"written by bayeskrig {__version__}"
    for node in tree.subtree:
        for name, variable in node.variables.items():
            if ours:
                variable.attrs = _described(str(name), variable)
            if name in node.coords:
                variable.encoding["_FillValue"] = None


def _described(name: str, variable: xr.Variable) -> dict[str, object]:
    attributes = dict(variable.attrs)
    if variable.dtype.kind == "M" and name.endswith("time"):
        attributes.setdefault("standard_name", "time")
    elif "units" not in attributes:  # plain numbers are no place on the Earth, and no date
        if re.fullmatch("projection_[xy]_coordinate", attributes.get("standard_name", "")):
            del attributes["standard_name"]
        attributes.pop("axis", None)
    if not {"long_name", "standard_name"} & attributes.keys():
        attributes["long_name"] = name.replace("_", " ")
    written = attributes.get("units")
    if isinstance(written, str) and (unit := _standard(written)) != written:
        attributes |= {"units": unit, _AS_WRITTEN: written}
    return attributes


def _standard(unit: str) -> str:
    """A total is a value times an area, and either may have no known unit."""
    factors = []
    for factor in unit.split(" × "):
        base = factor.rstrip("²³")
        if base in _UNKNOWN:
            return "1"
        power = factor.removeprefix(base)
        factors.append(in_udunits(factor) if "/" in factor else in_udunits(base) + power)
    return factors[0] if len(factors) == 1 else " ".join(f"({own})" for own in factors)


def restore_units(tree: xr.DataTree) -> None:
    """In place, as the user wrote them."""
    for node in tree.subtree:
        for variable in node.variables.values():
            if _AS_WRITTEN in variable.attrs:
                variable.attrs["units"] = variable.attrs.pop(_AS_WRITTEN)
