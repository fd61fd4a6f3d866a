"""A result's maps, with its sensors and outline, on scales that hold for every time."""

import json
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator
from PIL import Image

from bayeskrig.errors import InputError
from bayeskrig.report.panels import colour_scale, draw_map
from bayeskrig.report.parts import first_variable
from bayeskrig.report.surfaces import SurfaceView
from bayeskrig.report.words import time_label

MOST_DRAWN = 3000  # sites. More would hide the map
MAPS = (
    "mean",
    "sd",
    "q05",
    "q50",
    "q95",
    "factor",
    "exceedance",
    "forecast_mean",
    "forecast_sd",
    "model_error",
)
_TITLES = {
    "mean": "Estimate (mean)",
    "q50": "Estimate (median)",
    "sd": "Uncertainty (sd)",
    "factor": "Uncertainty (90% interval)",
}


def literal(text: object) -> str:
    """Matplotlib would take what lies between dollar signs for a formula."""
    return str(text).replace("$", r"\$")


def with_factor(result: xr.DataTree) -> xr.Dataset:
    """The maps. Under a log, `factor` is how many times above or below the interval reaches."""
    maps = result.to_dataset()
    if maps.attrs.get("transform") != 0:
        return maps
    return maps.assign(factor=(maps["q95"] / maps["q05"]) ** 0.5)


def unit_of(result: xr.DataTree) -> str:
    return literal(result.to_dataset()["mean"].attrs.get("units", "value"))


class MapView:
    """One variable on one axes. The frame is drawn once, and `show` fills it for a time."""

    def __init__(self, result: xr.DataTree, name: str, axes: Axes) -> None:
        self.maps, self.sensors = (
            with_factor(result),
            result.children["sensors"].to_dataset(inherit=False),
        )
        self.name, self.axes = name, axes
        self._artists: list[Any] = []
        values, label, title = self.maps[name].values, unit_of(result), _TITLES.get(name, name)
        log = self.maps.attrs.get("transform") == 0
        self.colours = colour_scale(values, name.endswith("sd"), log and name != "model_error")
        if (
            log and name in ("mean", "q50") and self.sensors.sizes["reading"]
        ):  # far from any site, a log map may stray without bound
            read = self.sensors["value"].values
            self.colours = colour_scale(np.clip(values, read.min() / 10, read.max()), log=True)
        elif name == "factor":
            self.colours, label = colour_scale(values, True, True), "factor either way"
        elif name == "exceedance":
            limit = f"{self.maps.attrs['threshold']:g} {label.removesuffix('value')}"
            title = f"Chance of exceeding {limit.rstrip()}"
            self.colours, label = ScalarMappable(Normalize(0, 1), "cividis"), "probability"
        elif name == "model_error":
            most = np.nanmax(np.abs(values), initial=0) or 1
            self.colours = ScalarMappable(Normalize(-most, most), "PuOr_r")
        axes.set_title(title, fontsize=11)
        self._surface = None
        if "triangles" in self.maps and "z" in self.maps.coords:
            points = np.column_stack([self.maps[axis] for axis in "xyz"])
            self._surface = SurfaceView(points, self.maps["triangles"].values)
        axes.set_xlabel(axis_label(self.maps["x"]))
        axes.ticklabel_format(useOffset=False, style="plain")
        axes.locator_params(axis="x", nbins=4)
        if "y" not in self.maps.coords:
            axes.set(ylabel=label, ylim=(self.colours.norm.vmin, self.colours.norm.vmax))
            return
        axes.set_ylabel(axis_label(self.maps["y"]))
        if self._surface:
            axes.set_ylabel("")
            self._surface.label(axes)
        bar = axes.figure.colorbar(
            self.colours,
            ax=axes,
            label=label,
            location="bottom",
            shrink=0.85,
            extend="both" if log and name != "exceedance" else "neither",
        )
        if not isinstance(self.colours.norm, LogNorm):
            bar.locator = MaxNLocator(2 if name.endswith("sd") else 4)
        else:
            ends = np.array([self.colours.norm.vmin, self.colours.norm.vmax], float)
            bar.minorticks_off()
            ticks = np.unique(
                [float(f"{own:.2g}") for own in np.geomspace(ends[0], ends[1], 7)[1::2]]
            )
            bar.set_ticks(ticks.tolist(), labels=[f"{own:g}" for own in ticks])
        for ring in json.loads(self.maps.attrs.get("outline", "[]")):
            axes.plot(*np.transpose(ring), color="black", linewidth=1.2)

    def show(self, index: int) -> list[Any]:
        """Returns what it drew."""
        for artist in self._artists:
            artist.remove()
        field, sensors = self.maps[self.name], self.sensors
        if "time" in field.dims:
            field = field.isel(time=index)
            sensors = sensors.isel(reading=sensors["reading_time"].values == field["time"].values)
        if self._surface:
            style = {"norm": self.colours.norm, "cmap": self.colours.cmap}
            self._artists = [self._surface.draw(self.axes, field.values, style)]
        else:
            self._artists = [draw_map(self.axes, field, self.colours, self.maps.get("triangles"))]
        if "y" in field.coords and sensors.sizes["reading"] <= MOST_DRAWN:
            size = 26 if sensors.sizes["reading"] < 150 else 5
            for marker, rows in (
                ("o", ~sensors["nondetect"].values),
                ("v", sensors["nondetect"].values),
            ):
                x, y = sensors["reading_x"].values[rows], sensors["reading_y"].values[rows]
                if self._surface and len(x):
                    x, y = self._surface.place(
                        np.column_stack([x, y, sensors["reading_z"][rows]])
                    ).T
                dots = self.axes.scatter(
                    x, y, size, "white", marker=marker, edgecolors="black", linewidths=0.6
                )
                self._artists.append(dots)
        return self._artists


def axis_label(coordinate: xr.DataArray) -> str:
    name, units = (
        coordinate.attrs.get("long_name", coordinate.name),
        coordinate.attrs.get("units", ""),
    )
    return f"{name} ({'°' if 'degrees' in units else units})" if units else str(name)


def time_title(result: xr.DataTree, index: int) -> str:
    time = result.to_dataset()["time"].values[index]
    read = result.children["sensors"].to_dataset(inherit=False)["reading_time"].values
    if not len(read) or time in read:
        return time_label(time)
    return f"{time_label(time)} ({'forecast' if time > read.max() else 'no readings'})"


def frames(result: xr.DataTree, indices: Sequence[int]) -> Iterator[Image.Image]:
    """The estimate, its uncertainty and the exceedance side by side, at each of these times."""
    names = ["q50", "factor"] if result.attrs.get("transform") == 0 else ["mean", "sd"]
    names += ["exceedance"] if "exceedance" in result else []
    figure = Figure(figsize=(4.2 * len(names), 5), dpi=95, layout="constrained")
    canvas, title = FigureCanvasAgg(figure), figure.suptitle(" ", fontsize=13)
    views = [
        MapView(result, name, figure.add_subplot(1, len(names), i + 1))
        for i, name in enumerate(names)
    ]
    # The axes and colour bars are rendered once, and each time is painted over a copy.
    for artist in [artist for view in views for artist in view.show(indices[-1])]:
        artist.set_animated(True)
    ConstrainedLayoutEngine().execute(figure)  # with a fixed aspect, one pass does not settle
    canvas.draw()  # type: ignore[no-untyped-call]
    background = canvas.copy_from_bbox(figure.bbox)  # type: ignore[no-untyped-call]
    for view in views:
        view.axes.set_autoscale_on(False)
    for index in indices:
        canvas.restore_region(background)  # type: ignore[no-untyped-call]
        if "time" in result.dims:
            title.set_text(time_title(result, index))
            figure.draw_artist(title)
        for view in views:
            for artist in [*view.show(index), *view.axes.lines]:
                view.axes.draw_artist(artist)
        yield Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB")  # type: ignore[no-untyped-call]


def animate(result: xr.DataTree, path: str | os.PathLike[str], *, seconds: float = 0.5) -> None:
    """Write the maps over time as an animation.

    Args:
        result: What `assimilate` or `interpolate` returned.
        path: The file to write. It ends in .gif, .png or .webp.
        seconds: For how long each map is shown.

    Raises:
        InputError: If the file has another ending.

    Examples:
        >>> import bayeskrig as bk
        >>> from bayeskrig.twins import make_twin
        >>> result = bk.interpolate(make_twin("sparse").table)  # simulated
        >>> bk.animate(result, "maps.gif", seconds=1)
    """
    if not str(path).lower().endswith((".gif", ".png", ".webp")):
        raise InputError(f"{path} must end in .gif, .png or .webp")
    first, *rest = frames(first_variable(result), range(result.sizes.get("time", 1)))
    first.save(os.fspath(path), save_all=True, append_images=rest, duration=1000 * seconds, loop=0)
