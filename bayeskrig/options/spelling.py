"""Naming an option in a message as the user would have to write it."""

import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from bayeskrig.options.declaration import declared
from bayeskrig.options.source import Source
from bayeskrig.options.study import Options

_by_flags = ContextVar("by_flags", default=False)


@contextmanager
def spelt_as_flags() -> Iterator[None]:
    """For a command that has no config file, so that a remedy names a flag."""
    token = _by_flags.set(True)
    try:
        yield
    finally:
        _by_flags.reset(token)


def setting(name: str, entry: str = "", value: str = "") -> str:
    """An option of `Source`, or one `entry` of it if it is a mapping, perhaps with a `value`."""
    if not _by_flags.get():
        key = f"{name}.{entry}" if entry else name
        return f'{key} = "{value}"' if value else f"the setting {key}"
    flag = next(option.flag for option in declared(Source) if option.name == name)
    # The text may come from a file, and the user may paste it into a shell.
    quoted = shlex.quote(value) if re.search(r'["$`\\!]', value) else f'"{value}"' if value else ""
    if entry:
        entry = entry if re.fullmatch(r"[\w./-]+", entry) else shlex.quote(entry)
        return f"{flag} {entry}={quoted or 'NAME'}"
    return f"{flag} {quoted}".strip()


def flag(name: str, value: Any = True) -> str:
    """An option of a study, with a value."""
    return flags({name: value})


def flags(options: Mapping[str, Any]) -> str:
    """As words for a shell, or else as Python's keywords."""
    if not _by_flags.get():
        listed = {name: list(v) if isinstance(v, tuple) else v for name, v in options.items()}
        for name in listed.keys() & {"covariates", "axes"}:
            listed[name] = [listed[name]] if isinstance(listed[name], str) else listed[name]
        return ", ".join(f"{name}={value!r}" for name, value in listed.items())
    known = {option.name: option.flag for option in declared(Options)}
    words = []
    for name, value in options.items():
        for own in value if isinstance(value, tuple) else [value]:
            text = f"{own:g}" if isinstance(own, float) else str(own)
            words += [known[name]] if own is True else [known[name], text]
    return shlex.join(words)
