"""The flags that say how to read a table, where there is no config to say it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from cyclopts import Parameter

from bayeskrig.errors import InputError

if TYPE_CHECKING:
    from bayeskrig.io.tables.table import Source

_REMEDIES = {
    r"the setting columns\.(\w+)": r"--column \1=NAME",
    r"the setting (\w+)": r"--\1",
    r'([Ss]et) dates = "(\S+)"': r'\1 --dates "\2"',
    r"a filter, such as constituent = ": "--filter constituent=",
}


@Parameter(name="*", group="Reading the table")
@dataclass(frozen=True, kw_only=True)
class Reading:
    sites: Path | None = None
    "A second table, with each site's coordinates."
    column: tuple[str, ...] = ()
    "ROLE=NAME, such as value=Benzene. Repeat the flag for several."
    filter: tuple[str, ...] = ()
    "NAME=VALUE: keep only those rows."
    dates: Literal["day-first", "month-first", "serial", "number"] | None = None
    "How to read dates that could be read in two ways."
    timezone: str | None = None
    "That of times which state none."
    round: float | None = None
    "Readings within this many days form one time."
    units: str | None = None
    "What to convert the values to."
    missing: tuple[float, ...] | None = None
    "A number that stands for no value, in place of -9999 and the like."
    noise_correlation: float = 0.0
    "That between the noise of two readings by one sensor."
    crs: str | None = None
    "The coordinate system, such as EPSG:27700."
    outline: Path | None = None
    "A GeoJSON polygon, outside which no map is drawn."
    decimal: Literal[".", ","] | None = None
    "The decimal mark."
    encoding: str | None = None
    "The code page of a text file."
    sheet: str | None = None
    "The sheet of a workbook."

    def source(self, table: Path) -> "Source":
        from bayeskrig.io.tables.table import Source

        options = {name: value for name, value in vars(self).items() if name != "column"}
        wanted: dict[str, list[str]] = {}
        for name, value in map(_pair, self.filter):
            wanted.setdefault(name, []).append(value)
        options["filter"] = wanted
        return Source(table, columns=dict(map(_pair, self.column)), **options)


@contextmanager
def by_flags() -> Iterator[None]:
    """A remedy that names a key of the config names its flag instead."""
    try:
        yield
    except InputError as error:
        message = str(error)
        for key, flag in _REMEDIES.items():
            message = re.sub(key, flag, message)
        raise InputError(message) from error


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"{text!r} must be written as NAME=VALUE")
    return name.strip(), value.strip()
