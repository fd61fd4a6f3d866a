"""Tables as text: CSV and its kin, columns between spaces, Geo-EAS, and the USGS's RDB."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeskrig.errors import InputError
from bayeskrig.io.memory import require_room
from bayeskrig.io.sheets.headers import SEARCHED, find_header, holds_data, is_comment, under_header
from bayeskrig.io.sheets.sheet import NumberedRows, Request, Sheet, Stated
from bayeskrig.io.sheets.words import NUMBER, is_number
from bayeskrig.io.tables.columns import usual_role
from bayeskrig.io.units import is_unit

_HEAD = 200_000  # letters, in which the layout is looked for. A longer file is read by Arrow.
_BYTES_PER_CELL = 90  # when each is a Python string
_COMMA = r"[+-]?\d*,\d+(?:[eE][+-]?\d+)?"


def read_delimited(text: str, source: str, request: Request) -> Sheet:
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    head = text[:_HEAD].split("\n")[: -1 if len(text) > _HEAD else None]
    if names := _geo_eas_names(head):
        return _read_geo_eas(text, names, source, request)
    skipped = int(bool(head) and head[0].lower().startswith("sep=") and len(head[0]) == 5)
    delimiter = head[0][4] if skipped else _delimiter(head)
    first = _split((line + "\n" for line in head), delimiter, source, skipped)
    is_rdb = delimiter == "\t" and any(_gives_widths(cells) for _, cells in first[:SEARCHED])
    sheet = None
    if len(text) > _HEAD and delimiter != " " and not is_rdb:
        sheet = _read_by_arrow(text, first, delimiter, request)
    if sheet is None:
        cells = text.count("\n") * (2 + max((len(own) for _, own in first), default=0))
        require_room(_BYTES_PER_CELL * cells, source)
        rows = _split(io.StringIO(text), delimiter, source, skipped) if text[_HEAD:] else first
        sheet = under_header(_joined_rdb(rows) if is_rdb else rows, request, source, delimiter)
    if delimiter == "," and '"' not in text:  # no cell can then hold a comma
        return replace(sheet, decimal_comma=False)
    return replace(sheet, decimal_comma=_has_decimal_commas(sheet.frame, delimiter))


def _delimiter(lines: list[str]) -> str:
    """The one that splits most lines alike. Spaces do if none of the others splits a header."""
    marked = [line for line in lines if line.startswith("#")]
    lines = [line for line in lines if not line.startswith("#")][:SEARCHED]
    best = max("\t;,|", key=lambda mark: _usual_width(lines, mark)[1])
    if not _has_header([*marked, *lines], best, _usual_width(lines, best)[0]):
        width, count = _usual_width(lines, " ")
        if count >= _usual_width(lines, best)[1] and _has_header([*marked, *lines], " ", width):
            return " "
    return best


def _cells(lines: Iterable[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        return [_between_spaces(line) for line in lines]
    try:
        return list(csv.reader(lines, delimiter=delimiter))
    except csv.Error:
        return []


def _between_spaces(line: str) -> list[str]:
    """A unit in brackets stays with the name before it."""
    cells = re.findall(r'"[^"]*"|# *\S+|\S+(?: [(\[][^)\]]*[)\]])?', line)
    return [cell.strip('"') for cell in cells]


def _usual_width(lines: list[str], delimiter: str) -> tuple[int, int]:
    """And how many lines have it."""
    widths = Counter(len(cells) for cells in _cells(lines, delimiter) if len(cells) > 1)
    return widths.most_common(1)[0] if widths else (0, 0)


def _has_header(lines: list[str], delimiter: str, width: int) -> bool:
    return width > 0 and any(
        len(cells) == width and not any(re.match(r"[+-]?\d", cell) for cell in cells[:2])
        for cells in _cells(lines, delimiter)
    )


def _split(lines: Iterable[str], delimiter: str, source: str, skipped: int) -> NumberedRows:
    """The rows that are neither blank nor plain comments, each with its line number."""
    lines = itertools.islice(lines, skipped, None)
    if delimiter == " ":
        numbered = enumerate(map(_between_spaces, lines), skipped + 1)
        return [(line, cells) for line, cells in numbered if cells[1:] or _is_cell(cells)]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = []
    line = skipped + 1
    try:
        for cells in reader:
            stripped = [cell.strip() for cell in cells]
            if any(stripped[1:]) or _is_cell(stripped):
                rows.append((line, stripped))
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, row {line}: {error}. Is a quote left open?") from None
    return rows


def _is_cell(cells: list[str]) -> bool:
    return bool(cells and cells[0]) and not is_comment(cells)


def _read_by_arrow(
    text: str, first: NumberedRows, delimiter: str, request: Request
) -> Sheet | None:
    """A regular body, with a row on each line. Anything else is left to the slower reader."""
    import pyarrow as pa
    from pyarrow import compute
    from pyarrow import csv as arrow_csv

    header = find_header(first, request)
    if (
        header.body >= len(first)
        or not header.columns
        or ('"' in text and f'{delimiter} "' in text)
    ):
        return None
    line = first[header.body][0]
    names = [str(i) for i in range(len(first[header.body][1]))]
    if not header.width <= len(names) <= len(header.names):
        return None
    try:
        cells = arrow_csv.read_csv(
            pa.py_buffer(text.encode()),
            arrow_csv.ReadOptions(skip_rows=line - 1, column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values='"' in text),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
            memory_pool=pa.system_memory_pool(),
        )
    except pa.ArrowInvalid:
        return None
    ending = len(text[-100:]) - len(text[-100:].rstrip("\n"))
    if cells.num_rows != text.count("\n") - ending + 2 - line:
        return None
    columns = [cells.column(i) for i in header.columns]
    if " " in text or (delimiter != "\t" and "\t" in text) or not text.isascii():
        del cells
        for k, column in enumerate(columns):  # one by one, so that only one is ever held twice
            columns[k] = compute.utf8_trim_whitespace(column, memory_pool=pa.system_memory_pool())
    frame = pd.concat([pd.Series(pd.arrays.ArrowStringArray(own)) for own in columns], axis=1)
    frame.columns = [header.names[i] for i in header.columns]
    # A comment, an empty row or a repeated header shows in its first cell.
    leading = frame.iloc[:, 0]
    doubtful = frame[leading.str.startswith("#") | leading.isin(["", header.cells[0]])]
    if len(doubtful) and (doubtful.iloc[:, 0].ne("").any() or doubtful.eq("").all(axis=1).any()):
        return None
    return Sheet(frame, np.arange(line, line + len(frame)), Stated(units=header.units))


def _geo_eas_names(lines: list[str]) -> list[str]:
    """After a title come the number of columns, and a line for each one's name."""
    counted = re.match(r"\s*(\d+)(\s|$)", lines[1]) if len(lines) > 1 else None
    count = int(counted[1]) if counted else 0
    names = [line.strip() for line in lines[2 : 2 + count]]
    numbers = "".join(lines[2 + count : 3 + count]).replace(",", " ").split()
    named = all(name and not is_number(name.split()[0]) for name in names)
    return names if named and len(numbers) == count > 1 and all(map(is_number, numbers)) else []


def _read_geo_eas(text: str, names: list[str], source: str, request: Request) -> Sheet:
    """A name may be followed by its unit and a Fortran format."""
    header = []
    for name in names:
        first, *rest = name.split()
        unit = rest[0] if rest and is_unit(rest[0]) else ""
        header.append(f"{first} ({unit})" if unit else first if usual_role(first) else name)
    require_room(_BYTES_PER_CELL * text.count("\n") * (2 + len(names)), source)
    rows = _split(io.StringIO(text.replace(",", " ")), " ", source, 2 + len(names))
    return under_header([(2, header), *rows], request, source, " ")


def _gives_widths(cells: list[str]) -> bool:
    return len(cells) > 1 and all(re.fullmatch(r"\d+[sdn]", cell) for cell in cells)


def _joined_rdb(rows: NumberedRows) -> NumberedRows:
    """Each site may have a block of its own, whose columns begin with its series' number."""
    rows = [row for row in rows if not is_comment(row[1])]
    starts = [i - 1 for i, (_, cells) in enumerate(rows) if i and _gives_widths(cells)]
    records = []
    every: dict[str, None] = {}
    for start, stop in itertools.pairwise([*starts, len(rows)]):
        written = rows[start][1]
        names = [re.sub(r"^\d+_(?=\d{5}(_|$))", "", name) for name in written]
        shortened = any(name != own for name, own in zip(names, written, strict=True))
        if len(set(names)) < len(names) or len(starts) == 1:
            names = written
        elif shortened:
            names = [f"p{name}" if holds_data(name[:5]) else name for name in names]
        every |= dict.fromkeys(names)
        for line, cells in rows[start + 2 : stop]:
            records.append((line, dict(zip(names, cells, strict=False)), cells[len(names) :]))
    body = [(line, [own.get(name, "") for name in every] + more) for line, own, more in records]
    return [(rows[starts[0]][0], list(every)), *body] if starts else rows


def _has_decimal_commas(frame: pd.DataFrame, delimiter: str) -> bool:
    """1,234 may be a thousand, unless semicolons or another cell show that it is not."""
    plain = re.compile(NUMBER)
    comma = re.compile(_COMMA)
    thousands = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
    for _, column in frame.items():
        if not column.str.contains(",", regex=False).any():
            continue
        counts = column[column != ""].value_counts()
        cells = [cell.rpartition("<")[2].strip().replace("\u2212", "-") for cell in counts.index]
        commas = [cell for cell in cells if comma.fullmatch(cell)]
        numeric = [bool(comma.fullmatch(cell) or plain.fullmatch(cell)) for cell in cells]
        mostly = counts.to_numpy()[numeric].sum() > counts.sum() / 2
        if mostly and any(delimiter == ";" or not thousands.fullmatch(c) for c in commas):
            return True
    return False
