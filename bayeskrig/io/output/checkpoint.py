"""A run's progress on disk: plain arrays and JSON, and no pickle.

The folder holds `settings.json`, one `time-N.npz` for each time, and `state.npz`. The state comes
last, under another name that is then changed, and says how many times are done. So whatever moment
a run dies at, the folder describes a whole number of times.
"""

import json
import os
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.io.files import replacing, sync, write_bytes
from bayeskrig.io.formats import FORMATS, require_format
from bayeskrig.methods.state import State
from blackbox.contract import Array


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system frees the lock when its process ends, however it ends."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"another run is writing to {folder}. Wait, or choose another folder."
        ) from None
    try:
        yield
    finally:
        lock.release()


class Checkpoint:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._settings, self._state = folder / "settings.json", folder / "state.npz"
        self._unsynced: list[Path] = []

    @property
    def begun(self) -> bool:
        return self._settings.exists()

    @property
    def has_progress(self) -> bool:
        return self._state.exists()

    def clear(self) -> None:
        """Only its own files, and the state first."""
        for path in (self._state, *self.folder.glob("time-*.npz"), self._settings):
            path.unlink(missing_ok=True)
        with suppress(OSError):  # it holds something else too
            self.folder.rmdir()

    def begin(self, settings: Mapping[str, Any]) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        self._state.unlink(missing_ok=True)
        self.save_settings(settings)
        for path in self.folder.glob("time-*.npz"):
            path.unlink()

    def save_settings(self, settings: Mapping[str, Any]) -> None:
        """They carry the format's number, so saving them again marks the folder as this format."""
        text = json.dumps({"format_version": FORMATS["checkpoint"], "settings": settings}, indent=1)
        write_bytes(self._settings, text.encode())

    def settings(self) -> dict[str, Any]:
        try:
            stored = json.loads(self._settings.read_bytes())
            version, settings = stored["format_version"], dict(stored["settings"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise self._damaged(self._settings, error) from None
        require_format("checkpoint", version, self.folder)
        return settings

    def save_record(self, index: int, record: Mapping[str, Array]) -> None:
        """It counts for nothing until a state is saved, so only then is the disk waited for."""
        path = self._record(index)
        try:
            _write(path, record)
        except OSError as error:
            raise OSError(f"cannot write {path}: {error.strerror or error}") from error
        self._unsynced.append(path)

    def record(self, index: int) -> dict[str, Array]:
        return self._load(self._record(index))

    def entry(self, index: int, name: str) -> Array:
        """One array of a record."""
        return self._load(self._record(index), [name])[name]

    def save_state(self, state: State, done: int) -> None:
        while self._unsynced:
            sync(self._unsynced.pop())
        memory = {f"memory/{name}": values for name, values in state.memory.items()}
        with replacing(self._state) as scratch:
            _write(scratch, {"time": state.time, "steps": state.steps, "done": done, **memory})

    def state(self) -> tuple[State, int]:
        """With the number of records that lead up to it."""
        arrays = self._load(self._state)
        memory = {
            n.removeprefix("memory/"): v for n, v in arrays.items() if n.startswith("memory/")
        }
        return State(float(arrays["time"]), int(arrays["steps"]), memory), int(arrays["done"])

    def _record(self, index: int) -> Path:
        return self.folder / f"time-{index:06d}.npz"

    def _load(self, path: Path, names: Sequence[str] = ()) -> dict[str, Array]:
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                return {name: arrays[name] for name in names or arrays}
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise self._damaged(path, error) from None

    def _damaged(self, path: Path, error: Exception) -> InputError:
        return InputError(f"{path} is missing or damaged ({error}). Restore it, or start over.")


def _write(path: Path, arrays: Mapping[str, Any]) -> None:
    with path.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


@contextmanager
def held(folder: str | os.PathLike[str]) -> Iterator[Checkpoint]:
    """The checkpoint in a folder, which no other run may use meanwhile."""
    checkpoint = Checkpoint(Path(folder))
    checkpoint.folder.mkdir(parents=True, exist_ok=True)
    with locked(checkpoint.folder):
        yield checkpoint
