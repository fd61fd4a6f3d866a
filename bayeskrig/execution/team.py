"""Workers for the independent parts of any job: on this machine, or on a Dask cluster."""

import logging
import logging.handlers
import pickle
import queue
import traceback
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import Any

import cloudpickle

from bayeskrig.errors import BayeskrigWarning, InputError, RunError, warn
from bayeskrig.execution.cluster import Cluster
from bayeskrig.execution.slot import Lost
from bayeskrig.execution.workers import ProcessPool, count_of
from bayeskrig.options.execution import Execution
from bayeskrig.sharing import employing, has_team

_AHEAD = 2  # parts for each worker, so that none is idle while a slower one is awaited


@contextmanager
def at_work(execution: Execution | None) -> Iterator[None]:
    """Within this, `shared_out` uses these workers. They are started when first needed."""
    execution = execution or Execution()
    if not isinstance(execution, Execution):
        raise InputError(f"execution must be an Execution(...), not {execution!r}")
    alone = execution.scheduler is None and count_of(execution.jobs) == 1
    if alone or has_team():
        yield
        return
    with closing(_Team(execution)) as team, employing(team):
        yield


class WorkerTraceback(Exception):
    """Carries the traceback of an error in another process."""


@dataclass
class _Report:
    """All that came of one part."""

    answer: Any = None
    error: Exception | None = None
    trace: str = ""
    warned: list[tuple[str, type[Warning], str, int]] = field(default_factory=list)
    logged: list[logging.LogRecord] = field(default_factory=list)

    def replayed(self) -> Any:
        """As if the part had been done here."""
        for record in self.logged:
            logger = logging.getLogger(record.name)
            if logger.isEnabledFor(record.levelno):
                logger.handle(record)
        for message, category, file, line in self.warned:
            if category is BayeskrigWarning:
                warn(message)
            else:
                warnings.warn_explicit(message, category, file, line)
        if self.error is not None:
            raise self.error from WorkerTraceback(self.trace)
        return self.answer


class _Team:
    def __init__(self, execution: Execution) -> None:
        self._execution = execution
        self._workers: Cluster | ProcessPool | None = None

    def answers(
        self, task: Callable[[Any, Any], Any], common: Any, parts: Iterable[Any]
    ) -> Iterator[Any]:
        try:
            brief = cloudpickle.dumps((task, common))
        except Exception as error:
            raise InputError(
                f"this job cannot be sent to other processes ({error}). Use one job."
            ) from error
        name = uuid.uuid4().hex
        workers = self._started()
        threads = ThreadPoolExecutor(workers.width)
        waiting: deque[Future[_Report]] = deque()
        try:
            for part in parts:
                waiting.append(threads.submit(self._report, workers, name, brief, part))
                while len(waiting) > _AHEAD * workers.at_hand:
                    yield waiting.popleft().result().replayed()
            while waiting:
                yield waiting.popleft().result().replayed()
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    def _started(self) -> Cluster | ProcessPool:
        if self._workers is None:
            desk = pickle.dumps({})
            scheduler = self._execution.scheduler
            if scheduler is None:
                self._workers = ProcessPool(desk, count_of(self._execution.jobs))
            else:
                self._workers = Cluster.connect(desk, scheduler)
        return self._workers

    def _report(
        self, workers: Cluster | ProcessPool, name: str, brief: bytes, part: Any
    ) -> _Report:
        """A part whose worker is lost is done again, by a new one."""
        reason = ""
        for _ in range(1 + max(self._execution.retries, 1)):
            try:
                report: _Report | None = workers.call(_do, (name, None, part), None)
                return report or workers.call(_do, (name, brief, part), None)
            except Lost as error:
                reason = str(error)
        raise RunError(
            f"a part of the work was lost each time that it was tried: {reason}. If memory ran "
            "out, use fewer jobs."
        )

    def close(self) -> None:
        if self._workers is not None:
            self._workers.close()


def _do(desk: dict[str, Any], name: str, brief: bytes | None, part: Any) -> _Report | None:
    """In a worker, whose `desk` keeps its last task. None asks for the task to be sent."""
    if name not in desk and brief is None:
        return None
    report = _Report()
    with warnings.catch_warnings(record=True) as caught, _gathering(report.logged):
        warnings.simplefilter("always", BayeskrigWarning)
        try:
            if name not in desk and brief is not None:
                desk.clear()
                desk[name] = pickle.loads(brief)
            task, common = desk[name]
            report.answer = task(common, part)
        except Exception as error:
            report.error = _sendable(error)
            report.trace = traceback.format_exc()
    report.warned = [(str(own.message), own.category, own.filename, own.lineno) for own in caught]
    return report


@contextmanager
def _gathering(records: list[logging.LogRecord]) -> Iterator[None]:
    logger = logging.getLogger("bayeskrig")
    gathered: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
    handler = logging.handlers.QueueHandler(gathered)
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        records.extend(gathered.get() for _ in range(gathered.qsize()))


def _sendable(error: Exception) -> Exception:
    try:
        pickle.loads(cloudpickle.dumps(error))
    except Exception:
        return RunError(f"{type(error).__name__}: {error}")
    return error
