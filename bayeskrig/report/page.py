"""report.html: one file that works offline."""

import base64
import io
from importlib.resources import files

import jinja2
import numpy as np
import xarray as xr

from bayeskrig.report.panels import Row, map_panels

_SHOWN = 5


def render(result: xr.DataTree) -> str:
    maps = result.to_dataset()
    count = maps.sizes.get("time", 1)
    if count > _SHOWN:
        maps = maps.isel(time=np.linspace(0, count - 1, _SHOWN).round().astype(int))
    rows = [Row("mean", maps["mean"], "mean"), Row("sd", maps["sd"], "sd", spread=True)]
    image = io.BytesIO()
    title = f"The {result.attrs['target']} and its uncertainty"
    map_panels(rows, title, triangles=maps.get("triangles")).savefig(image, dpi=100)
    template = (files("bayeskrig.report") / "page.html").read_text(encoding="utf-8")
    return (
        jinja2.Environment(autoescape=True)
        .from_string(template)
        .render(
            facts=result.attrs,
            times=count,
            readings=result["sensors"].sizes["reading"],
            image=base64.b64encode(image.getvalue()).decode(),
        )
    )
