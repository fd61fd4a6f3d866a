"""report.html: one file that works offline."""

import base64
import io
import json
import re
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL.Image import Dither, Image

from bayeskrig.methods.state import Fault
from bayeskrig.report import charts
from bayeskrig.report.maps import MOST_DRAWN, frames, time_title
from bayeskrig.report.panels import time_label
from bayeskrig.report.parts import as_result, first_variable, other_parts

MOST_TIMES, MOST_SITES, MOST_ROWS = 120, 60, 500


def render(result: xr.DataTree) -> str:
    # A name in a script that the figures' font lacks is still whole in the page's own text.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        content = _content(first_variable(result))
        content["parts"] = [_part(group) for group in other_parts(result)]
    template = (files("bayeskrig.report") / "page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["number"] = _number
    return environment.from_string(template).render(content)


def _content(result: xr.DataTree) -> dict[str, Any]:
    maps, readings, timed = result.to_dataset(), charts.readings_of(result), "time" in result.dims
    labels = [time_label(time) for time in maps["time"].values] if timed else [""]
    shown = np.unique(
        np.linspace(0, len(labels) - 1, min(len(labels), MOST_TIMES)).round().astype(int)
    )
    last = maps.sel(time=readings["time"].max()) if timed else maps
    count = readings["site"].nunique()
    listed = readings if count <= MOST_DRAWN else readings[:0]  # pixels, and no sites
    sites = sorted(listed.groupby("site"), key=lambda pair: _natural(pair[0]))
    repeated = [rows for _, rows in sites if rows["time"].nunique() > 1]
    draws = result["posterior"].data_vars if "posterior" in result else {}
    learned = [name for name, values in draws.items() if values.sizes.get("time", 1) > 1]
    if maps.attrs.get("method") == "history":  # which learns once, from all times
        learned = []
    overall = {
        name: [*np.nanquantile(values, [0.5, 0.05, 0.95]), values.attrs["long_name"]]
        for name, values in draws.items()
        if name not in learned
    }
    rivals = result["covariances"].to_dataset() if "covariances" in result else xr.Dataset()
    coverage = charts.coverage(result, [0.9])
    totals = [name for name in ("exceeded_area", "total") if name in maps]
    return {
        "facts": maps.attrs,
        "config": json.dumps(
            json.loads(maps.attrs.get("config", "{}")), indent=2, ensure_ascii=False
        ),
        "unit": maps["mean"].attrs.get("units", ""),
        "labels": labels,
        "layered": "z" in maps.coords and maps["mean"].ndim - timed > 1,
        "opening": max(np.sum(maps["time"].values[shown] <= last["time"].values) - 1, 0)
        if timed
        else 0,
        "latest": time_label(last["time"].values[()]) if timed else "",
        "frames": [
            {
                "label": time_title(result, int(i)) if timed else "",
                "image": _embedded_map(image),
            }
            for i, image in zip(shown, frames(result, shown.tolist()), strict=True)
        ],
        "readings": len(readings),
        "sites_then": readings.loc[readings["time"] == readings["time"].max(), "site"].nunique(),
        "nondetects": int(readings["nondetect"].sum()),
        "sites": [_site(name, rows, timed) for name, rows in sites[:MOST_ROWS]],
        "site_count": count,
        "flagged": readings[readings["outlier"]][:MOST_SITES].to_dict("records"),
        "totals": {
            name: [
                *(float(last[name + end]) for end in ("", "_q05", "_q95")),
                last[name].attrs["units"],
            ]
            for name in totals
        },
        "totals_figure": _chart(
            [partial(charts.total, result, n) for n in totals if timed], 2, (5.5, 3.2)
        ),
        "series": _chart(
            [partial(charts.series, result, rows) for rows in repeated[:MOST_SITES]], legend=True
        ),
        "series_left": max(len(repeated) - MOST_SITES, 0),
        "learned": {name: result["posterior"][str(name)].attrs["long_name"] for name in learned},
        "parameters": _chart([partial(charts.parameter, result, str(name)) for name in learned]),
        "groups": list(result.children),
        "overall": overall,
        "rivals": rivals["log_evidence"].to_series().sort_values(ascending=False).to_dict()
        if "log_evidence" in rivals and rivals.sizes["covariance"] > 1
        else {},
        "mcmc": [float(maps["r_hat"].max()), float(maps["ess"].min())] if "r_hat" in maps else None,
        "variograms": _chart(
            [partial(charts.variogram, own) for own in charts.variograms(result)], 3, (4.0, 3.2)
        ),
        "coverage": None if coverage is None else float(coverage[0]),
        "calibration": _chart(
            [partial(charts.calibration, result)] * (coverage is not None), 1, (4.2, 4)
        ),
        "worth": result.children["worth"].to_dataset(inherit=False).to_dataframe().to_dict("index")
        if "worth" in result
        else {},
        "spikes": int((readings["fault"] == Fault.SPIKE).sum()) if "fault" in readings else 0,
        "failures": result["failures"].sizes["failure"] if "failures" in result else 0,
    }


def _part(group: xr.DataTree) -> dict[str, Any]:
    """A further variable or a field: its map at the last readings, or its course if it is one
    number, and its readings."""
    own = as_result(group)
    read = group.root.children["sensors"].to_dataset(inherit=False)
    index = 0
    if "time" in own.dims:
        index = int(np.flatnonzero(own["time"].values == read["reading_time"].values.max())[0])
    readings = charts.readings_of(own)
    picture = ""
    if "x" in own.coords:
        picture = _embedded_map(next(frames(own, [index])))
    elif own["mean"].dims == ("time",):
        picture = _chart([partial(charts.course, own, readings)], 1, (6.0, 3.0))
    sites = sorted(readings.groupby("site"), key=lambda pair: _natural(pair[0]))
    repeated = [rows for _, rows in sites if rows["time"].nunique() > 1 and "x" in own.coords]
    return {
        "name": group.name,
        "field": group.path.startswith("/fields"),
        "path": group.path.lstrip("/"),
        "readings": len(readings),
        "picture": picture,
        "series": _chart(
            [partial(charts.series, own, rows) for rows in repeated[:MOST_SITES]], legend=True
        ),
    }


def _site(name: str, rows: pd.DataFrame, timed: bool) -> dict[str, Any]:
    last = rows.iloc[-1].to_dict()
    when = time_label(rows["time"].to_numpy()[-1]) if timed else ""
    return {
        **last,
        "name": name,
        "count": len(rows),
        "nondetects": int(rows["nondetect"].sum()),
        "when": when,
    }


def _natural(name: str) -> list[str]:
    """So that MW2 comes before MW10."""
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def _number(value: float) -> str:
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if 100 <= abs(rounded) < 1e12 else f"{rounded:g}"


def _chart(
    panels: Sequence[Callable[[Axes], None]],
    columns: int = 4,
    size: tuple[float, float] = (3.0, 2.3),
    legend: bool = False,
) -> str:
    """Margins are fixed, since laying out sixty panels would take longer than the filter."""
    if not panels:
        return ""
    columns = min(columns, len(panels))
    rows = -(-len(panels) // columns)
    figure, top = (
        Figure(figsize=(size[0] * columns, size[1] * rows + 0.35 * legend), dpi=95),
        0.35 * legend,
    )
    width, height = figure.get_size_inches()
    for i, draw in enumerate(panels):
        left, bottom = (
            i % columns * size[0] + 0.75,
            height - top - (i // columns + 1) * size[1] + 0.5,
        )
        draw(
            figure.add_axes(
                (left / width, bottom / height, (size[0] - 0.85) / width, (size[1] - 0.85) / height)
            )
        )
    if legend:
        figure.legend(
            *figure.axes[0].get_legend_handles_labels(), loc="upper center", ncols=6, frameon=False
        )
    return _embedded(partial(figure.savefig, format="png"))


def _embedded_map(image: Image) -> str:
    return _embedded(partial(image.quantize(256, 2, dither=Dither.NONE).save, format="png"))


def _embedded(save: Callable[[io.BytesIO], None]) -> str:
    data = io.BytesIO()
    save(data)
    return "data:image/png;base64," + base64.b64encode(data.getvalue()).decode()
