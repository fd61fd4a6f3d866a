"""Where a run happens: in this process, in one of its own, or on a Dask cluster."""

import multiprocessing
import os
import pickle
import queue
import threading
import time
import uuid
from collections.abc import Callable
from typing import Any, Protocol

import cloudpickle

from bayeskrig.errors import InputError, RunError
from blackbox.contract import Model
from blackbox.testing import sending_problems

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Lost(Exception):
    """A run's process hung or died."""


class Workers(Protocol):
    """`width` runs can be under way at once."""

    width: int

    def call(
        self, task: Callable[..., Any], arguments: tuple[Any, ...], timeout: float | None
    ) -> Any:
        """task(model, *arguments). Any thread may call this."""

    def close(self) -> None: ...


class Here:
    width = 1

    def __init__(self, model: Model) -> None:
        self._model = model

    def call(
        self, task: Callable[..., Any], arguments: tuple[Any, ...], timeout: float | None
    ) -> Any:
        return task(self._model, *arguments)

    def close(self) -> None:
        pass


def packed(model: Model) -> bytes:
    for problem in sending_problems(model):
        raise InputError(f"the model must run in another process, but {problem}")
    return bytes(cloudpickle.dumps(model))


class Slot:
    """One joblib worker process with the model in it. Having a pool to itself, a run that crashes
    or must be killed takes no other with it, and the next run gets a new process."""

    def __init__(self, model: bytes) -> None:
        self._model, self._pid = model, 0
        self._pool: Any = None

    def call(
        self, task: Callable[..., Any], arguments: tuple[Any, ...], timeout: float | None
    ) -> Any:
        from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

        try:
            if self._pool is None:
                self._pool = ProcessPoolExecutor(1, env=_ONE_THREAD)
                self._pid = self._pool.submit(_install, self._model, os.getpid()).result()
            return self._pool.submit(_perform, task, arguments).result(timeout)
        except TimeoutError:
            self.close()
            raise Lost(f"it timed out after {timeout:g} s") from None
        except BrokenProcessPool as error:
            self.close()
            codes = str(error).partition("exit codes of the workers are ")[2].split("\n")[0]
            raise Lost(f"its process crashed {codes.strip('{}')}".strip()) from None

    def close(self) -> None:
        from blackbox.processes import kill_tree

        pool, self._pool = self._pool, None
        if pool is not None:
            if self._pid:
                kill_tree(self._pid)
            pool.shutdown(wait=True, kill_workers=True)
        self._pid = 0


_installed: list[Model] = []  # in a worker process


def _install(model: bytes, parent: int) -> int:
    def watch() -> None:
        """After kill -9 of the parent, nothing else would end this process and its programs."""
        while os.getppid() == parent:
            time.sleep(0.5)
        kill_tree(os.getpid())

    from blackbox.processes import kill_tree

    threading.Thread(target=watch, daemon=True).start()
    try:
        _installed.append(pickle.loads(model))
    except Exception as error:
        raise RunError(f"a worker cannot load the model: {type(error).__name__}: {error}") from None
    return os.getpid()


def _perform(task: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return task(_installed[0], *arguments)


class Local:
    """`width` slots on this machine, started when first needed."""

    def __init__(self, model: Model, width: int) -> None:
        self.width, self._slots = width, [Slot(packed(model)) for _ in range(width)]
        self._idle: queue.LifoQueue[Slot] = queue.LifoQueue()
        for slot in self._slots:
            self._idle.put(slot)

    def call(
        self, task: Callable[..., Any], arguments: tuple[Any, ...], timeout: float | None
    ) -> Any:
        slot = self._idle.get()
        try:
            return slot.call(task, arguments, timeout)
        finally:
            self._idle.put(slot)

    def close(self) -> None:
        for slot in self._slots:
            slot.close()


class Cluster:
    """Each Dask thread runs its members in a slot, so a bad run cannot take a Dask worker down.
    If one is lost all the same, Dask gives its runs to another."""

    width = 256

    def __init__(self, model: Model, scheduler: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                'a scheduler needs Dask. Run pip install "dask[distributed]".'
            ) from None
        self._model, self._token = packed(model), uuid.uuid4().hex
        try:
            self._client: Any = Client(scheduler, timeout=15, set_as_default=False)
        except (OSError, ValueError) as error:
            raise RunError(f"cannot reach the Dask scheduler at {scheduler}: {error}") from None
        self._sent = self._client.submit(bytes, self._model, pure=False)

    def call(
        self, task: Callable[..., Any], arguments: tuple[Any, ...], timeout: float | None
    ) -> Any:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        try:
            order = cloudpickle.dumps((task, arguments, timeout))  # or Dask would look inside
            return self._client.submit(
                _on_dask, self._token, self._sent, order, pure=False
            ).result()
        except KilledWorker:
            raise Lost("its Dask workers were lost") from None
        except (OSError, CancelledError) as error:
            raise RunError(f"the Dask scheduler was lost: {error}") from None

    def close(self) -> None:
        if self._client.status == "running":
            self._client.run(_leave_dask, self._token, on_error="ignore")
        self._client.close()


_on_this_worker: dict[tuple[str, int], Slot] = {}


def _on_dask(token: str, model: bytes, order: bytes) -> Any:
    multiprocessing.current_process().daemon = False  # or it may start no process
    slot = _on_this_worker.setdefault((token, threading.get_ident()), Slot(model))
    return slot.call(*pickle.loads(order))


def _leave_dask(token: str) -> None:
    for key in [key for key in _on_this_worker if key[0] == token]:
        _on_this_worker.pop(key).close()
