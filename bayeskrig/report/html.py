"""Filling a template, with the style, the scripts and the data inside the one file."""

import json
import re
from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from bayeskrig.report import words

# One file cannot import another from inside a page, so the scripts are joined in this order.
_IMPORTS = re.compile(r"^import {[^}]*} from .*\n", re.MULTILINE)
SCRIPTS = ("values.js", "map.js", "charts.js", "tables.js", "page.js")


def filled(template: str, content: dict[str, Any], data: dict[str, Any]) -> str:
    """The `data` go to the scripts."""
    loader = jinja2.PackageLoader("bayeskrig.report", "assets")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {
        "number": words.number,
        "chance": words.chance,
        "when": words.time_label,
    }
    # With no < in them, the user's names cannot end the element that holds them.
    text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")
    assets = files("bayeskrig.report") / "assets"
    own = [(assets / name).read_text(encoding="utf-8") for name in ("report.css", *SCRIPTS)]
    return environment.get_template(template).render(
        content,
        views=data["views"],
        data=Markup(text),
        style=Markup(own[0]),
        plotly=Markup(_plotly()),
        script=Markup(_IMPORTS.sub("", "\n".join(own[1:]))),
    )


@cache
def _plotly() -> str:
    """Only its script is wanted, so the package is not imported."""
    spec = find_spec("plotly")
    assert spec is not None and spec.origin is not None
    return (Path(spec.origin).parent / "package_data/plotly.min.js").read_text(encoding="utf-8")
