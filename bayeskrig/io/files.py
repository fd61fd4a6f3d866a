"""Writing files so that a reader never sees half of one, and no finished one is lost."""

import itertools
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayeskrig.errors import InputError

# A virus scanner or an indexer holds a new file for a moment. These are the waits, in seconds.
_PAUSES = (0.05, 0.2, 0.75)


class InUseError(OSError):
    """A file could not be replaced, so its new contents were saved beside it."""


def require_replaceable(path: Path) -> None:
    """Find out before the work whether another program holds a file, as Windows lets it."""
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"you may not write in {path.parent}. Write to another place.")
    if not path.is_file():
        return
    try:
        path.replace(path)  # QGIS lets others write to its files, but not rename them
        if os.name == "nt" or os.access(path, os.W_OK):
            path.open("r+b").close()
    except PermissionError:
        raise InputError(
            f"{path} cannot be replaced: it is open in another program, such as QGIS or Excel, "
            "or is read-only. Close it, or write to another place."
        ) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path to write to. It takes the place of `path` only once it is whole."""
    scratch = path.with_name(f".{path.stem}.part{path.suffix}")
    try:
        yield scratch
        sync(scratch)
        saved_as = _move(scratch, path)
        if os.name == "posix":  # or a power cut could keep a later rename and lose this one
            folder = os.open(path.parent, os.O_RDONLY)
            with suppress(OSError):
                os.fsync(folder)
            os.close(folder)
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            scratch.unlink()
    if saved_as != path:
        raise InUseError(
            f"{path} is open in another program, or is read-only, so it is still the old one. "
            f"The new one is {saved_as}."
        )


def sync(path: Path) -> None:
    """Wait until the disk has it."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _move(scratch: Path, path: Path) -> Path:
    """Rename the scratch file to `path`, or failing that to a free name beside it."""
    for pause in _PAUSES:
        try:
            return scratch.replace(path)
        except PermissionError:
            time.sleep(pause)
    names = (path.with_stem(f"{path.stem}-new-{number}") for number in itertools.count(1))
    return scratch.replace(next(name for name in names if not name.exists()))


class Batch:
    """Several files to write, of which one that is in use does not stop the others."""

    def __init__(self) -> None:
        self._problems: list[str] = []

    @contextmanager
    def file(self) -> Iterator[None]:
        try:
            yield
        except InUseError as error:
            self._problems.append(str(error))

    def remove(self, stale: Path) -> None:
        try:
            stale.unlink(missing_ok=True)
        except PermissionError:
            self._problems.append(f"{stale} is from an earlier run, and could not be removed.")

    def finish(self) -> None:
        if self._problems:
            raise InUseError("\n".join(self._problems))


def write_bytes(path: Path, data: bytes | memoryview) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(data)
