"""Delimited text, as people and spreadsheets save it."""

import codecs
import csv
import gzip
import io
import zlib
from collections import Counter
from pathlib import Path

from bayeskrig.errors import InputError, warn
from bayeskrig.options.spelling import setting

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
NumberedRows = list[tuple[int, list[str]]]


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text of a file, unzipped and decoded."""
    try:
        data = path.read_bytes()
        if data[:2] == b"\x1f\x8b":
            data = gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or f"it is damaged ({error})"
        raise InputError(f"cannot read {path}: {reason}") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if encoding is None and data[:200].count(0) > len(data[:200]) // 3:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    for attempt in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = data.decode(attempt)
        except (UnicodeError, LookupError):
            continue
        if "\0" in text:
            break
        if attempt == "cp1252" and encoding is None:
            warn(f"{path} is not UTF-8, and was read as Windows-1252. See {setting('encoding')}.")
        return text.lstrip("\ufeff").rstrip("\x1a")
    raise InputError(f"cannot read {path} as text. Save it as CSV in UTF-8, or set its encoding.")


def split_rows(text: str, source: str) -> tuple[NumberedRows, str]:
    """The rows that are not blank, each with its line number; and the delimiter."""
    lines = io.StringIO(text, newline=None).readlines()
    skipped = 0
    if lines and lines[0].lower().startswith("sep=") and len(lines[0].rstrip("\n")) == 5:
        delimiter, skipped = lines[0][4], 1
    else:
        delimiter = max("\t;,|", key=lambda mark: _regularity(lines[:60], mark))
    reader = csv.reader(lines[skipped:], delimiter=delimiter, skipinitialspace=True)
    rows, line = [], skipped + 1
    try:
        for cells in reader:
            stripped = [cell.strip() for cell in cells]
            if any(stripped):
                rows.append((line, stripped))
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, row {line}: {error}. Is a quote left open?") from None
    return rows, delimiter


def _regularity(lines: list[str], delimiter: str) -> int:
    """How many lines split into the same number of cells."""
    try:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter) if len(row) > 1)
    except csv.Error:
        return 0
    return max(widths.values(), default=0)
