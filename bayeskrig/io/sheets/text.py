"""The text of a file, in whatever encoding it was saved."""

import codecs
import gzip
import zlib
from pathlib import Path

from bayeskrig.errors import InputError, warn
from bayeskrig.io.memory import require_few_rows, require_room
from bayeskrig.options.spelling import setting

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK = 2**24
_COPIES = 4  # of a table's text are held at once: its bytes, its letters and its cells


def read_text(
    path: Path, encoding: str | None = None, source: str = "", every_line_counts: bool = False
) -> str:
    """Unzipped and decoded. `source` is what messages call it, if that is not its path."""
    source = source or str(path)
    data = _read_bytes(path, source, every_line_counts)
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
            warn(f"{source} is not UTF-8, and was read as Windows-1252. See {setting('encoding')}.")
        return text.lstrip("\ufeff").rstrip("\x1a")
    raise InputError(f"cannot read {source} as text. Save it as CSV in UTF-8, or set its encoding.")


def _read_bytes(path: Path, source: str, every_line_counts: bool) -> bytearray:
    """A file that is too large is refused as soon as that shows."""
    data = bytearray()
    lines = -1  # the header is no row
    try:
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            while block := stream.read(_BLOCK):
                data += block
                lines += block.count(b"\n")
                if every_line_counts:
                    require_few_rows(lines, f"the first {len(data) / 1e6:,.0f} MB of {source}")
                require_room(_COPIES * len(data), source)
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or f"it is damaged ({error})"
        raise InputError(f"cannot read {source}: {reason}") from None
    return data
