"""Whether a job fits in the memory that this process may use."""

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

from bayeskrig.errors import InputError
from blackbox.domains.domain import Domain, require_domain

_BYTES_PER_MEMBER = 60  # for each node: the ensemble and its working copies
_BYTES_PER_TIME = 170  # for each node: the maps, and their copies as the result is written


class Limit(NamedTuple):
    size: int  # in bytes
    source: str


def require_memory(domain: Domain | None, members: int = 0, times: int = 1) -> None:
    nodes = 0 if domain is None else math.prod(require_domain(domain, "a map").shape)
    needed = nodes * (_BYTES_PER_MEMBER * members + _BYTES_PER_TIME * times)
    limit = memory_limit()
    if needed > limit.size:
        raise InputError(
            f"{nodes:,} nodes at {times:,} time(s) need about {needed / 1e9:,.1f} GB, and "
            f"{limit.source} {limit.size / 1e9:,.1f} GB. Use a coarser grid, or fewer times or "
            "members, and ask for the places that matter with --at."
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
