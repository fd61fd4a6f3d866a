"""The options that say how to read a table."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypeAlias

from bayeskrig.errors import InputError
from bayeskrig.options.declaration import EVERY_COMMAND, option
from bayeskrig.options.docstrings import documented_by

Dates: TypeAlias = Literal["day-first", "month-first", "serial", "number"]

# These shape the readings, and a run that resumes compares the readings themselves.
reading = partial(
    option, section="observations", decides=False, commands=(*EVERY_COMMAND, "check", "assess")
)


@documented_by()
@dataclass(frozen=True)
class Source:
    """A table of observations, and how to read it. It goes wherever a table does.

    Args:
        table: A file's path, a DataFrame or an xarray Dataset.
    """

    table: Any
    _: KW_ONLY
    sites: Any = reading(None, "A second table, with each site's coordinates.", written=Path)
    columns: Mapping[str, str] = reading(
        {},
        "For a role such as value or noise, the name of its column. An empty name says that none "
        "has that role.",
        written=dict[str, str],
        flag="--column",
    )
    filter: Mapping[str, Any] = reading(
        {},
        "Keep only the rows in which a column has this value, or one of these values.",
        written=dict[str, str | float | list[str | float]],
    )
    dates: Dates | None = reading(None, "How to read dates that could be read in two ways.")
    timezone: str | None = reading(
        None, "The zone of times that state none, such as Europe/Paris. It is UTC by default."
    )
    round: float | None = reading(
        None, "Readings within this many days (or units) of a round's first form one time."
    )
    units: str | None = reading(
        None,
        "The unit to convert the values to. By default it is that of the earliest reading.",
        decides=True,
    )
    missing: Sequence[float | str] | None = reading(
        None,
        "Numbers that stand for no value, in place of -999, -9999 and the like; and words that do.",
        written=list[float | str],
    )
    noise_correlation: float = reading(
        0.0,
        "The correlation between the noise of two readings by one site or sensor at one time.",
        decides=True,
        commands=(*EVERY_COMMAND, "check"),
    )
    crs: str | None = reading(
        None,
        "The coordinate system, such as EPSG:27700. A geographic one makes x the longitude.",
        decides=True,
    )
    outline: str | os.PathLike[str] | None = reading(
        None,
        "Polygons outside which no map is drawn: GeoJSON, a shapefile or a GeoPackage.",
        written=Path,
        decides=True,
    )
    decimal: Literal[".", ","] | None = reading(
        None, "The decimal mark, if the file does not make it plain."
    )
    encoding: str | None = reading(None, "The code page of a text file.")
    sheet: str | None = reading(
        None, "The sheet of a workbook, the member of a zip file, or the layer of a GeoPackage."
    )

    def __post_init__(self) -> None:
        for name, example in {"columns": "value", "filter": "constituent"}.items():
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"{name} must be a mapping, such as {{{example!r}: 'benzene'}}")
