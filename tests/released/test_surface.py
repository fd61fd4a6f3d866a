"""What was released must stay. surface.txt has a line for each thing that a program may use."""

import inspect
import re
import subprocess
import sys
from importlib import import_module
from importlib.metadata import distribution
from pathlib import Path
from pkgutil import resolve_name
from typing import get_args

from pydantic import BaseModel

from bayeskrig.cli import COMMANDS, app
from bayeskrig.io.config import Config

HERE = Path(__file__).parent
MODULES = ("bayeskrig", "bayeskrig.twins", "blackbox", "blackbox.testing")
API_PAGE = (HERE.parents[1] / "docs/api.md").read_text(encoding="utf-8")
DOCUMENTED = dict(re.findall(r"::: (\S+)\n(?:.*members: \[(.*)\])?", API_PAGE))
MADE_BY_US = {"Assessment", "Fit", "Twin", "Domain", "Model"}  # so their constructors are private


def arguments(name, function):
    """Each by its name, and by its position if it has one, with its default."""
    given = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    given = [own for own in given if not own.name.startswith("_")]
    for place, own in enumerate(given):
        line = f"{name}({own.replace(annotation=own.empty)})"
        yield line + f" at {place}" * (own.kind in (own.POSITIONAL_ONLY, own.POSITIONAL_OR_KEYWORD))


def exported():
    modules = map(import_module, MODULES)
    return {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}


def python():
    for name, thing in exported().items():
        yield name
        error = inspect.isclass(thing) and issubclass(thing, Exception)
        if callable(thing) and not error and thing.__name__ not in MADE_BY_US:
            yield from arguments(name, thing)
    for name, members in DOCUMENTED.items():
        for member in re.findall(r"\w+", members):
            thing, full = getattr(resolve_name(name), member), f"{name.split('.')[-1]}.{member}"
            yield from [full, *(arguments(full, thing) if callable(thing) else ())]


def flags():
    for name in COMMANDS:
        for own in app[name].assemble_argument_collection():
            if own.parse and not own.children:
                flag = own.name if own.index is None else f"argument {own.index}"
                yield f"bayeskrig {name} {flag}"


def keys(section, prefix):
    for name, field in section.model_fields.items():
        yield prefix + name
        for kind in (field.annotation, *get_args(field.annotation)):
            if inspect.isclass(kind) and issubclass(kind, BaseModel):
                yield from keys(kind, f"{prefix}{name}.")


def models():
    for entry in distribution("bayeskrig").entry_points.select(group="bayeskrig.models"):
        yield from arguments(f"model {entry.name}", entry.load())


def surface():
    return sorted({*python(), *flags(), *keys(Config, "config "), *models()})


def test_the_surface_is_the_pinned_one():
    pinned, now = set((HERE / "surface.txt").read_text().splitlines()), set(surface())
    assert not pinned - now, "these were released, and must keep working"
    assert not now - pinned, "these are new. If they are to stay for ever, add them to surface.txt"


def test_every_public_name_is_on_the_api_page():
    documented = list(map(resolve_name, DOCUMENTED))
    for name, thing in exported().items():
        assert thing in documented or f"`{name}`" in API_PAGE, name


def test_help_imports_no_numerical_library():
    code = "import sys, bayeskrig.cli; bayeskrig.cli.main(['run', '--help']); print(*sys.modules)"
    words = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True
    ).stdout.split()
    assert "--resume" in words
    assert not {"numpy", "pandas", "pydantic"} & set(words)
