"""Maps on axes, and rows of small ones with a column for each time."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, PowerNorm
from matplotlib.figure import Figure

from bayeskrig.report.words import time_label

_SIDE, _LEFT = 2.0, 0.95  # inches


@dataclass(frozen=True)
class Row:
    """Rows with the same `scale` share a colour bar. A `spread`, such as an sd, starts at zero."""

    label: str
    maps: xr.DataArray
    scale: str
    spread: bool = False


def map_panels(rows: Sequence[Row], title: str, title_every_row: bool = False) -> Figure:
    """Square maps. Margins are fixed, since laying them out would take longer than both filters."""
    columns, pitch = rows[0].maps.sizes["time"], _SIDE + (0.35 if title_every_row else 0.15)
    size = np.array([_LEFT + (_SIDE + 0.3) * columns + 0.9, pitch * len(rows) + 1.1])
    figure = Figure(figsize=(size[0], size[1]))
    figure.suptitle(title, y=1 - 0.1 / size[1])

    def place(row: int, column: int, width: float, height: float) -> Axes:
        corner = _LEFT + (_SIDE + 0.3) * column, 0.5 + pitch * (len(rows) - 1 - row)
        return figure.add_axes((*corner / size, *(width, height) / size))

    for scale in dict.fromkeys(row.scale for row in rows):
        members = [i for i, row in enumerate(rows) if row.scale == scale]
        values = np.concatenate([rows[i].maps.values.ravel() for i in members])
        colours = colour_scale(values, rows[members[0]].spread)
        for i in members:
            for j, field in enumerate(rows[i].maps):
                draw_map(axes := place(i, j, _SIDE, _SIDE), field, colours)
                if i == 0 or title_every_row:
                    axes.set_title(time_label(field["time"].values[()]), fontsize=10, y=1)
                axes.xaxis.set_visible(i == len(rows) - 1)
                axes.yaxis.set_visible(j == 0)
                axes.set_ylabel(rows[i].label)
                axes.locator_params(nbins=3)
        bar = place(members[-1], columns, 0.15, _SIDE + pitch * (len(members) - 1))
        figure.colorbar(colours, cax=bar, label=scale)
    return figure


def colour_scale(values: Any, spread: bool = False, log: bool = False) -> ScalarMappable:
    """Scales whose lightness runs one way, so that they read in any colour vision, and in grey."""
    values = values[np.isfinite(values) & ((values > 0) | (not log))]
    values, colours = values if len(values) else np.ones(1), "magma_r" if spread else "viridis"
    if log:
        low, high = np.quantile(values, [0.005, 0.995])
        return ScalarMappable(LogNorm(low, max(high, 1.01 * low)), colours)
    norm = PowerNorm(0.5, 0, values.max() or 1) if spread else Normalize(values.min(), values.max())
    return ScalarMappable(norm, colours)


def draw_map(
    axes: Axes, field: xr.DataArray, colours: ScalarMappable, triangles: Any = None
) -> Any:
    """A curve in one dimension, the middle layer in three, and dots where there is no mesh."""
    style: dict[str, Any] = {"norm": colours.norm, "cmap": colours.cmap}
    layers = [name for name in field.dims if name not in (*field["x"].dims, "y", "row", "column")]
    layers += ["layer"] if "layer" in field.dims else []
    field = field.isel({name: field.sizes[name] // 2 for name in layers})
    axes.tick_params(labelsize=8)
    if "y" not in field.coords:
        return axes.plot(field["x"], field, "-" if "x" in field.dims else "o", color="#0072b2")[0]
    x, y = field["x"].values, field["y"].values
    degrees = field["x"].attrs.get("units") == "degrees_east"
    axes.set_aspect(1 / max(np.cos(np.radians(y.mean())), 0.2) if degrees else 1)
    if field.ndim == 2:
        centres = [field[axis].broadcast_like(field).transpose(*field.dims) for axis in "xy"]
        if "y" in field.dims and "x" in field.dims:
            return axes.pcolormesh(x, y, field.transpose("y", "x").values, rasterized=True, **style)
        with warnings.catch_warnings(action="ignore"):  # that turned cells may not be in order
            return axes.pcolormesh(
                *centres, field.values, shading="nearest", rasterized=True, **style
            )
    x, y = (np.broadcast_to(own, field.shape) for own in (x, y))
    if triangles is None:
        return axes.scatter(x, y, c=field.values, s=min(90, 40_000 / len(x)), **style)
    corners = field.values[np.asarray(triangles)]
    return axes.tripcolor(x, y, facecolors=corners.mean(axis=1), triangles=triangles, **style)
