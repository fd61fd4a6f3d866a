"""The report of `run` and `map`: one file that works offline."""

import base64
import io
import json
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeskrig.io.gis.backdrops import Backdrop
from bayeskrig.report import charts
from bayeskrig.report.html import filled
from bayeskrig.report.maps import MOST_DRAWN
from bayeskrig.report.parts import as_result, first_variable, other_parts
from bayeskrig.report.summary import findings, held_out, suspects
from bayeskrig.report.views import VALUES, as_numbers, backdrop_of, rounded, view_of
from bayeskrig.report.words import natural, readings_of, time_label

MOST_ROWS = 500


def render(result: xr.DataTree, backdrop: Backdrop | None = None) -> str:
    first = first_variable(result)
    others = {group.path: as_result(group) for group in other_parts(result)}
    drawn = {result.attrs.get("variable") or "value": first}
    drawn |= {path.rpartition("/")[2]: own for path, own in others.items() if "x" in own.coords}
    views = [view_of(own, name, VALUES // len(drawn)) for name, own in drawn.items()]
    views[0] |= {"courses": _courses(first.to_dataset()), "check": held_out(first)}
    # A name in a script that the figures' font lacks is still whole in the page's own text.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        content = _content(first) | _learned(first)
        content["parts"] = [_part(path, own, list(drawn)) for path, own in others.items()]
    return filled("result.html", content, {"views": views, "backdrop": backdrop_of(backdrop)})


def _courses(maps: xr.Dataset) -> list[dict[str, Any]]:
    if "total" not in maps or maps.sizes.get("time", 1) < 2:
        return []
    titles = {"exceeded_area": "Area above the threshold", "total": "Total over the area"}
    return [
        {
            "title": title,
            "unit": maps[name].attrs["units"],
            "log": bool(name == "total" and maps.attrs.get("transform") == 0),
            "time": as_numbers(maps["time"].values),
            "middle": rounded(maps[name]),
            "low": rounded(maps[f"{name}_q05"]),
            "high": rounded(maps[f"{name}_q95"]),
        }
        for name, title in titles.items()
    ]


def _content(result: xr.DataTree) -> dict[str, Any]:
    maps = result.to_dataset()
    readings = readings_of(result)
    timed = "time" in result.dims
    count = readings["site"].nunique()
    listed = readings if count <= MOST_DRAWN else readings[:0]  # pixels, and no sites
    sites = sorted(listed.groupby("site"), key=lambda pair: natural(pair[0]))
    coverage = charts.coverage(result, [0.9])
    settings = json.loads(maps.attrs.get("config", "{}"))
    worth = result.children["worth"].to_dataset(inherit=False) if "worth" in result else None
    method = maps.attrs.get("method")
    return {
        "title": maps.attrs.get("title") or "Monitoring report",
        "findings": findings(result),
        "facts": maps.attrs,
        "config": json.dumps(settings, indent=2, ensure_ascii=False),
        "unit": maps["mean"].attrs.get("units", ""),
        "timed": timed,
        "labels": [time_label(time) for time in maps["time"].values] if timed else [""],
        "readings": len(readings),
        "nondetects": int(readings["nondetect"].sum()),
        "sites": [_site(name, rows) for name, rows in sites[:MOST_ROWS]],
        "site_count": count,
        "suspects": list(suspects(result).items())[:MOST_ROWS],
        "coverage": None if coverage is None else float(coverage[0]),
        "calibration": _chart(
            ([partial(charts.calibration, result)] if coverage is not None else []), 1, (4.2, 4)
        ),
        "worth": {} if worth is None else worth.to_dataframe().to_dict("index"),
        "failures": result["failures"].sizes["failure"] if "failures" in result else 0,
        "looks_ahead": "covariances" in result
        or method in ("history", "shared")
        or "choices" in maps.attrs,
    }


def _learned(result: xr.DataTree) -> dict[str, Any]:
    draws = result["posterior"].data_vars if "posterior" in result else {}
    learned = [str(name) for name, values in draws.items() if values.sizes.get("time", 1) > 1]
    if result.attrs.get("method") == "history":  # which learns once, from all times
        learned = []
    learned = [name for name in learned if np.nanmax(draws[name]) > np.nanmin(draws[name])]
    rivals = result["covariances"].to_dataset() if "covariances" in result else xr.Dataset()
    several = "log_evidence" in rivals and rivals.sizes["covariance"] > 1
    variograms = [partial(charts.variogram, own) for own in charts.variograms(result)]
    return {
        "learned": {name: draws[name].attrs["long_name"] for name in learned},
        "parameters": _chart([partial(charts.parameter, result, name) for name in learned]),
        "overall": {
            name: [*np.nanquantile(values, [0.5, 0.05, 0.95]), values.attrs["long_name"]]
            for name, values in draws.items()
            if name not in learned
        },
        "rivals": rivals["log_evidence"].to_series().sort_values(ascending=False).to_dict()
        if several
        else {},
        "mcmc": [float(result["r_hat"].max()), float(result["ess"].min())]
        if "r_hat" in result
        else None,
        "variograms": _chart(variograms, 3, (4.0, 3.2)),
        "pooled": "covariances" in result,
    }


def _part(path: str, own: xr.DataTree, drawn: list[str]) -> dict[str, Any]:
    """A further variable or a field. One that is a single number has its course drawn."""
    name = path.rpartition("/")[2]
    readings = readings_of(own)
    is_one_number = "x" not in own.coords and own["mean"].dims == ("time",)
    return {
        "name": name,
        "field": path.startswith("/fields"),
        "path": path.lstrip("/"),
        "readings": len(readings),
        "view": drawn.index(name) if name in drawn else None,
        "picture": _chart(
            ([partial(charts.course, own, readings)] if is_one_number else []), 1, (6.0, 3.0)
        ),
    }


def _site(name: str, rows: pd.DataFrame) -> dict[str, Any]:
    counts = {"count": len(rows), "nondetects": int(rows["nondetect"].sum())}
    return {**rows.iloc[-1].to_dict(), "name": name, **counts}


def _chart(
    panels: Sequence[Callable[[Axes], None]],
    columns: int = 4,
    size: tuple[float, float] = (3.0, 2.3),
) -> str:
    """Margins are fixed, since laying out many panels would take longer than the filter."""
    if not panels:
        return ""
    columns = min(columns, len(panels))
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), dpi=95)
    width, height = figure.get_size_inches()
    for i, draw in enumerate(panels):
        left, bottom = (
            i % columns * size[0] + 0.75,
            height - (i // columns + 1) * size[1] + 0.5,
        )
        draw(
            figure.add_axes(
                (left / width, bottom / height, (size[0] - 0.85) / width, (size[1] - 0.85) / height)
            )
        )
    data = io.BytesIO()
    figure.savefig(data, format="png")
    return "data:image/png;base64," + base64.b64encode(data.getvalue()).decode()
