"""Rows of small maps, one column for each time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure


@dataclass(frozen=True)
class Row:
    """Rows with the same `scale` share a colour bar. A `spread`, such as an sd, starts at zero."""

    label: str
    maps: xr.DataArray
    scale: str
    spread: bool = False


def map_panels(
    rows: Sequence[Row], title: str, title_every_row: bool = False, triangles: Any = None
) -> Figure:
    columns = rows[0].maps.sizes.get("time", 1)
    width = 2.3 if columns > 2 else 4.0
    figure = Figure(figsize=(width * columns + 1.6, width * len(rows) + 0.6), layout="constrained")
    figure.suptitle(title)
    grid = figure.subplots(len(rows), columns, sharex=True, sharey="row", squeeze=False)
    for scale in dict.fromkeys(row.scale for row in rows):
        members = [i for i, row in enumerate(rows) if row.scale == scale]
        colours = _colours([rows[i] for i in members])
        for i in members:
            maps = rows[i].maps
            for j, axes in enumerate(grid[i]):
                one = maps.isel(time=j) if "time" in maps.dims else maps
                draw_map(axes, one, colours, triangles)
                if "time" in maps.dims and (i == 0 or title_every_row):
                    axes.set_title(time_label(one["time"].values[()]), fontsize=10)
            grid[i, 0].set_ylabel(rows[i].label)
        if "y" in rows[0].maps.coords:
            figure.colorbar(colours, ax=grid[members], label=scale, aspect=15 * len(members))
    return figure


def time_label(time: Any) -> str:
    if isinstance(time, np.datetime64):
        return str(np.datetime_as_string(time, unit="auto")).replace("T", " ")
    return f"t = {time:g}"


def _colours(rows: Sequence[Row]) -> ScalarMappable:
    values = np.concatenate([row.maps.values.ravel() for row in rows])
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    if rows[0].spread:
        return ScalarMappable(PowerNorm(0.5, 0, values.max() or 1), "magma_r")
    return ScalarMappable(Normalize(values.min(), values.max()), "viridis")


def draw_map(
    axes: Axes, field: xr.DataArray, colours: ScalarMappable, triangles: Any = None
) -> None:
    """A curve in one dimension, the middle layer in three, and dots where there is no mesh."""
    style: dict[str, Any] = {"norm": colours.norm, "cmap": colours.cmap}
    if "z" in field.dims:
        field = field.isel(z=field.sizes["z"] // 2)
    axes.tick_params(labelsize=8)
    if "y" not in field.coords:
        axes.plot(field["x"], field, "-" if "x" in field.dims else "o")
        return
    if "y" in field.dims:
        axes.pcolormesh(field["x"], field["y"], field, **style)
    elif triangles is not None:
        axes.tripcolor(
            field["x"], field["y"], field, triangles=triangles, shading="gouraud", **style
        )
    else:
        axes.scatter(field["x"], field["y"], c=field, **style)
    axes.set_aspect("equal")
