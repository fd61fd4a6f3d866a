"""Whether a job fits in the memory that this process may use."""

import math

from bayeskrig.errors import InputError
from bayeskrig.io.memory import memory_limit
from blackbox.domains.domain import Domain, require_domain

FINE_MEMBERS = 12  # as many as take the memory that a filter at two scales needs
_BYTES_PER_MEMBER = 60  # for each node: the ensemble and its working copies
_BYTES_PER_TIME = 170  # for each node: the maps of a time that is held in memory, and their copies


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
