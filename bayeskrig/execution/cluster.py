"""Runs on a Dask cluster.

Each Dask thread runs its members in a slot, so a bad run cannot take a Dask worker down. If one is
lost all the same, Dask gives its runs to another.
"""

import logging
import pickle
import threading
import time
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

import cloudpickle

from bayeskrig.errors import InputError, RunError
from bayeskrig.execution.slot import Lost, Slot, Task

_CONNECT_SECONDS = 15
_POLL_SECONDS = 1.0

logger = logging.getLogger(__name__)


class Cluster:
    """The client's side."""

    width = 256

    def __init__(self, client: Any, address: str, model: bytes) -> None:
        self._client = client
        self._address = address
        self._model = client.submit(bytes, model, pure=False)
        self._lock = threading.Lock()
        self._next_count = 0.0
        self._has_workers = True

    @classmethod
    def connect(cls, sent: bytes, address: str) -> "Cluster":
        """Each slot is to hold what is `sent`."""
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                'a scheduler needs Dask. Run pip install "dask[distributed]".'
            ) from None
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise RunError(f"cannot reach the Dask scheduler at {address}: {error}") from None
        return cls(client, address, sent)

    @property
    def at_hand(self) -> int:
        """How many threads its workers have now. A batch queue may start more at any time."""
        try:
            return min(max(sum(self._client.nthreads().values()), 1), self.width)
        except OSError as error:
            raise RunError(f"the Dask scheduler was lost: {error}") from None

    def call(self, task: Task, arguments: tuple[Any, ...], timeout: float | None) -> Any:
        from distributed import KilledWorker

        order = cloudpickle.dumps((task, arguments, timeout))  # or Dask would look inside
        try:
            future = self._client.submit(_on_dask, self._client.id, self._model, order, pure=False)
            finished = threading.Event()
            future.add_done_callback(lambda _: finished.set())
            while not finished.wait(_POLL_SECONDS):
                self._say_if_there_are_no_workers()
            return future.result()
        except KilledWorker:
            raise Lost("its Dask workers were lost") from None
        except (OSError, CancelledError) as error:
            raise RunError(f"the Dask scheduler was lost: {error}") from None

    def _say_if_there_are_no_workers(self) -> None:
        """Waiting is right, since a batch queue may be about to start some."""
        with self._lock:
            if time.monotonic() < self._next_count:
                return
            if self._client.status != "running":
                raise RunError(f"the Dask scheduler at {self._address} was lost")
            had_workers = self._has_workers
            self._has_workers = bool(self._client.nthreads())
            self._next_count = time.monotonic() + _POLL_SECONDS
            if had_workers and not self._has_workers:
                logger.warning(
                    f"the Dask scheduler at {self._address} has no workers, so the run is waiting. "
                    f"Start one with: dask worker {self._address}",
                    extra={"passing": True},
                )

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(OSError):
                self._client.run(_dismiss, self._client.id, on_error="ignore")
        self._client.close()


class _Tenancy:
    """The slots that one client has on one Dask worker: one for each thread."""

    def __init__(self, model: bytes) -> None:
        self._model = model
        self._lock = threading.Lock()
        self._slots: dict[int, Slot] = {}
        self.ended = threading.Event()

    def slot(self) -> Slot:
        with self._lock:
            if self.ended.is_set():
                raise Lost("its Dask worker lost touch with the client")
            return self._slots.setdefault(threading.get_ident(), Slot(self._model))

    def end(self) -> None:
        with self._lock:
            self.ended.set()
            for slot in self._slots.values():
                slot.close()


_tenancies: dict[str, _Tenancy] = {}  # on a Dask worker, by the client's id


def _on_dask(client_id: str, model: bytes, order: bytes) -> Any:
    from distributed import get_client

    new = _Tenancy(model)
    tenancy = _tenancies.setdefault(client_id, new)
    if tenancy is new:
        arguments = (get_client(), client_id, tenancy)
        threading.Thread(target=_outlast_no_client, args=arguments, daemon=True).start()
    return tenancy.slot().call(*pickle.loads(order))


def _outlast_no_client(own_client: Any, client_id: str, tenancy: _Tenancy) -> None:
    """A client that is killed cannot dismiss its slots, so the worker asks whether it is there."""

    # A local function is sent whole, so the scheduler need not import this package.
    def is_connected(dask_scheduler: Any) -> bool:
        return client_id in dask_scheduler.clients

    with suppress(Exception):  # whatever Dask raises, the client can no longer be reached
        while not tenancy.ended.wait(_POLL_SECONDS):
            if not own_client.run_on_scheduler(is_connected):
                break
    if not tenancy.ended.is_set():
        _dismiss(client_id)


def _dismiss(client_id: str) -> None:
    tenancy = _tenancies.pop(client_id, None)
    if tenancy is not None:
        tenancy.end()
