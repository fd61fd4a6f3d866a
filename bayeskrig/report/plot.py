"""Any figure of the report, from Python."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayeskrig.errors import InputError
from bayeskrig.report import charts
from bayeskrig.report.maps import MAPS, MapView, with_factor
from bayeskrig.report.panels import time_label
from blackbox.contract import nearest_hint


def plot(
    result: xr.DataTree,
    what: str = "mean",
    *,
    time: Any = None,
    site: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one figure, and return its axes. Save it with `ax.figure.savefig("name.pdf")`.

    `what` is a map ("mean", "sd", "exceedance", …) at a `time`, by default the last;
    "exceeded_area" or "total"; a parameter's name; or "calibration". With `site`, it is that
    site's readings and band.
    """
    parameters = list(result["posterior"].data_vars) if "posterior" in result else []
    known = [
        name for name in (*MAPS, "exceeded_area", "total") if name in with_factor(result)
    ] + parameters
    if charts.coverage(result, [0.9]) is not None:
        known.append("calibration")
    if what not in known:
        raise InputError(
            f"this result has no figure {what!r}. {nearest_hint(what, map(str, known))}"
        )
    readings, times = charts.readings_of(result), result.to_dataset().coords.get("time")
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
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    if site is not None:
        charts.series(result, readings[readings["site"] == site], ax)
    elif what in MAPS:
        MapView(result, what, ax).show(index)
        if times is not None:
            ax.set_title(f"{ax.get_title()}, {time_label(times.values[index])}", fontsize=11)
    elif what in parameters:
        charts.parameter(result, what, ax)
    elif what == "calibration":
        charts.calibration(result, ax)
    else:
        charts.total(result, what, ax)
    return ax
