"""Excel workbooks, read as their cells are shown."""

import datetime
import operator
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayeskrig.errors import InputError
from bayeskrig.io.sheets.headers import header_row, under_header
from bayeskrig.io.sheets.sheet import NumberedRows, Request, Sheet
from bayeskrig.io.sheets.words import marks_nondetect
from bayeskrig.io.tables.columns import key, usual_role
from bayeskrig.io.units import is_unit, parse_unit
from bayeskrig.options.spelling import setting
from blackbox.errors import nearest_hint

_TESTS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_PIECE = re.compile(r'"[^"]*"|\\.|[_*].|\[[^\]]*\]|General|.', re.IGNORECASE)


def read_workbook(path: Path, source: str, request: Request) -> Sheet:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            book = openpyxl.load_workbook(file, data_only=True)
            pages = {page.title: _rows(page) for page in book.worksheets}
    except Exception as error:
        raise InputError(f"cannot read {source} as an Excel workbook: {error}") from None
    sheet = under_header(_chosen(pages, source, request), request, source)
    return replace(sheet, stated=replace(sheet.stated, from_1904=book.epoch.year == 1904))


def _chosen(pages: dict[str, NumberedRows], source: str, request: Request) -> NumberedRows:
    if request.sheet is not None:
        if request.sheet not in pages:
            hint = nearest_hint(request.sheet, pages)
            raise InputError(f"{source} has no sheet {request.sheet!r}. {hint}")
        return pages[request.sheet]
    headers = {name: rows[header_row(rows, request)][1] for name, rows in pages.items() if rows}
    named = key(request.named.get(request.wanted, ""))
    roles = {request.wanted, "longitude"} if request.wanted == "x" else {request.wanted}
    fitting = [name for name, cells in headers.items() if request.wanted in map(usual_role, cells)]
    fitting = fitting or [
        name
        for name, cells in headers.items()
        if any(cell and (key(cell) == named or usual_role(cell) in roles) for cell in cells)
    ]
    if len(fitting or headers) > 1:
        names = ", ".join(map(repr, fitting or headers))
        raise InputError(
            f"{source} has tables on the sheets {names}. Choose with {setting('sheet')}."
        )
    return pages[(fitting or list(headers))[0]] if headers else []


def _rows(page: Any) -> NumberedRows:
    """A cell that is merged with those below it stands in each of their rows."""
    shown = [[_shown(cell) for cell in cells] for cells in page.iter_rows()]
    texts = [[text for text, _ in cells] for cells in shown]
    for column, cells in enumerate(zip(*shown, strict=True)):
        if len({parse_unit(unit) for _, unit in cells if unit}) > 1:
            for row, (text, unit) in enumerate(cells):
                texts[row][column] = f"{text} {unit}".strip()
    written = [any(cells) for cells in texts]
    for merged in page.merged_cells.ranges:
        for row in range(merged.min_row, min(merged.max_row, len(texts))):
            texts[row][merged.min_col - 1] = texts[merged.min_row - 1][merged.min_col - 1]
    return [(row + 1, cells) for row, cells in enumerate(texts) if written[row]]


def _shown(cell: Any) -> tuple[str, str]:
    """Its text, and any unit. A number format may add a mark such as <, but never rounds."""
    value = cell.value
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat(), ""
    if not isinstance(value, int | float) or cell.number_format == "General":
        return ("" if value is None else str(value).strip()), ""
    pieces = _section(cell.number_format, value)
    words = "".join(map(_literal, pieces)).strip()
    has_digits = any(piece.lower() in ("0", "#", "?", "general") for piece in pieces)
    if not has_digits and ("<" in words or marks_nondetect(words)):
        return (words if re.search(r"\d", words) or value <= 0 else f"<{value}"), ""
    if marks_nondetect(words):
        return f"<{value}", ""
    if words.startswith(">"):
        return f">{value}", ""
    unit = words.lstrip("<≤ ")
    return ("<" if unit != words else "") + str(value), unit if is_unit(unit) else ""


def _section(number_format: str, value: float) -> list[str]:
    """The pieces of that part of a format which applies to the value."""
    sections: list[list[str]] = [[]]
    for piece in _PIECE.findall(number_format):
        if piece == ";":
            sections.append([])
        else:
            sections[-1].append(piece)
    conditions = [re.search(r"\[([<>=]+)([-\d.eE+]+)\]", "".join(own)) for own in sections]
    if not any(conditions):
        position = 1 if value < 0 else 2 if value == 0 else 0
        return sections[position if position < len(sections) else 0]
    for pieces, condition in zip(sections, conditions, strict=True):
        if condition is None or _TESTS[condition[1]](value, float(condition[2])):
            return pieces
    return ["General"]


def _literal(piece: str) -> str:
    if piece.startswith(('"', "\\")):
        return piece.strip('"').removeprefix("\\")
    return piece if piece in ("<", ">", "≤", " ") else ""
