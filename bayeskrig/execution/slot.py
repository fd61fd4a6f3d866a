"""A worker process with the model in it.

It is an ordinary subprocess that takes pickles on its standard input and answers on its standard
output. The pools of multiprocessing and joblib would not do: they refuse to start inside a Dask
worker, and one crash breaks a whole pool.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import IO, Any

import cloudpickle

from bayeskrig.errors import InputError, RunError
from blackbox.contract import Model
from blackbox.processes import describe_exit, one_guardian, running
from blackbox.testing import sending_problems

Task = Callable[..., Any]

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# Until a process has freed a large array, glibc hands each middling one back to the system, and a
# worker then spends a third of its time on page faults. These are the limits that it would reach.
# They also replace the tiny limit that Dask sets for its own workers.
_KEEP_THE_HEAP = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**26)}
# The worker imports from the same folders as its parent, which are passed as its arguments.
_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[1:]; del sys.argv[1:]; "
    f"from {__name__} import serve; serve()"
)
_GREETING = b"bayeskrig worker\n"
_LENGTH_BYTES = 8
_POLL_SECONDS = 0.2


class Lost(Exception):
    """A run's process hung or died."""


def packed(model: Model) -> bytes:
    for problem in sending_problems(model):
        raise InputError(f"the model must run in another process, but {problem}")
    return bytes(cloudpickle.dumps(model))


class Slot:
    """Runs one task at a time. After a crash or a timeout, the next task gets a new process."""

    def __init__(self, model: bytes) -> None:
        self._model = model
        self._lock = threading.Lock()
        self._cleanup = ExitStack()
        self._channel: _Channel | None = None
        self._closed = False

    def call(self, task: Task, arguments: tuple[Any, ...], timeout: float | None) -> Any:
        """task(model, *arguments). Loading the model does not count towards the timeout."""
        request = cloudpickle.dumps((task, arguments))
        try:
            channel = self._channel or self._start()
            return channel.ask(request, timeout)
        except BaseException:
            self._stop()
            raise

    def close(self) -> None:
        """Any thread may call this, also during a task."""
        self._closed = True
        self._stop()

    def _start(self) -> "_Channel":
        worker = running(
            [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if sys.__stderr__ is None else None,
            env=os.environ | _KEEP_THE_HEAP | _ONE_THREAD,
        )
        with self._lock:
            if self._closed:
                raise Lost("the run was stopped")
            channel = _Channel(self._cleanup.enter_context(worker))
            self._channel = channel
        threading.Thread(target=channel.listen, daemon=True).start()
        channel.ask(self._model, timeout=None)
        return channel

    def _stop(self) -> None:
        with self._lock:
            self._cleanup.close()
            if self._channel is not None:
                self._channel.close()
            self._channel = None


class _Channel:
    """The parent's end of a worker's pipes. Windows cannot poll a pipe, so a thread reads it."""

    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin is not None and process.stdout is not None
        self._process = process
        self._to_worker = process.stdin
        self._from_worker = process.stdout
        self._replies: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen(self) -> None:
        with self._from_worker as pipe:
            for line in pipe:  # Python may print something of its own as it starts
                if line.endswith(_GREETING):
                    break
            while reply := _receive(pipe):
                self._replies.put(reply)

    def ask(self, request: bytes, timeout: float | None) -> Any:
        with suppress(OSError, ValueError):  # a dead worker is noticed below
            _send(self._to_worker, request)
        answer = pickle.loads(self._wait(timeout))
        if isinstance(answer, RunError):
            raise answer
        return answer

    def _wait(self, timeout: float | None) -> bytes:
        started = time.monotonic()
        while True:
            status = self._process.poll()
            with suppress(queue.Empty):
                return self._replies.get(timeout=min(_POLL_SECONDS, timeout or _POLL_SECONDS))
            if status is not None:
                raise Lost(f"its process crashed: it {describe_exit(status)}")
            if timeout is not None and time.monotonic() - started >= timeout:
                raise Lost(f"it timed out after {timeout:g} s")

    def close(self) -> None:
        with suppress(OSError):
            self._to_worker.close()


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(_LENGTH_BYTES))
    pipe.write(message)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    """The next message. It is empty once the other end has gone."""
    length = int.from_bytes(pipe.read(_LENGTH_BYTES))
    message = pipe.read(length)
    return message if len(message) == length else b""


def serve() -> None:
    """The life of a worker: load the model, then answer requests until there are no more."""
    requests, replies = _take_pipes()
    replies.write(_GREETING)
    with one_guardian():
        try:
            model = pickle.loads(_receive(requests))
        except Exception as error:
            problem = f"a worker cannot load the model: {type(error).__name__}: {error}"
            _send(replies, pickle.dumps(RunError(problem)))
            return
        _send(replies, pickle.dumps("ready"))
        while request := _receive(requests):
            task, arguments = pickle.loads(request)
            answer = task(model, *arguments)
            sys.stdout.flush()
            _send(replies, cloudpickle.dumps(answer))


def _take_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Keep the pipes from the model: it reads nothing, and what it prints goes to stderr."""
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    with open(os.devnull, "rb") as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    return requests, replies
