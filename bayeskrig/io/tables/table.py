"""A table whose columns are known by their roles, and whose errors name the row and the column."""

import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayeskrig.errors import InputError
from bayeskrig.io.sheets.sheet import Stated
from bayeskrig.io.sheets.words import NUMBER, is_no_data
from bayeskrig.io.tables.columns import ROLES, bracketed, key, listing
from bayeskrig.options.source import Source
from bayeskrig.options.spelling import setting
from blackbox.contract import Array
from blackbox.errors import nearest_hint

ABSENT = "is missing. Fill it in, or delete the row."
_TYPED = {"\u2212": "-", **{chr(ord(own) + 0xFEE0): own for own in "0123456789.+-"}}  # full width
_GROUPED = re.compile(r"[<+-]?[1-9]\d{0,2},\d{3}")
SENTINELS = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999)


@dataclass(frozen=True)
class Table:
    """A role whose column has been worked out from others has the column "(role)".

    Attributes:
        rows: Line numbers in a file, or the index of a DataFrame.
        headers: For a wide table that was made long, the column that each value came from.
        further: For a job that several columns may share, such as marking non-detects, those
            beside the role's own.
        origins: For a role that has been worked out, the user's columns that it came from.
        agency: Whose layout it has, if that is a known one.
    """

    frame: pd.DataFrame
    source: str
    rows: Array
    roles: Mapping[str, str]
    options: Source
    decimal_comma: bool = False
    headers: Array | None = None
    stated: Stated = field(default_factory=Stated)
    further: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    origins: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    agency: str = ""
    _distinct: dict[str, tuple[Array, list[str]]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, keep: Array) -> "Table":
        headers = None if self.headers is None else self.headers[keep]
        frame = self.frame.iloc[keep].reset_index(drop=True)
        return replace(self, frame=frame, rows=self.rows[keep], headers=headers)

    def with_columns(self, origin: Sequence[str] = (), **columns: Any) -> "Table":
        """With new columns for some roles. They come from the roles' old ones, or the `origin`."""
        added = {f"({role})": values for role, values in columns.items()}
        roles = {**self.roles, **{role: f"({role})" for role in columns}}
        origins = {role: tuple(origin) or self.written_as(role) for role in columns}
        frame = self.frame.assign(**added)
        return replace(self, frame=frame, roles=roles, origins={**self.origins, **origins})

    def with_points(self, points: Mapping[str, Array]) -> "Table":
        """With new coordinates, which stay longitudes and latitudes if the old ones were."""
        placed = self.with_columns((), **points)
        if self.in_degrees:
            placed = placed.with_roles(longitude=placed.name("x"))
        units = {f"({axis})": self.unit_of(axis) for axis in points if self.has(axis)}
        return replace(placed, stated=replace(self.stated, units={**self.stated.units, **units}))

    def with_roles(self, **roles: str) -> "Table":
        return replace(self, roles={**self.roles, **roles})

    def only(self, roles: Collection[str]) -> "Table":
        """With no columns but those of these roles."""
        kept = {role: name for role, name in self.roles.items() if role in roles}
        frame = self.frame.loc[:, self.frame.columns.map(key).isin(map(key, kept.values()))]
        return replace(self, frame=frame, roles=kept, further={}, agency="")

    @property
    def in_degrees(self) -> bool:
        """Whether its x is called a longitude."""
        return self.has("x") and self.roles.get("longitude") == self.roles["x"]

    def name(self, role: str) -> str:
        return self.roles.get(role, role)

    def written_as(self, role: str) -> tuple[str, ...]:
        """The user's own columns for a role."""
        if self.roles.get(role) == f"({role})":
            return self.origins.get(role, ())
        return (self.roles[role],) if role in self.roles else ()

    def has(self, name: str) -> bool:
        """A role, or a column's own name."""
        return name in self.roles or (
            name not in ROLES and key(name) in map(key, self.frame.columns)
        )

    def left_out(self) -> list[str]:
        """The columns that have a name and no job."""
        used = [*self.roles.values(), *self.options.filter]
        used += [n for group in (*self.further.values(), *self.origins.values()) for n in group]
        keys = {"", *map(key, used)}
        names = [key(name) for name in self.frame.columns]
        return [
            str(name)
            for name, own in zip(self.frame.columns, names, strict=True)
            if own not in keys and names.count(own) == 1 and str(name) not in self.roles
        ]

    def unit_of(self, role: str) -> str:
        """The unit that the file states for a column, or that stands in brackets in its name."""
        name = self.name(role)
        stated = {key(own): unit for own, unit in self.stated.units.items()}
        return stated.get(key(name), "" if name == f"({role})" else bracketed(name))

    def column(self, role: str) -> pd.Series:
        name = self.name(role)
        names = [key(column) for column in self.frame.columns]
        if key(name) not in names:
            raise InputError(f"{self.source} has no column {name!r}. {self._choices(role)}")
        if names.count(key(name)) > 1:
            raise InputError(f"{self.source} has two columns named {name!r}. Rename one.")
        return self.frame.iloc[:, names.index(key(name))]

    def _choices(self, role: str) -> str:
        names = [str(own) for own in self.frame.columns if str(own).strip("()") not in self.origins]
        hint = nearest_hint(self.name(role), names)
        choices = (f"{hint} " if hint.startswith("Did") else "") + f"It has: {listing(names, 40)}."
        if role in ("x", "y") and role not in self.roles:
            x, y, longitude, latitude = (
                setting("columns", own) for own in ("x", "y", "longitude", "latitude")
            )
            return (
                f"{choices} Name the coordinates with {x} and {y}, or if they are degrees with "
                f"{longitude} and {latitude}. If another table has them, give {setting('sites')}."
            )
        if role == "z":
            choices += " For a model of layers, a column `layer` will do."
        if role == "value":
            choices += " If there is a column for each constituent, give each result a row instead."
        return choices + (f" Name it with {setting('columns', role)}." if role in ROLES else "")

    def refuse(self, bad: Array, role: str, problem: str) -> None:
        """Raise for the first of the bad rows, if there is one."""
        if bad.any():
            first = int(bad.argmax())
            more = int(bad.sum()) - 1
            cell = str(self.column(role).iloc[first])[:60]
            name = " and ".join(self.written_as(role)) or role
            if role == "value" and self.headers is not None:
                name = self.headers[first]
            raise InputError(
                f"{self.source}, row {self.rows[first]}, column {name!r}: {cell!r} {problem}"
                + (f" ({more} more rows are like it.)" if more else "")
            )

    def distinct(self, name: str) -> tuple[Array, list[str]]:
        """For each row the number of its cell, and the text of those cells."""
        if self.name(name) not in self._distinct:
            column = self.column(name)
            try:
                codes, cells = pd.factorize(column, use_na_sentinel=False)
            except (TypeError, NotImplementedError):  # the cells hold lists
                codes, cells = pd.factorize(column.map(str))
            blank = pd.isna(cells)
            texts = [
                "" if b else str(c).strip() for c, b in zip(cells.tolist(), blank, strict=True)
            ]
            merged, kept = pd.factorize(np.array(texts, object))
            self._distinct[self.name(name)] = merged[codes], kept.tolist()
        return self._distinct[self.name(name)]

    def each(self, name: str, function: Callable[[str], Any], kind: Any = bool) -> Array:
        """A function of each row's text. It is called once for each distinct cell."""
        codes, cells = self.distinct(name)
        return np.asarray(np.array([function(cell) for cell in cells], kind)[codes])

    def cells(self, name: str) -> list[str]:
        """The distinct ones that hold something."""
        return [cell for cell in self.distinct(name)[1] if not self.is_blank(cell)]

    def text(self, name: str) -> pd.Series:
        return pd.Series(self.each(name, str, object), dtype=object)

    def is_blank(self, cell: str) -> bool:
        words = [own for own in self.options.missing or () if isinstance(own, str)]
        return is_no_data(cell) or any(key(cell) == key(word) for word in words)

    def missing(self, name: str) -> Array:
        column = self.column(name)
        if column.dtype.kind in "fiubM":
            return np.asarray(column.isna())
        return self.each(name, self.is_blank)

    @property
    def sentinels(self) -> Sequence[float]:
        """The numbers that stand for no value."""
        given = self.options.missing
        numbers = [own for own in given or () if not isinstance(own, str)]
        only_words = given is not None and len(given) and not numbers
        return SENTINELS if given is None or only_words else numbers

    def parse(self, text: pd.Series) -> Array:
        """NaN where a cell is not a number."""
        import pyarrow as pa
        from pyarrow import compute

        cells = pa.array(text, pa.large_string(), from_pandas=True)
        if self.decimal_comma:
            cells = compute.replace_substring(compute.replace_substring(cells, ".", "?"), ",", ".")
        try:
            return np.asarray(compute.cast(cells, pa.float64()), float).copy()
        except pa.ArrowInvalid:
            cells = compute.utf8_trim_whitespace(cells)
        for typed, plain in _TYPED.items():
            if not compute.all(compute.string_is_ascii(cells)).as_py():
                cells = compute.replace_substring(cells, typed, plain)
        valid = compute.match_substring_regex(cells, f"^{NUMBER}$")
        return np.asarray(
            compute.cast(compute.if_else(valid, cells, None), pa.float64()), float
        ).copy()

    def parse_numbers(self, name: str) -> Array:
        column = self.column(name)
        if pd.api.types.is_numeric_dtype(column):
            return np.array(column.to_numpy(dtype=float, na_value=np.nan))
        return self.parse(column if isinstance(column.dtype, pd.StringDtype) else self.text(name))

    def require_numbers(self, name: str, values: Array) -> Array:
        """The values, once every cell that gave no finite number is seen to be empty."""
        bad = ~np.isfinite(values)
        if bad.any():
            bad[bad] = ~self[np.flatnonzero(bad)].missing(name)
            mark = "comma" if self.decimal_comma else "point"
            if bad.any() and _GROUPED.fullmatch(self.text(name).iloc[int(bad.argmax())]):
                self.refuse(
                    bad,
                    name,
                    "is not a finite number as it stands. If the comma separates thousands, take "
                    f"it out. Only if it is a decimal comma, use {setting('decimal', value=',')}.",
                )
            self.refuse(
                bad,
                name,
                f"is not a finite number. Write it with a decimal {mark} (or change "
                f"{setting('decimal')}) and no thousands separator. If it stands for no value, "
                f"leave it empty or give it in {setting('missing')}.",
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


def count_rows(rows: Array) -> str:
    """Such as '7 rows (3, 4, 9, 12, 20, …)'."""
    shown = listing(rows[:11], 10)
    return f"{len(rows)} rows ({shown})" if len(rows) > 1 else f"1 row ({shown})"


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
