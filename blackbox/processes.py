"""Ending a process together with everything that it started."""

import contextlib
import os
import signal

import psutil


def kill_tree(pid: int, group: bool = False) -> None:
    """With `group`, the process leads one, which also holds the orphans among its descendants."""
    doomed = []
    with contextlib.suppress(psutil.Error):
        root = psutil.Process(pid)
        doomed = [*root.children(recursive=True), root]
    if group and hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    for process in doomed:
        with contextlib.suppress(psutil.Error):
            process.kill()
