"""From a file to a frame of cells under their header: text, Excel or NetCDF."""

import datetime
import re
import warnings
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig.errors import InputError
from bayeskrig.io.grids.netcdf import is_netcdf, open_netcdf, signature
from bayeskrig.io.tables.columns import key, usual_role
from bayeskrig.io.tables.text import NumberedRows, read_text, split_rows
from bayeskrig.options.spelling import setting
from blackbox.contract import Array
from blackbox.errors import nearest_hint

_PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_COMMA = r"[+-]?\d*,\d+(?:[eE][+-]?\d+)?"


def read_cells(
    path: Path, named: Collection[str], wanted: str, sheet: str | None, encoding: str | None
) -> tuple[pd.DataFrame, Array, bool]:
    """The cells, their row numbers, and whether numbers have decimal commas.

    `named` are column names that the header may hold. Where tables stand side by side, the one
    with the role `wanted` is taken.
    """
    if is_netcdf(path):
        with open_netcdf(path) as data:
            frame = dataset_cells(data)
        return frame, np.arange(1, len(frame) + 1), False
    if signature(path) == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is in the old Excel format. Save it as .xlsx or CSV.")
    if signature(path) == b"PK\x03\x04":
        rows, delimiter = _read_workbook(path, sheet, named, wanted), ""
    else:
        rows, delimiter = split_rows(read_text(path, encoding), str(path))
        rows = [row for row in rows if not row[1][0].startswith(("#", "```")) or any(row[1][1:])]
    frame, lines = _under_header(rows, named, wanted, str(path), delimiter)
    return frame, lines, bool(delimiter) and _has_decimal_commas(frame, delimiter)


def dataset_cells(data: xr.Dataset) -> pd.DataFrame:
    """One row for each point of the variable with the most dimensions."""
    widest = max((v.dims for v in data.data_vars.values()), key=len, default=())
    if not widest:
        raise InputError("the dataset holds no variable with a dimension")
    data = data.drop_dims(set(data.dims) - set(widest))
    full = [name for name, v in data.data_vars.items() if v.ndim == len(widest)]
    if len(full) == 1 and not any(usual_role(name) == "value" for name in data.variables):
        data = data.assign(value=data[full[0]])
    frame = data.to_dataframe().reset_index()
    frame = frame.drop(columns=[d for d in widest if d not in data.variables])
    for name in frame.columns[frame.dtypes == np.dtype(object)]:
        frame[name] = [
            c.decode(errors="replace") if isinstance(c, bytes) else c for c in frame[name]
        ]
    units = next((data[n].attrs.get("units") for n in data if usual_role(n) == "value"), None)
    has_column = any(usual_role(name) == "unit" for name in frame)
    return frame.assign(unit=units) if units and not has_column else frame


def _read_workbook(
    path: Path, sheet: str | None, named: Collection[str], wanted: str
) -> NumberedRows:
    import openpyxl

    def text(cell: object) -> str:
        if isinstance(cell, datetime.date | datetime.time):
            return cell.isoformat()
        return "" if cell is None else str(cell).strip()

    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            sheets = {
                page.title: [
                    (line, [text(cell) for cell in cells])
                    for line, cells in enumerate(page.iter_rows(values_only=True), 1)
                    if any(map(text, cells))
                ]
                for page in openpyxl.load_workbook(file, data_only=True).worksheets
            }
    except Exception as error:
        raise InputError(f"cannot read {path} as an Excel workbook: {error}") from None
    if sheet is not None:
        if sheet not in sheets:
            raise InputError(f"{path} has no sheet {sheet!r}. {nearest_hint(sheet, sheets)}")
        return sheets[sheet]
    tables = {name: rows for name, rows in sheets.items() if rows}
    fitting = [
        n for n, rows in tables.items() if wanted in map(usual_role, rows[_header(rows, named)][1])
    ]
    if len(fitting or tables) > 1:
        names = ", ".join(map(repr, fitting or tables))
        raise InputError(
            f"{path} has tables on the sheets {names}. Choose with {setting('sheet')}."
        )
    return tables[(fitting or list(tables))[0]] if tables else []


def _header(rows: NumberedRows, named: Collection[str]) -> int:
    """The first row that looks most like one; titles may come before it."""
    keys = set(map(key, named))
    scores = [
        (
            min(sum(usual_role(c) is not None or key(c) in keys for c in cells), 3),
            sum(map(bool, cells)) > 2,
        )
        for _, cells in rows[:60]
    ]
    return scores.index(max(scores)) if scores else 0


def _under_header(
    rows: NumberedRows, named: Collection[str], wanted: str, source: str, delimiter: str
) -> tuple[pd.DataFrame, Array]:
    start = _header(rows, named)
    names = rows[start][1] if rows else [""]
    filled = [i for i, name in enumerate(names) if name]
    body = [row for row in rows[start + 1 :] if row[1] != names]
    if not body:
        raise InputError(f"{source} has no rows of data under a header")
    for line, cells in body:
        if any(cells[len(names) :]) or len(cells) <= filled[-1]:
            raise InputError(
                f"{source}, row {line}: {len(cells)} cells, but the header has {filled[-1] + 1}. "
                f"Put quotes around text that contains {delimiter!r}, and keep empty cells."
            )
    columns = list(range(filled[-1] + 1))
    if len({key(names[i]) for i in filled}) < len(filled):
        blocks = np.split(filled, np.flatnonzero(np.diff(filled) > 1) + 1)
        columns = next(
            (b.tolist() for b in blocks if wanted in (usual_role(names[i]) for i in b)), columns
        )
    table = [(line, [cells[i] for i in columns]) for line, cells in body]
    table = [row for row in table if any(row[1])]
    frame = pd.DataFrame(
        [cells for _, cells in table], columns=[names[i] for i in columns], dtype=object
    )
    return frame, np.array([line for line, _ in table])


def _has_decimal_commas(frame: pd.DataFrame, delimiter: str) -> bool:
    """1,234 may be a thousand, unless semicolons or another cell show that it is not."""
    plain, comma = re.compile(_PLAIN), re.compile(_COMMA)
    thousands = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
    for _, column in frame.items():
        if "," in "".join(column):
            cells = [
                cell.rpartition("<")[2].strip().replace("\u2212", "-") for cell in column if cell
            ]
            commas = [cell for cell in cells if comma.fullmatch(cell)]
            numeric = (
                len(commas) + sum(bool(plain.fullmatch(cell)) for cell in cells) > len(cells) / 2
            )
            if numeric and any(delimiter == ";" or not thousands.fullmatch(c) for c in commas):
                return True
    return False
