"""Naming an option in a message as the user would have to write it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from bayeskrig.options.declaration import declared
from bayeskrig.options.source import Source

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
    quoted = f'"{value}"' if value else ""
    if entry:
        return f"{flag} {entry}={quoted or 'NAME'}"
    return f"{flag} {quoted}".strip()
