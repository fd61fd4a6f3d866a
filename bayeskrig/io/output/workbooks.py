"""Tables as an Excel workbook."""

import datetime
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bayeskrig.io.files import replacing

_ROWS = 1_048_575  # fit on a sheet, under the header


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """A sheet for each table, or several if it is long."""
    from openpyxl import Workbook
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    for name, table in tables.items():
        for part, start in enumerate(range(0, max(len(table), 1), _ROWS), 1):
            page = book.create_sheet(name if part == 1 else f"{name} {part}")
            page.freeze_panes = "A2"
            for number, (title, column) in enumerate(table.items(), 1):
                width = max(len(str(title)) + 2, 19 if column.dtype.kind == "M" else 12)
                page.column_dimensions[get_column_letter(number)].width = width
            page.append([_cell(page, str(title)) for title in table.columns])
            for row in table.iloc[start : start + _ROWS].itertuples(index=False):
                page.append([_cell(page, value) for value in row])
    with replacing(path) as scratch:
        book.save(scratch)


def _cell(page: Any, value: Any) -> Any:
    """Text stays text, even if it starts like a formula."""
    from openpyxl.cell import WriteOnlyCell

    if value is None or value is pd.NaT or value is pd.NA:
        return None
    if isinstance(value, int | float):
        return value if math.isfinite(value) else None
    if isinstance(value, datetime.datetime) and value.tzinfo is None and value.year >= 1900:
        return value
    cell = WriteOnlyCell(page, re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", "?", str(value)))
    cell.data_type = "s"
    return cell
