"""Where a run happens on this machine: in this process, or in one of its own."""

import queue
from contextlib import ExitStack
from typing import Any, Protocol

from bayeskrig.execution.slot import Slot, Task
from blackbox.contract import Model
from blackbox.processes import one_guardian


class Workers(Protocol):
    """`width` runs can be under way at once."""

    width: int

    def call(self, task: Task, arguments: tuple[Any, ...], timeout: float | None) -> Any:
        """task(model, *arguments). Any thread may call this."""

    def close(self) -> None: ...


class InProcess:
    """The calling process."""

    width = 1

    def __init__(self, model: Model) -> None:
        self._model = model
        self._cleanup = ExitStack()
        self._cleanup.enter_context(one_guardian())

    def call(self, task: Task, arguments: tuple[Any, ...], timeout: float | None) -> Any:
        return task(self._model, *arguments)

    def close(self) -> None:
        self._cleanup.close()


class ProcessPool:
    """`width` slots on this machine, started when first needed. Each holds what is `sent`."""

    def __init__(self, sent: bytes, width: int) -> None:
        self.width = width
        self.at_hand = width
        self._slots = [Slot(sent) for _ in range(width)]
        self._idle: queue.LifoQueue[Slot] = queue.LifoQueue()
        for slot in self._slots:
            self._idle.put(slot)

    def call(self, task: Task, arguments: tuple[Any, ...], timeout: float | None) -> Any:
        slot = self._idle.get()
        try:
            return slot.call(task, arguments, timeout)
        finally:
            self._idle.put(slot)

    def close(self) -> None:
        for slot in self._slots:
            slot.close()


def count_of(jobs: int) -> int:
    """-1 stands for the cores that this process may use."""
    if jobs > 0:
        return jobs
    from joblib import effective_n_jobs

    return int(effective_n_jobs(jobs))
