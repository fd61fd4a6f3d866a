"""What is said of an option, and how to read that back from its dataclass."""

from dataclasses import dataclass, field, fields, replace
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

EVERY_COMMAND = ("run", "map", "validate")
_AS_IN_PYTHON = object()


@dataclass(frozen=True, kw_only=True)
class Option:
    """One option. Its `name` is that of the Python argument, and of the config key.

    Attributes:
        default: Its value when it is not given.
        help: What it means, for `--help`, the docs and the docstrings.
        section: The config's section that holds it: "" for the top level, and None for no key.
        written: Its type in a config file, from which its flag's type follows. It is the Python
            type unless that cannot be written as text. None says that it has no such form.
        flag: Its flag, if that is not simply its name.
        commands: Those that have the flag.
        least: A number may not be less than this.
        most: A number may not be more than this.
        decides: Whether it bears on the maps that are already made, so that a run cannot resume
            once it has changed.
    """

    default: Any
    help: str
    name: str = ""
    section: str | None = None
    written: Any = _AS_IN_PYTHON
    flag: str = ""
    commands: tuple[str, ...] = EVERY_COMMAND
    least: float | None = None
    most: float | None = None
    decides: bool = True

    @property
    def forms(self) -> tuple[Any, ...]:
        """The types that it may be written as."""
        union = get_origin(self.written) in (Union, UnionType)
        members = get_args(self.written) if union else (self.written,)
        return tuple(member for member in members if member not in (None, NoneType))


def option(default: Any, help: str, **facts: Any) -> Any:
    """A field of a dataclass that is an option. The `facts` are the attributes of `Option`."""
    metadata = {"option": Option(default=default, help=help, **facts)}
    if default == {}:
        return field(default_factory=dict, metadata=metadata)
    return field(default=default, metadata=metadata)


def declared(group: type) -> tuple[Option, ...]:
    """The options of a dataclass, in order."""
    options = []
    for entry in fields(group):
        if "option" not in entry.metadata:
            continue
        stated: Option = entry.metadata["option"]
        written = entry.type if stated.written is _AS_IN_PYTHON else stated.written
        flag = stated.flag or "--" + entry.name.replace("_", "-")
        options.append(replace(stated, name=entry.name, written=written, flag=flag))
    return tuple(options)


def given(values: object) -> set[str]:
    """The names of the options that are not at their defaults."""
    names = set()
    for entry in declared(values.__class__):
        value = getattr(values, entry.name)
        if value is not None and (entry.default is None or value != entry.default):
            names.add(entry.name)
    return names
