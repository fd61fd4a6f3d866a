"""How the nodes of a domain are laid out as xarray dimensions. A mesh follows UGRID."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig.io.tables.geography import Geography
from blackbox.contract import Array
from blackbox.domains.cells import Cells
from blackbox.domains.domain import Domain
from blackbox.domains.grid import Axis, Grid
from blackbox.domains.mesh import Triangulation

_LONG_NAMES = {
    "exceedance": "probability that the {} exceeds the threshold",
    "forecast_probability": "forecast probability of a reading no greater than this one",
    "model_error": "what the model gets wrong over a typical interval, on the transformed scale",
    "forecast_error": "the reading less its forecast",
    "mean": "mean of the {}",
    "sd": "standard deviation of the {}",
    "forecast_mean": "mean of the {}, forecast before this time's data",
    "forecast_sd": "standard deviation of the {}, forecast before this time's data",
}


@dataclass(frozen=True)
class Layout:
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    coords: dict[str, Any]
    extras: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, domain: Domain) -> "Layout":
        if isinstance(domain, Triangulation):
            described = {"cf_role": "face_node_connectivity", "start_index": 0}
            topology = {
                "cf_role": "mesh_topology",
                "topology_dimension": 2,
                "node_coordinates": " ".join("xyz"[: domain.points.shape[1]]),
                "face_node_connectivity": "triangles",
            }
            triangles = ("face", "corner"), domain.triangles.astype(np.int32), described
            extras = {"triangles": triangles, "mesh": ((), np.int32(0), topology)}
            return replace(cls.scattered("node", domain.points), extras=extras)
        if isinstance(domain, Cells) and len(domain.shape) > 1:
            return cls._of_cells(domain)
        if not isinstance(domain, Grid):
            return cls.scattered("node", domain.points)
        coords = {
            name: (name, axis.nodes, _coordinate(name) | {"axis": name.upper()})
            for name, axis in domain.axes.items()
        }
        return cls(tuple(reversed(domain.axes)), domain.shape, coords)

    @classmethod
    def _of_cells(cls, cells: Cells) -> "Layout":
        """In the model's own shape. A coordinate that follows one dimension gives it its name."""
        rank = len(cells.shape)
        layered = cells.points.shape[1] == 3
        usual = ("layer", "node") if layered and rank == 2 else ("layer", "row", "column")[-rank:]
        dims = [*(f"axis_{k}" for k in range(rank - len(usual))), *usual]
        found = {}
        for name, column in zip("xyz", cells.points.T, strict=False):
            values = column.reshape(cells.shape)
            varying = [k for k in range(rank) if np.ptp(values, axis=k).any()]
            values = values[tuple(slice(None) if k in varying else 0 for k in range(rank))]
            steps = np.diff(values.ravel())
            ordered = (steps > 0).all() or (steps < 0).all()
            if len(varying) == 1 and ordered and dims[varying[0]] in ("layer", "row", "column"):
                dims[varying[0]] = name
            found[name] = (varying, values)
        coords = {
            name: (tuple(dims[k] for k in varying), values, _coordinate(name))
            for name, (varying, values) in found.items()
        }
        return cls(tuple(dims), cells.shape, coords)

    @classmethod
    def scattered(cls, dimension: str, points: Array, **labels: Array) -> "Layout":
        columns = zip("xyz", points.T, strict=False)
        coords: dict[str, Any] = {name: (dimension, v, _coordinate(name)) for name, v in columns}
        coords |= {name: (dimension, values) for name, values in labels.items()}
        return cls((dimension,), (len(points),), coords)

    def over(self, dimension: str, labels: Array) -> "Layout":
        """Repeated along a new first dimension."""
        dims, shape = (dimension, *self.dims), (len(labels), *self.shape)
        return Layout(dims, shape, {dimension: labels, **self.coords}, self.extras)

    def variable(self, name: str, values: Array, target: str, *leading: str) -> tuple[Any, ...]:
        """Values (..., nodes) as a labelled variable."""
        quantile = f"0.{name[1:]} quantile of the {{}}" if name[1:].isdigit() else name
        long_name = _LONG_NAMES.get(name, quantile.replace("_", " ")).format(target)
        shaped = values.reshape((*values.shape[:-1], *self.shape))
        return (
            (*leading, *self.dims),
            shaped,
            {"long_name": long_name}
            | ({"mesh": "mesh", "location": "node"} if self.extras else {}),
        )


def _coordinate(name: str) -> dict[str, str]:
    standard = {} if name == "z" else {"standard_name": f"projection_{name}_coordinate"}
    return {"long_name": name, **standard}


_LAYERS = 10


def grid_around(points: Array, nodes: int, spherical: bool = False) -> Grid:
    """About so many nodes, in square cells, over the points and a margin of a twentieth."""
    low, spans = points.min(axis=0), np.ptp(points, axis=0)
    if spherical and len(spans) == 3:  # a depth has a unit of its own, so no cell is a cube
        plane = grid_around(points[:, :2], nodes // _LAYERS, spherical).axes
        return Grid(
            plane["x"], plane["y"], Axis(float(low[2]), float(low[2] + (spans[2] or 1)), _LAYERS)
        )
    stretch = np.ones(len(spans))
    if spherical:
        stretch[0] = max(np.cos(np.radians(low[1] + spans[1] / 2)), 0.2)
    widths = spans * stretch + ((spans * stretch).max() or 1) / 10
    cell = (widths.prod() / nodes) ** (1 / len(widths))
    if len(widths) == 1:
        cell = max(cell, widths[0] / 200)
    sizes = np.maximum(np.round(widths / cell + 1e-6).astype(int), 2)
    margins = (widths / stretch - spans) / 2
    limits = (
        np.array([[low[0] + spans[0] / 2 + turn, pole] for turn, pole in ((-180, -90), (180, 90))])
        if spherical
        else (-np.inf, np.inf)
    )
    starts, stops = np.clip([low - margins, low + spans + margins], *limits)
    ends = zip(starts.tolist(), stops.tolist(), sizes.tolist(), strict=True)
    return Grid(*(Axis(*end) for end in ends))


_PLACE = re.compile(r"(\w+_)?[xy]")
_IN_VALUE_UNITS = re.compile(r"(forecast_)?(mean|sd|q\d+|value|noise|error|background)")


def add_cf_attributes(data: xr.Dataset, unit: str, geography: Geography) -> xr.Dataset:
    """With the unit of its values, and its coordinate system."""
    data = data.copy()
    placed = [name for name in data.coords if _PLACE.fullmatch(str(name))]
    along = {dimension for name in placed for dimension in data[name].dims}
    for name, variable in data.data_vars.items():
        if unit and _IN_VALUE_UNITS.fullmatch(str(name)):
            variable.attrs["units"] = unit
        if geography.mapping and along & set(variable.dims):
            variable.attrs["grid_mapping"] = "crs"
    if geography.mapping and placed:
        data["crs"] = (), np.int32(0), geography.mapping
    for name in placed if geography.length_unit else ():
        if geography.spherical:
            kind, way = ("longitude", "east") if str(name).endswith("x") else ("latitude", "north")
            data[name].attrs.update(standard_name=kind, long_name=kind, units=f"degrees_{way}")
        else:
            data[name].attrs["units"] = geography.length_unit
    return data
