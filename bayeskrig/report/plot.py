"""Any figure of the report, from Python."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayeskrig.errors import InputError
from bayeskrig.report import charts
from bayeskrig.report.maps import MAPS, MapView, time_title, with_factor
from bayeskrig.report.parts import as_result, first_variable
from bayeskrig.report.words import readings_of
from blackbox.errors import nearest_hint


def plot(
    result: xr.DataTree | xr.Dataset,
    what: str | None = None,
    *,
    time: Any = None,
    site: str | int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one figure of a result.

    Args:
        result: What `assimilate` or `interpolate` returned, or a group of it such as "smoothed",
            "variables/NAME" or "fields/NAME". It may also be what a fit's `predict` or `variogram`
            gave.
        what: A map, such as "mean", "sd" or "exceedance"; the series "exceeded_area" or "total";
            a parameter's name; "variogram"; or "calibration". By default it is the mean, or under
            a log the median "q50".
        time: The time of the map. By default it is the last.
        site: A site's name, to draw its readings and the band about them.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes. Their `figure.savefig` saves the picture.

    Raises:
        InputError: If the result has no such quantity, time or site.

    Examples:
        >>> import bayeskrig as bk
        >>> from bayeskrig.twins import make_twin
        >>> result = bk.interpolate(make_twin("sparse").table)  # simulated
        >>> bk.plot(result, "sd", time=5).figure.savefig("sd.png")
        >>> bk.plot(result, site="S03").figure.savefig("series.png")
    """
    if isinstance(result, xr.Dataset) and "classical" in result:
        ax = _axes(ax)
        charts.variogram(result, ax)
        return ax
    result, site = _whole(result), None if site is None else str(site)
    what = what or ("q50" if result.attrs.get("transform") == 0 and "q50" in result else "mean")
    what = "q50" if what == "median" else what
    parameters = list(result["posterior"].data_vars) if "posterior" in result else []
    known = [
        name for name in (*MAPS, "exceeded_area", "total") if name in with_factor(result)
    ] + parameters
    if charts.coverage(result, [0.9]) is not None:
        known.append("calibration")
    known += ["variogram"] if "variogram" in result.children else []
    if what not in known:
        raise InputError(
            f"this result has no figure {what!r}. {nearest_hint(what, map(str, known))}"
        )
    readings, times = readings_of(result), result.to_dataset().coords.get("time")
    if site is not None and site not in set(readings["site"]):
        raise InputError(
            f"this result has no site {site!r}. {nearest_hint(site, set(readings['site']))}"
        )
    index = -1
    if time is not None:
        matches: Any = (
            [] if times is None else np.flatnonzero(times.values == np.array(time, times.dtype))
        )
        if not len(matches):
            raise InputError(f"this result has no map at the time {time}")
        index = int(matches[0])
    ax = _axes(ax)
    if site is not None:
        charts.series(result, readings[readings["site"] == site], ax)
    elif what in MAPS:
        MapView(result, what, ax).show(index)
        if times is not None:
            ax.set_title(f"{ax.get_title()}, {time_title(result, index)}", fontsize=11)
    elif what in parameters:
        charts.parameter(result, what, ax)
    elif what == "variogram":
        charts.variogram(charts.variograms(result, None if time is None else index)[0], ax)
    elif what == "calibration":
        charts.calibration(result, ax)
    else:
        charts.total(result, what, ax)
    return ax


def _axes(given: Axes | None) -> Axes:
    from matplotlib import pyplot

    return given or pyplot.subplots(layout="constrained")[1]


def _whole(result: xr.DataTree | xr.Dataset) -> xr.DataTree:
    """Maps on their own, as a result: with the sensors of the one that they are part of, if any."""
    if isinstance(result, xr.DataTree) and "sensors" in result.children:
        return first_variable(result)
    if isinstance(result, xr.DataTree) and "mean" in result and "sensors" in result.root.children:
        result = as_result(result)
        if "x" in result.coords:
            return result
    if not isinstance(result, xr.DataTree | xr.Dataset) or not (
        "mean" in result and "x" in result.coords
    ):
        raise InputError("plot needs maps: the result of assimilate, interpolate or predict")
    maps = result.to_dataset() if isinstance(result, xr.DataTree) else result
    names = ("value", "nondetect", "reading_site", "reading_time", "reading_x", "reading_y")
    sensors = xr.Dataset({name: ("reading", np.zeros(0, bool)) for name in names})
    return xr.DataTree.from_dict({"/": maps, "sensors": sensors})
