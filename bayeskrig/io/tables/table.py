"""A table whose columns are known by their roles, and whose errors name the row and the column."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayeskrig.errors import InputError
from bayeskrig.io.tables.columns import ROLES, key
from bayeskrig.options.source import Source
from bayeskrig.options.spelling import setting
from blackbox.contract import Array
from blackbox.errors import nearest_hint

ABSENT = "is missing. Fill it in, or delete the row."
_MISSING = {"", "na", "n/a", "nan", "nat", "null", "none", "#n/a", "-", "--"}


@dataclass(frozen=True)
class Table:
    """`rows` are line numbers in a file, or the index of a DataFrame.

    `headers` gives, for a wide table that was made long, the column that each value came from.
    """

    frame: pd.DataFrame
    source: str
    rows: Array
    roles: Mapping[str, str]
    options: Source
    decimal_comma: bool = False
    headers: Array | None = None

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, keep: Array) -> "Table":
        headers = None if self.headers is None else self.headers[keep]
        frame = self.frame.iloc[keep].reset_index(drop=True)
        return replace(self, frame=frame, rows=self.rows[keep], headers=headers)

    def with_columns(self, **columns: Any) -> "Table":
        """With new columns for some roles."""
        added = {f"({role})": values for role, values in columns.items()}
        roles = {**self.roles, **{role: f"({role})" for role in columns}}
        return replace(self, frame=self.frame.assign(**added), roles=roles)

    def name(self, role: str) -> str:
        return self.roles.get(role, role)

    def has(self, name: str) -> bool:
        """A role, or a column's own name."""
        return name in self.roles or (
            name not in ROLES and key(name) in map(key, self.frame.columns)
        )

    def column(self, role: str) -> pd.Series:
        name, names = self.name(role), [key(column) for column in self.frame.columns]
        if key(name) not in names:
            hint = nearest_hint(name, map(str, self.frame.columns)).replace("Choose from", "It has")
            remedy = f" Name it with {setting('columns', role)}." if role in ROLES else ""
            raise InputError(f"{self.source} has no column {name!r}. {hint}{remedy}")
        if names.count(key(name)) > 1:
            raise InputError(f"{self.source} has two columns named {name!r}. Rename one.")
        return self.frame.iloc[:, names.index(key(name))]

    def refuse(self, bad: Array, role: str, problem: str) -> None:
        """Raise for the first of the bad rows, if there is one."""
        if bad.any():
            first, more = int(bad.argmax()), int(bad.sum()) - 1
            cell, name = str(self.column(role).iloc[first])[:60], self.name(role)
            name = role if name == f"({role})" else name
            if role == "value" and self.headers is not None:
                name = self.headers[first]
            raise InputError(
                f"{self.source}, row {self.rows[first]}, column {name!r}: {cell!r} {problem}"
                + (f" ({more} more rows are like it.)" if more else "")
            )

    def text(self, name: str) -> pd.Series:
        column = self.column(name)
        return column.astype(object).where(column.notna(), "").astype(str).str.strip()

    def missing(self, name: str) -> Array:
        return np.asarray(self.text(name).str.casefold().isin(_MISSING))

    def parse(self, text: pd.Series) -> Array:
        """NaN where a cell is not a number."""
        text = text.str.replace("\u2212", "-")
        if self.decimal_comma:
            text = text.mask(text.str.contains(".", regex=False), "?").str.replace(",", ".")
        valid = text.str.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
        return np.asarray(text.where(valid, "nan").to_numpy(dtype=object), dtype=float)

    def parse_numbers(self, name: str) -> Array:
        column = self.column(name)
        if pd.api.types.is_numeric_dtype(column):
            return np.array(column.to_numpy(dtype=float, na_value=np.nan))
        return self.parse(self.text(name))

    def require_numbers(self, name: str, values: Array) -> Array:
        """The values, once every cell that gave no finite number is seen to be empty."""
        if not np.isfinite(values).all():
            mark = "comma" if self.decimal_comma else "point"
            self.refuse(
                ~np.isfinite(values) & ~self.missing(name),
                name,
                f"is not a finite number. Write it with a decimal {mark} (or change "
                f"{setting('decimal')}) and no unit or thousands separator, or leave it empty.",
            )
        return values

    def numbers(self, name: str) -> Array:
        """NaN where a cell is empty. Anything else that is no finite number is refused."""
        return self.require_numbers(name, self.parse_numbers(name))

    def complete(self, names: Sequence[str]) -> Array:
        """The matrix of columns in which no cell may be empty."""
        values = self.matrix(names)
        for name, column in zip(names, values.T, strict=True):
            self.refuse(np.isnan(column), name, ABSENT)
        return values

    def matrix(self, names: Sequence[str]) -> Array:
        return np.array([self.numbers(name) for name in names]).reshape(len(names), len(self)).T


TableLike: TypeAlias = (
    pd.DataFrame
    | Mapping[str, Any]
    | tuple[Any, Any]
    | Array
    | str
    | os.PathLike[str]
    | Source
    | Table
)
