"""Explaining the errors that a Windows path causes in a config file.

In TOML's double quotes a backslash starts an escape. So "C:\\data" is not valid, and
"data\\new.csv" is valid but holds a line break. In single quotes a backslash is kept, and the path
works on Windows alone.
"""

import os
import re
from collections.abc import Iterator
from typing import Any

_REMEDY = 'Write paths with forward slashes, as in "C:/data/wells.csv". They work on every system.'
_ESCAPES = {"\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"}


def syntax_hint(text: str, message: str) -> str:
    """What to add to a TOML parser's message, if it points at a line with a backslash."""
    lines = text.split("\n")
    place = re.search(r"at line (\d+)", message)
    line = lines[int(place[1]) - 1] if place else lines[-1]
    if "\\" not in line:
        return ""
    return f"\n  {line.strip()}\nA backslash in double quotes starts an escape. {_REMEDY}"


def path_hint(settings: Any, message: str) -> str:
    """What to add to an error message, if it quotes a setting that a backslash has spoilt."""
    for text in _strings(settings):
        for name in re.split("[/:]", text):
            if name not in message and repr(name)[1:-1] not in message:
                continue
            written = name.translate(str.maketrans(_ESCAPES))
            if written != name and name.strip():
                return f'\nIn "{written}", the backslash was read as an escape. {_REMEDY}'
            if "\\" in name and os.sep != "\\":
                return f"\nIn '{name}', the backslash separates folders on Windows only. {_REMEDY}"
    return ""


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from _strings(list(value.values()))
    elif isinstance(value, list):
        for item in value:
            yield from _strings(item)
