"""Work in independent parts, which go to other processes if the user has asked for any."""

from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import Any, Generic, Protocol, TypeVar

Common = TypeVar("Common")
Part = TypeVar("Part")
Answer = TypeVar("Answer")


class Team(Protocol):
    def answers(
        self, task: Callable[[Any, Any], Any], common: Any, parts: Iterable[Any]
    ) -> Iterator[Any]: ...


_team: ContextVar[Team | None] = ContextVar("team", default=None)


@contextmanager
def employing(team: Team | None) -> Iterator[None]:
    token = _team.set(team)
    try:
        yield
    finally:
        _team.reset(token)


def has_team() -> bool:
    return _team.get() is not None


def shared_out(
    task: Callable[[Common, Part], Answer], common: Common, parts: Iterable[Part]
) -> Iterator[Answer]:
    """task(common, part) for each part, in order, with its warnings and errors.

    The answer must not depend on which parts a process did before. `common` is sent once to each
    worker, and only a few parts are taken ahead of the answer that is awaited.

    A worker has no team, so the outermost work that has several parts is the one that is shared.
    """
    team = _team.get()
    if team is None or (isinstance(parts, Sized) and len(parts) < 2):
        return (task(common, part) for part in parts)
    return team.answers(task, common, parts)


class Cached(Generic[Answer]):
    """A function with `lru_cache` around it. Unlike that, it can go to a worker, though empty."""

    def __init__(self, function: Callable[..., Answer], size: int | None = None) -> None:
        self._given = function, size
        self._cached = lru_cache(size)(function)

    def __call__(self, *arguments: Any) -> Answer:
        return self._cached(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return Cached, self._given
