"""A table from a file or from Python, whose errors name the row and the column."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayeskrig.errors import InputError
from bayeskrig.io.text import Rows, read_text, split_rows
from blackbox.contract import Array, nearest_hint

ABSENT = "is missing. Fill it in, or delete the row."
MISSING = {"", "na", "n/a", "nan", "null", "none", "#n/a", "-", "--"}


def key(name: object) -> str:
    """Column names are compared without case or stray spaces."""
    return " ".join(str(name).split()).casefold()


@dataclass(frozen=True)
class Table:
    """`rows` are line numbers in a file, or the index of a DataFrame."""

    frame: pd.DataFrame
    source: str
    rows: Array
    decimal_comma: bool = False

    def __len__(self) -> int:
        return len(self.frame)

    def has(self, name: str) -> bool:
        return key(name) in map(key, self.frame.columns)

    def column(self, name: str) -> pd.Series:
        names = [key(column) for column in self.frame.columns]
        if key(name) not in names:
            hint = nearest_hint(name, map(str, self.frame.columns))
            found = hint.replace("Choose from", "It has")
            raise InputError(f"{self.source} has no column {name!r}. {found}")
        if names.count(key(name)) > 1:
            raise InputError(f"{self.source} has two columns named {name!r}. Rename one.")
        return self.frame.iloc[:, names.index(key(name))]

    def refuse(self, bad: Array, name: str, problem: str) -> None:
        """Raise for the first of the bad rows, if there is one."""
        if bad.any():
            first, more = int(bad.argmax()), int(bad.sum()) - 1
            cell = str(self.column(name).iloc[first])[:60]
            raise InputError(
                f"{self.source}, row {self.rows[first]}, column {name!r}: {cell!r} {problem}"
                + (f" ({more} more rows are like it.)" if more else "")
            )

    def text(self, name: str) -> pd.Series:
        column = self.column(name)
        return column.astype(object).where(column.notna(), "").astype(str).str.strip()

    def missing(self, name: str) -> Array:
        return np.asarray(self.text(name).str.casefold().isin(MISSING))

    def parse_numbers(self, name: str) -> Array:
        """NaN where a cell is not a number."""
        column = self.column(name)
        if pd.api.types.is_numeric_dtype(column):
            return np.asarray(column.to_numpy(dtype=float, na_value=np.nan))
        text = self.text(name).str.replace("\u2212", "-")
        if self.decimal_comma:
            text = text.mask(text.str.contains(".", regex=False), "?").str.replace(",", ".")
        valid = text.str.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
        return np.asarray(text.where(valid, "nan").to_numpy(dtype=object), dtype=float)

    def numbers(self, name: str) -> Array:
        """NaN where a cell is empty. Anything else that is no finite number is refused."""
        values = self.parse_numbers(name)
        if not np.isfinite(values).all():
            mark = "comma" if self.decimal_comma else "point"
            self.refuse(
                ~np.isfinite(values) & ~self.missing(name),
                name,
                f"is not a finite number. Write it with a decimal {mark} and no unit or "
                "thousands separator, or leave the cell empty.",
            )
        return values

    def complete(self, names: Sequence[str]) -> Array:
        """The matrix of columns in which no cell may be empty."""
        values = self.matrix(names)
        for name, column in zip(names, values.T, strict=True):
            self.refuse(np.isnan(column), name, ABSENT)
        return values

    def matrix(self, names: Sequence[str]) -> Array:
        return np.array([self.numbers(name) for name in names]).reshape(len(names), len(self)).T


TableLike: TypeAlias = (
    pd.DataFrame | Mapping[str, Any] | tuple[Any, Any] | Array | str | os.PathLike[str] | Table
)


def as_table(table: TableLike, what: str) -> Table:
    """From a path, a DataFrame, a mapping of columns, or arrays (coordinates, values)."""
    if isinstance(table, Table):
        return table
    if isinstance(table, str | os.PathLike):
        return read_table(Path(table))
    try:
        if isinstance(table, tuple) and len(table) == 2:
            table = {**coordinate_columns(table[0]), "value": np.asarray(table[1])}
        elif isinstance(table, np.ndarray | list):
            table = coordinate_columns(table)
        frame = pd.DataFrame(table)
    except (ValueError, TypeError) as error:
        raise InputError(f"{what} cannot be read as a table: {error}") from None
    rows = np.asarray(frame.index)
    frame = frame.reset_index(drop=not any(frame.index.names) or frame.index.name in frame.columns)
    return Table(frame, what, rows)


def coordinate_columns(points: Any) -> dict[str, Array]:
    array = np.asarray(points, float)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or array.shape[1] > 3:
        raise ValueError(f"coordinates must have shape (n, 1, 2 or 3), not {array.shape}")
    return dict(zip("xyz", array.T, strict=False))


def read_table(path: Path) -> Table:
    rows, delimiter = split_rows(read_text(path), str(path))
    rows = [row for row in rows if not row[1][0].startswith("#") or any(row[1][1:])]
    start = _header(rows)
    if len(rows) <= start + 1:
        raise InputError(f"{path} has no rows of data under a header")
    names, body = rows[start][1], [row for row in rows[start + 1 :] if row[1] != rows[start][1]]
    width = max(i for i, name in enumerate(names) if name) + 1
    for line, cells in body:
        if any(cells[len(names) :]) or len(cells) < width:
            raise InputError(
                f"{path}, row {line}: {len(cells)} cells, but the header has {width}. "
                f"Put quotes around text that contains {delimiter!r}, and keep empty cells."
            )
    frame = pd.DataFrame([cells[:width] for _, cells in body], columns=names[:width], dtype=object)
    number = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
    comma = delimiter != "," and any(number.fullmatch(c) for _, cells in body for c in cells)
    return Table(frame, str(path), np.array([line for line, _ in body]), comma)


def _header(rows: Rows) -> int:
    """The header is the first row that names the x coordinate; title rows may come before it."""
    return next((i for i, (_, cells) in enumerate(rows[:50]) if "x" in map(key, cells)), 0)
