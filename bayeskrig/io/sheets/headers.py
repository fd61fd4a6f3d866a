"""Finding the header among the rows, with any titles above it and any units below it."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeskrig.errors import InputError
from bayeskrig.io.sheets.sheet import NumberedRows, Request, Sheet, Stated
from bayeskrig.io.sheets.words import is_date, is_no_data, is_number, marks_nondetect
from bayeskrig.io.tables.columns import key, usual_role
from bayeskrig.io.units import is_unit

SEARCHED = 60  # rows, besides comments
_MOST_SUBHEADERS = 3


@dataclass(frozen=True)
class Header:
    """`cells` are as they are written, `columns` are those that are kept, and `body` is the
    position of the first row of data."""

    cells: list[str]
    names: list[str]
    units: dict[str, str]
    columns: list[int]
    body: int

    @property
    def width(self) -> int:
        return max((i + 1 for i, name in enumerate(self.names) if name), default=0)


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "```"))


def holds_data(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def header_row(rows: NumberedRows, request: Request) -> int:
    """The first row that looks most like one. A word such as Well in a row of data is no name."""
    keys = set(map(key, request.named.values())) - {""}
    scores: list[tuple[int, bool, bool]] = []
    searched = 0
    for position, (_, cells) in enumerate(rows):
        known = min(sum(usual_role(cell) is not None or key(cell) in keys for cell in cells), 3)
        neighbours = [*rows[max(position - 1, 0) : position], *rows[position + 1 : position + 2]]
        if known < 3 and any(_alike(cells, other) for _, other in neighbours):
            known = 0
        remark = cells[0].startswith("# ") and not _as_wide_as_the_data(cells, rows[position + 1 :])
        scores.append((-1 if remark else known, sum(map(bool, cells)) > 2, not is_comment(cells)))
        searched += not is_comment(cells)
        if searched == SEARCHED:
            break
    if not scores:
        return 0
    best = scores.index(max(scores))
    # Names that are all unknown may stand behind a #, as numpy and EQuIS write them.
    behind_mark = best and is_comment(rows[best - 1][1]) and any(map(holds_data, rows[best][1]))
    return best - 1 if behind_mark and not scores[best][0] else best


def _as_wide_as_the_data(cells: list[str], below: NumberedRows) -> bool:
    return len(cells) == next((len(own) for _, own in below if not is_comment(own)), 0)


def _alike(cells: list[str], other: list[str]) -> bool:
    """Whether both rows have numbers or dates, and in the same columns."""
    pairs = [(holds_data(a), holds_data(b)) for a, b in zip(cells, other, strict=False) if a and b]
    return any(a for a, _ in pairs) and all(a == b for a, b in pairs)


def find_header(rows: NumberedRows, request: Request) -> Header:
    start = header_row(rows, request)
    cells = rows[start][1] if rows else [""]
    names = list(cells)
    units: dict[int, str] = {}
    below = [own for _, own in rows[start + 1 : start + SEARCHED]]
    numeric = {i for own in below for i, cell in enumerate(own) if holds_data(cell)}
    if start and rows[start - 1][0] == rows[start][0] - 1:
        _name_from_above(names, units, rows[start - 1][1], numeric)
    body = start + 1
    for own in below[:_MOST_SUBHEADERS]:
        if not _is_subheader(own, cells, numeric):
            break
        body += 1
        _name_from_below(names, units, own, numeric)
    columns = _own_columns(names, request.wanted)
    return Header(cells, names, {names[i]: units[i] for i in columns if i in units}, columns, body)


def _unbracketed(cell: str) -> str:
    return re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell).strip()


def _name_from_above(
    names: list[str], units: dict[int, str], above: list[str], numeric: set[int]
) -> None:
    """In a header of two rows, the lower may have only a unit, or nothing, for some columns."""
    if sum(map(bool, above)) < 2 or any(map(holds_data, above)):
        return
    for i, (upper, lower) in enumerate(zip(above, names, strict=False)):
        unit = _unbracketed(lower)
        if upper and len(unit) > 1 and is_unit(unit) and i in numeric:
            names[i] = upper
            units[i] = unit
        elif not lower and (i in numeric or usual_role(upper)):
            names[i] = upper


def _is_subheader(cells: list[str], header: list[str], numeric: set[int]) -> bool:
    """It has words above numbers. A first row of data that is all ND is not one."""
    words = [
        cell
        for i, cell in enumerate(cells)
        if i in numeric and not is_no_data(cell) and [cell] != header[i : i + 1]
    ]
    if any(map(holds_data, cells)) or any(map(marks_nondetect, words)):
        return False
    if any(is_unit(_unbracketed(word)) or _unbracketed(word) != word for word in words):
        return True
    return len(set(words)) > 1 or (len(words) > 1 and len(words) == len(numeric) > 2)


def _name_from_below(
    names: list[str], units: dict[int, str], cells: list[str], numeric: set[int]
) -> None:
    """A row of units, or of the names that a merged cell above stands over."""
    words = [_unbracketed(cell) for i, cell in enumerate(cells) if i in numeric]
    of_units = not units and any(is_unit(w) or w.startswith("degrees_") for w in words)
    for i, cell in enumerate(cells[: len(names)]):
        if cell and (not names[i] or (usual_role(cell) and not usual_role(names[i]))):
            names[i] = cell
        elif of_units and i in numeric and not is_no_data(cell) and cell != names[i]:
            units[i] = _unbracketed(cell)


def _own_columns(names: list[str], wanted: str) -> list[int]:
    """Where tables stand side by side, those of the one that has the role `wanted`."""
    filled = [i for i, name in enumerate(names) if name]
    columns = list(range(filled[-1] + 1)) if filled else []
    if len({key(names[i]) for i in filled}) == len(filled):
        return columns
    blocks = np.split(filled, np.flatnonzero(np.diff(filled) > 1) + 1)
    fitting = (b.tolist() for b in blocks if wanted in (usual_role(names[i]) for i in b))
    return next(fitting, columns)


def under_header(rows: NumberedRows, request: Request, source: str, delimiter: str = "") -> Sheet:
    header = find_header(rows, request)
    width = header.width
    repeats = [header.cells, *(cells for _, cells in rows[header.body - 1 : header.body])]
    table = []
    lines = []
    for line, cells in rows[header.body :]:
        fits = len(cells) >= width and not any(cells[len(header.names) :])
        if cells in repeats or (is_comment(cells) and _is_remark(cells, fits)):
            continue
        if not fits:
            between = "a space" if delimiter == " " else repr(delimiter)
            raise InputError(
                f"{source}, row {line}: {len(cells)} cells, but the header has {width}. "
                f"Put quotes around text that contains {between}, and keep empty cells."
            )
        own = [cells[i] for i in header.columns]
        if any(own):
            table.append(own)
            lines.append(line)
    if not table:
        raise InputError(f"{source} has no rows of data under a header")
    frame = pd.DataFrame(table, columns=[header.names[i] for i in header.columns], dtype=object)
    return Sheet(frame, np.array(lines), Stated(units=header.units))


def _is_remark(cells: list[str], fits: bool) -> bool:
    """A well may be called #3, and a first cell may be Excel's #N/A."""
    if re.match(r"#\s?\d+\w?$|#N/A$", cells[0]):
        return False
    return not fits or (cells[0].startswith("# ") and not any(map(holds_data, cells[1:])))
