"""Progress and warnings, on stderr."""

import logging
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from bayeskrig.errors import BayeskrigWarning

notes: list[str] = []  # the warnings of this command, for its result file and its report


def printable(text: str) -> str:
    """Text from a user's file must not be able to drive the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def _note(message: str) -> None:
    if message not in notes:
        notes.append(message)
        say(message)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        message = f"note: {record.getMessage()}"
        if getattr(record, "passing", False):  # it tells of this run, and not of its result
            say(message)
        else:
            _note(message)


@contextmanager
def reporting() -> Iterator[None]:
    def show(message: Any, *details: Any, **more: Any) -> None:
        _note(f"warning: {message}")

    notes.clear()
    logger = logging.getLogger("bayeskrig")
    handler = _Notices()
    former_level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", BayeskrigWarning)
            warnings.showwarning = show
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(former_level)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal. In a log file, a line every ten seconds and at the end."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = *Progress.get_default_columns(), MofNCompleteColumn()
        with Progress(*columns, console=Console(stderr=True)) as bar:
            task = bar.add_task(title, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    last = time.monotonic()

    def log(done: int, total: int) -> None:
        nonlocal last
        if done == total or time.monotonic() > last + 10:
            last = time.monotonic()
            say(f"{title}: {done}/{total}")

    yield log
