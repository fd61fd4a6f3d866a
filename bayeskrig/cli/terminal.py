"""Progress and warnings, on stderr."""

import logging
import re
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from bayeskrig.errors import BayeskrigWarning
from bayeskrig.progress import Stage, stage, under_way

FIRST_LINE = 3.0  # seconds
_BETWEEN_LINES = 10.0

notes: list[str] = []  # the warnings of this command, for its result file and its report


def printable(text: str) -> str:
    """Text from a user's file must not be able to drive the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def say(message: str) -> None:
    sys.stderr.write(printable(message) + "\n")  # in one piece, since two threads may speak


def _note(message: str) -> None:
    if message not in notes:
        notes.append(message)
        say(message)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        message = ("note: " if not getattr(record, "plain", False) else "") + record.getMessage()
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


def status(stages: Sequence[Stage]) -> str:
    """Of a command's stage and those within it, as far as the first that knows its time left."""
    parts = []
    for own in stages:
        is_counting = own.total is not None and (own.done < own.total or own is stages[-1])
        parts.append(own.title + (f" {own.done}/{own.total}" if is_counting else ""))
        if (left := own.seconds_left()) is not None:
            return f"{': '.join(parts)}, about {_duration(left)} left"
    return f"{': '.join(parts)}, {_duration(time.monotonic() - stages[0].began)} so far"


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal. A log file gets a line early on, every ten seconds, and at the end."""
    on_terminal = sys.stderr.isatty()

    def reach(done: int, total: int) -> None:
        whole.reach(done, total)
        if done == total and not on_terminal:
            say(f"{title}: {done}/{total}")

    with stage(title) as whole:
        if not on_terminal:
            with _ticking(lambda: say(status(under_way())), FIRST_LINE, _BETWEEN_LINES):
                yield reach
            return
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        columns = BarColumn(bar_width=20), TextColumn("{task.description}", markup=False)
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(title, total=None)

            def draw() -> None:
                words = status(under_way())
                bar.update(task, completed=whole.done, total=whole.total, description=words)

            with _ticking(draw, 0.0, 0.25):
                yield reach


@contextmanager
def _ticking(show: Callable[[], None], first: float, between: float) -> Iterator[None]:
    """From a thread of its own, so that a long step of the work is not a silent one."""
    over = threading.Event()

    def tick() -> None:
        pause = first
        while not over.wait(pause):
            show()
            pause = between

    thread = threading.Thread(target=tick, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
