"""The libraries of the extra `gis`, which hold GDAL."""

from importlib import import_module
from typing import Any

from bayeskrig.errors import InputError


def gis_library(name: str, needed_for: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        remedy = 'Install it with: pip install "bayeskrig[gis]"'
        raise InputError(f"{needed_for} needs {name}. {remedy}") from None
