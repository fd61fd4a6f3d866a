"""Checks on single values, each with a message that names the value."""

from collections.abc import Collection, Iterable
from numbers import Integral
from typing import Any, Literal, get_args, get_origin

from bayeskrig.errors import InputError
from bayeskrig.options.declaration import declared
from blackbox.errors import nearest_hint


def choice(what: str, value: str, known: Collection[str]) -> str:
    if value not in known:
        raise InputError(f"unknown {what} {value!r}. {nearest_hint(str(value), known)}")
    return value


def whole_number(what: str, value: Any, least: float) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def listed(given: Any) -> list[Any]:
    """One name, number or time stands for a list of one. A string is never split."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def conform(values: object) -> None:
    """Hold a frozen dataclass to its declarations: counts, choices and lists."""
    for entry in declared(values.__class__):
        value = getattr(values, entry.name)
        if value is None and entry.default is None:
            continue
        if entry.default == ():
            object.__setattr__(values, entry.name, tuple(listed(value)))
        if int in entry.forms and entry.least is not None:
            whole_number(entry.name, value, entry.least)
        for form in entry.forms:
            if get_origin(form) is Literal:
                choice(entry.name, value, get_args(form))
