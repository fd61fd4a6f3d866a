"""The memory that this process may use, and how large a table may be."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

from bayeskrig.errors import InputError

MOST_ROWS = 5_000_000  # after any filter


class Limit(NamedTuple):
    size: int  # in bytes
    source: str


def require_few_rows(rows: int, source: object) -> None:
    if rows > MOST_ROWS:
        raise InputError(
            f"{source} has {rows:,} rows, and the limit is {MOST_ROWS:,}. Select some with a "
            "filter, or split the file. For an image, use `fill`."
        )


def require_room(needed: float, source: object) -> None:
    """For so many bytes, beside the libraries and the work that follows."""
    limit = memory_limit()
    if 2 * needed > limit.size:
        raise InputError(
            f"reading {source} needs about {2 * needed / 1e9:,.1f} GB of memory, and "
            f"{limit.source} {limit.size / 1e9:,.1f} GB. Split it, or leave out rows and columns."
        )


def memory_limit(root: Path = Path("/")) -> Limit:
    """The tightest of the machine's memory, a container's or batch job's limit, and a ulimit."""
    machine = Limit(psutil.virtual_memory().total, "this machine has")
    return min([machine, *_control_group_limits(root), *_ulimits()])


def _ulimits() -> Iterator[Limit]:
    if sys.platform == "win32":
        return
    import resource

    for kind, flag in ((resource.RLIMIT_AS, "-v"), (resource.RLIMIT_DATA, "-d")):
        soft_limit = resource.getrlimit(kind)[0]
        if soft_limit != resource.RLIM_INFINITY:
            yield Limit(soft_limit, f"ulimit {flag} allows")


def _control_group_limits(root: Path) -> Iterator[Limit]:
    """Docker, Kubernetes and SLURM limit a Linux control group, or any group above it."""
    try:
        memberships = (root / "proc/self/cgroup").read_text(encoding="utf-8").splitlines()
    except (OSError, ValueError):
        return
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        if controllers == "":  # version 2
            mount = root / "sys/fs/cgroup"
            name = "memory.max"
        elif "memory" in controllers.split(","):  # version 1
            mount = root / "sys/fs/cgroup/memory"
            name = "memory.limit_in_bytes"
        else:
            continue
        own = PurePosixPath(group.lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):  # a group with no limit has no file, or says "max"
                size = int((mount / folder / name).read_text(encoding="utf-8"))
                yield Limit(size, "this container or batch job may use")
