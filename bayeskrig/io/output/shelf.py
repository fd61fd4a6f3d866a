"""Records on their way to a checkpoint. Once they are many, their maps are kept on disk only."""

import time
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache

from bayeskrig.io.output.checkpoint import Checkpoint
from bayeskrig.methods.state import State
from blackbox.contract import Array

MOST_BYTES = 50_000_000  # of maps in memory
_MAPS = ("map", "places", "forecast", "model_error", "members", "past_mean", "past_variance")


def _is_map(name: str) -> bool:
    return name in _MAPS or name.startswith("parts/")


class _OnDisk(Mapping[str, Array]):
    """A record that reads its maps when they are asked for."""

    def __init__(self, record: Mapping[str, Array], read: Callable[[str], Array]) -> None:
        self._entries = {name: None if _is_map(name) else own for name, own in record.items()}
        self._read = read

    def __getitem__(self, name: str) -> Array:
        values = self._entries[name]
        return self._read(name) if values is None else values

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)


class Shelf:
    """`records` has one for each time so far. Two saves are at least `pause` seconds apart."""

    def __init__(self, checkpoint: Checkpoint, pause: float) -> None:
        self._pause = pause
        self.records: list[Mapping[str, Array]] = []
        self._checkpoint = checkpoint
        self._bytes = 0
        self._saved = 0
        self._state: tuple[State, int] | None = None
        self._due = 0.0
        self._entry = lru_cache(maxsize=2)(checkpoint.entry)

    @property
    def is_in_memory(self) -> bool:
        return self._bytes <= MOST_BYTES

    def restore(self, record: Mapping[str, Array]) -> None:
        """Take the next of the records that the checkpoint already has."""
        self._take(record)
        self._saved += 1
        self._lighten()

    def add(self, record: Mapping[str, Array], state: State | None) -> None:
        """With the state after it, unless a resume should make this time again."""
        self._take(record)
        if state is not None:
            self._state = state, len(self.records)
        if time.monotonic() >= self._due or not self.is_in_memory:
            self.save()
        self._lighten()

    def save(self) -> None:
        """The state comes last, so that the folder always describes a whole number of times."""
        for index in range(self._saved, len(self.records)):
            self._checkpoint.save_record(index, self.records[index])
            self._saved += 1
        if self._state is not None:
            self._checkpoint.save_state(*self._state)
            self._state = None
        self._due = time.monotonic() + self._pause

    def _take(self, record: Mapping[str, Array]) -> None:
        self.records.append(record)
        self._bytes += sum(own.nbytes for name, own in record.items() if _is_map(name))

    def _lighten(self) -> None:
        if not self.is_in_memory:
            index = len(self.records) - 1
            self.records[index] = _OnDisk(
                self.records[index], lambda name: self._entry(index, name)
            )
