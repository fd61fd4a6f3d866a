"""The stages of work that are under way, for whoever wants to show them."""

import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

Item = TypeVar("Item")
_OVERRUN = 3  # times the usual length of a part, or seconds: workers answer in bursts


@dataclass(eq=False)
class Stage:
    """`done` of `total` parts. A search gives its usual length as the total."""

    title: str
    total: int | None = None
    done: int = 0
    began: float = field(default_factory=time.monotonic)
    moved: float = field(default_factory=time.monotonic)
    paced: tuple[float, int] = field(default_factory=lambda: (time.monotonic(), 0))

    def reach(self, done: int, total: int | None = None) -> None:
        if self.total is None:  # what came before the first part says nothing of the pace
            self.paced = time.monotonic(), done
        self.done = done
        self.total = max(total or self.total or 0, done) or None
        self.moved = time.monotonic()

    def advance(self) -> None:
        self.reach(self.done + 1)

    def seconds_left(self) -> float | None:
        """At the pace so far. It is unknown before the first part, or in one that overruns."""
        since, before = self.paced
        if self.done <= before or self.total is None or self.done >= self.total:
            return None
        each = (self.moved - since) / (self.done - before)
        spent_on_this_part = time.monotonic() - self.moved
        if spent_on_this_part > _OVERRUN * max(each, 1):
            return None
        return each * (self.total - self.done) - min(spent_on_this_part, each)


_under_way: list[Stage] = []


def under_way() -> list[Stage]:
    """From the outermost to the innermost."""
    return list(_under_way)


@contextmanager
def stage(title: str, total: int | None = None) -> Iterator[Stage]:
    own = Stage(title, total)
    _under_way.append(own)
    try:
        yield own
    finally:
        _under_way.remove(own)


def counted(title: str, items: Iterable[Item], usual: int | None = None) -> Iterator[Item]:
    """The items, as the parts of a stage. Each is done when the next is asked for.

    A loop that may stop early gives its `usual` length.
    """
    with stage(title, usual or (len(items) if isinstance(items, Sized) else None)) as own:
        for item in items:
            yield item
            own.advance()
