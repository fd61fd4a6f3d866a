"""The columns that mark a result as below a limit, in the many ways that laboratories do."""

import re

import numpy as np

from bayeskrig.errors import warn
from bayeskrig.io.sheets.words import NO, YES, codes_of, marks_nondetect, says_below
from bayeskrig.io.tables.columns import key
from bayeskrig.io.tables.table import Table, count_rows
from bayeskrig.options.spelling import setting
from blackbox.contract import Array

_DETECTED = {"=", "d", "detect", "detected", "not censored", "uncensored"}
_DOUBTED = re.compile(r"above|greater|reject|invalid|contaminat")


def flagged_rows(table: Table) -> Array:
    """Those that any column marks as a non-detect."""
    flagged = np.zeros(len(table), bool)
    for name in _columns(table, "qualifier"):
        flagged |= table.each(name, marks_nondetect)
        _warn_of_other_marks(table, name)
    for role, when_below in (("nondetect", YES), ("detected", NO)):
        for name in _columns(table, role):
            answers = table.each(name, lambda cell, own=when_below: answer(cell, own), float)  # type: ignore[misc]
            unclear = np.isnan(answers) & ~table.missing(name)
            table.refuse(unclear, name, "is neither yes nor no. Write 1 or 0.")
            flagged |= answers == 1
    return flagged


def answer(cell: str, when_below: set[str]) -> float:
    """1 for a non-detect, 0 for a detection, and NaN if the cell does not say."""
    word = key(cell)
    if word in when_below or word == "censored" or marks_nondetect(cell):
        return 1
    return 0 if word in YES | NO | _DETECTED else np.nan


def _columns(table: Table, role: str) -> list[str]:
    return ([role] if table.has(role) else []) + list(table.further.get(role, ()))


def is_doubted(cell: str) -> bool:
    """Some qualifiers say that a number is no measurement. Most, such as J, do not."""
    marked = {">", ">=", "≥", "r"} & set(codes_of(cell)) or _DOUBTED.search(key(cell))
    return bool(marked) and not says_below(cell)


def _warn_of_other_marks(table: Table, name: str) -> None:
    rows = table.each(name, is_doubted)
    if rows.any():
        column = table.name(name)
        warn(
            f"{table.source}: {column!r} marks {count_rows(table.rows[rows])} as rejected or as "
            f"above a limit, with {table.text(name)[rows].iloc[0]!r}. Their numbers are used as "
            f"they stand. To leave them out, list the marks to keep in {setting('filter', column)}."
        )
