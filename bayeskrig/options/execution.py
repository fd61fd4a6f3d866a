"""The options that say where the work is done, and how the black box is run."""

from dataclasses import dataclass
from functools import partial

from bayeskrig.errors import InputError
from bayeskrig.options.declaration import EVERY_COMMAND, option
from bayeskrig.options.docstrings import documented_by

running = partial(option, section="execution", commands=("run", "validate"), decides=False)


@documented_by()
@dataclass(frozen=True, kw_only=True)
class Execution:
    """Where the work is done. None of this changes the answer, unless members fail."""

    jobs: int = running(
        1,
        "How many worker processes share the work; -1 for one on each core.",
        commands=(*EVERY_COMMAND, "assess", "fill"),
    )
    scheduler: str | None = running(
        None,
        "The address of a Dask scheduler, to run on its cluster.",
        commands=(*EVERY_COMMAND, "assess", "fill"),
    )
    timeout: float | None = running(None, "The seconds that one run may take.", least=0)
    retries: int = running(1, "How many more times to try a run that fails.", least=0)
    quorum: float = running(0.5, "The share of a batch of runs that must succeed.", least=0, most=1)
    isolate: bool = running(
        False,
        "Use a worker even for one job, so that a crash costs only that run.",
        section=None,
        commands=(),
    )

    def __post_init__(self) -> None:
        if not isinstance(self.jobs, int) or (self.jobs < 1 and self.jobs != -1):
            raise InputError(f"jobs must be at least 1, or -1 for every core, not {self.jobs}")
        if not (0 < self.quorum <= 1 and self.retries >= 0 and (self.timeout or 1) > 0):
            raise InputError("the quorum must be in (0, 1], and retries and timeout not negative")
