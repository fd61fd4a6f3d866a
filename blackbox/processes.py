"""Starting a process that cannot outlive this one, and ending it with all that it started.

A process that is killed outright cannot tidy up, so a second one, the guardian, does that for it.
The guardian is this file run as a script. It is told through a pipe which processes are alive, and
it ends them when the pipe closes. Every system closes a dead process's pipes, whereas only some
tell a child that its parent has gone.
"""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

# Ctrl-C goes to the parent alone, which then ends its children in order. Each system ignores the
# other's setting.
_APART: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}


def kill_tree(pid: int, group: bool = False) -> None:
    """With `group`, the process leads one, which also holds the orphans among its descendants."""
    doomed = []
    with suppress(psutil.Error):
        root = psutil.Process(pid)
        doomed = [*root.children(recursive=True), root]
    if group and hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    for process in doomed:
        with suppress(psutil.Error):
            process.kill()


class _Guardian:
    """The parent's end of the pipe. The guardian runs only while something has need of it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._needs = 0
        self._process: subprocess.Popen[bytes] | None = None

    @contextmanager
    def needed(self) -> Iterator[None]:
        with self._lock:
            self._needs += 1
        try:
            yield
        finally:
            with self._lock:
                self._needs -= 1
                if self._needs == 0 and self._process is not None:
                    self._process.kill()
                    self._process.communicate()
                    self._process = None

    def wake(self) -> None:
        # Inside a program that embeds Python, such as a GIS, the executable is that program.
        embedded = not Path(sys.executable).name.lower().startswith("py")
        with self._lock:
            if self._process is None and not embedded:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", __file__],
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    **_APART,
                )

    def tell(self, event: str, pid: int) -> None:
        with self._lock, suppress(OSError):
            if self._process is not None and self._process.stdin is not None:
                self._process.stdin.write(f"{event} {pid}\n".encode())

    def forget(self) -> None:
        """A forked copy of the parent must not keep the pipe open."""
        if self._process is not None and self._process.stdin is not None:
            self._process.stdin.close()
        self._lock = threading.Lock()
        self._process = None


_guardian = _Guardian()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_guardian.forget)


@contextmanager
def one_guardian() -> Iterator[None]:
    """Within this, processes that run one after another share a guardian, which saves time."""
    with _guardian.needed():
        yield


@contextmanager
def running(command: Sequence[str], **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    """Start a process. It and its descendants end with this block, or when this process dies."""
    with _guardian.needed():
        _guardian.wake()
        process = subprocess.Popen(command, **_APART, **options)
        try:
            _guardian.tell("started", process.pid)
            yield process
        finally:
            kill_tree(process.pid, group=True)
            _guardian.tell("ended", process.pid)
            process.wait()


def run_program(
    command: Sequence[str], directory: Path, timeout: float | None
) -> tuple[str | None, str]:
    """What went wrong, if anything, and the end of what it printed."""
    with (directory / "bayeskrig.log").open("w+b") as log:
        streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": subprocess.STDOUT}
        with running(command, cwd=directory, **streams) as process:
            try:
                status = process.wait(timeout)
                problem = describe_exit(status) if status else None
            except subprocess.TimeoutExpired:
                problem = f"timed out after {timeout:g} s"
        log.seek(max(log.seek(0, 2) - 1000, 0))
        return problem, log.read().decode(errors="replace").strip()


def describe_exit(status: int) -> str:
    """How a process ended, from its exit status."""
    if status < 0:
        names = {member.value: member.name for member in signal.Signals}
        name = names.get(-status, "unnamed")
        return f"died of signal {-status} ({name})"
    if status >= 0xC0000000:
        return f"crashed with the Windows status 0x{status:X}"
    return f"exited with status {status}"


def _stand_guard() -> None:
    alive = set()
    for line in sys.stdin:
        event, pid = line.split()
        if event == "started":
            alive.add(int(pid))
        else:
            alive.discard(int(pid))
    for survivor in alive:
        kill_tree(survivor, group=True)


if __name__ == "__main__":
    _stand_guard()
