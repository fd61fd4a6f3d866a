"""The cells of one table, and what its file says about them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from blackbox.contract import Array

NumberedRows = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Request:
    """What helps to find a table in a file.

    Attributes:
        named: The names that the user gave to columns, by role.
        wanted: Of several tables, the one with this role is taken.
        sheet: A workbook's sheet, an archive's member, a NetCDF group or a GIS layer.
        encoding: That of text.
        filtered: Whether only some of the rows will be kept.
    """

    named: Mapping[str, str]
    wanted: str
    sheet: str | None = None
    encoding: str | None = None
    filtered: bool = False


@dataclass(frozen=True)
class Stated:
    """What a file says beside its cells.

    Attributes:
        units: For a column, its unit.
        roles: For a role, its column.
        dimensions: The columns that number the axes of an array.
        crs: The coordinate system, as pyproj has it.
        from_1904: Whether a workbook counts its days from 1904.
    """

    units: Mapping[str, str] = field(default_factory=dict)
    roles: Mapping[str, str] = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()
    crs: Any = None
    from_1904: bool = False


@dataclass(frozen=True)
class Sheet:
    """`rows` are the numbers by which the user knows them."""

    frame: pd.DataFrame
    rows: Array
    stated: Stated = field(default_factory=Stated)
    decimal_comma: bool = False
