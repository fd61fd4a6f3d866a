"""Text with {{name}} or {{name:format}} placeholders, for a simulator's input files."""

import re
from collections.abc import Mapping
from pathlib import Path

from blackbox.errors import InputError, nearest_hint

_PLACEHOLDER = re.compile(r"\{\{\s*([A-Za-z_][\w.-]*)\s*(?::([^{}]*?))?\s*\}\}")


def placeholders(text: str) -> set[str]:
    return {match[1] for match in _PLACEHOLDER.finditer(text)}


def fill(text: str, values: Mapping[str, object]) -> str:
    """A number with no format keeps every digit."""

    def value(match: re.Match[str]) -> str:
        if match[1] not in values:
            raise InputError(f"{match[0]} has no value. {nearest_hint(match[1], values)}")
        return format(values[match[1]], match[2] or "")

    return _PLACEHOLDER.sub(value, text)


def read_template(path: Path) -> str:
    """Decoded so that `write_filled` gives back every other byte as it was."""
    try:
        return path.read_bytes().decode("utf-8", "surrogateescape")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def write_filled(path: Path, text: str, values: Mapping[str, object]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(fill(text, values).encode("utf-8", "surrogateescape"))
