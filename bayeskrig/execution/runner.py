"""Running an ensemble through the black box, and going on without the members that fail."""

import json
import traceback
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from math import ceil

import numpy as np

from bayeskrig.errors import RunError, warn
from bayeskrig.execution.cluster import Cluster
from bayeskrig.execution.slot import Lost, packed
from bayeskrig.execution.workers import InProcess, ProcessPool, Workers, count_of
from bayeskrig.options.execution import Execution
from blackbox.contract import Array, Model, Parameters
from blackbox.models.packing import BadOutput, fault, is_wrong_form


def _workers(execution: Execution, model: Model) -> Workers:
    if execution.scheduler is not None:
        return Cluster.connect(packed(model), execution.scheduler)
    isolate = execution.isolate and not getattr(model, "in_process", False)
    if execution.jobs == 1 and not execution.timeout and not isolate:
        return InProcess(model)
    return ProcessPool(packed(model), count_of(execution.jobs))


@dataclass(frozen=True)
class Failure:
    """A run that failed at least once. It was `dropped` if no retry succeeded."""

    member: int
    parameters: Parameters
    reason: str
    dropped: bool


@dataclass
class Tally:
    """Runs and batches that were asked for, without their retries; and the runs that failed."""

    runs: int = 0
    batches: int = 0
    failures: list[Failure] = field(default_factory=list)

    def saved(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def loaded(cls, text: str) -> "Tally":
        saved = json.loads(text)
        return cls(saved["runs"], saved["batches"], [Failure(**own) for own in saved["failures"]])


class ModelTraceback(Exception):
    """Carries the model's own traceback, from whichever process it ran in."""


@dataclass(frozen=True)
class _Broke:
    reason: str
    trace: str = ""


@contextmanager
def _seeded(seed: tuple[int, ...]) -> Iterator[None]:
    """For a model that draws from NumPy's global generator. That is left as it was found."""
    former = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(former)  # noqa: NPY002


def _run(
    model: Model,
    fields: Array,
    start: float,
    stop: float,
    parameters: Sequence[Parameters],
    seed: tuple[int, ...],
) -> list[Array | _Broke]:
    """What a worker does: one member, or a batch of them. The model is given copies."""
    try:
        given = [dict(member) for member in parameters]
        with _seeded(seed):
            if len(fields) == 1:
                outputs = [model(fields[0].copy(), start, stop, given[0])]
            else:
                outputs = list(model.batch(fields.copy(), start, stop, given))  # type: ignore[attr-defined]
        pairs = [(fault(out, own.shape), out) for out, own in zip(outputs, fields, strict=True)]
        return [_Broke(reason) if reason else np.array(out, float) for reason, out in pairs]
    except BadOutput as error:
        return [_Broke(str(error))] * len(fields)
    except (Exception, SystemExit) as error:
        return [_Broke(f"{type(error).__name__}: {error}", traceback.format_exc())] * len(fields)


class Runner:
    """`tally` counts the runs and gathers what went wrong, until it is taken."""

    def __init__(self, model: Model, execution: Execution, seed: int = 0) -> None:
        self.model = model
        self.execution = execution
        self.seed = seed
        self.tally = Tally()
        self._workers: Workers | None = None

    @property
    def workers(self) -> Workers:
        self._workers = self._workers or _workers(self.execution, self.model)
        return self._workers

    def take_tally(self) -> Tally:
        tally = self.tally
        self.tally = Tally()
        return tally

    def close(self) -> None:
        workers = self._workers
        self._workers = None
        if workers is not None:
            workers.close()

    def advance(
        self, fields: Array, start: float, stop: float, parameters: Sequence[Parameters]
    ) -> tuple[Array, Array]:
        """The advanced fields of the members that did not fail, and which members those are."""
        count = len(fields)
        self.tally.runs += count
        self.tally.batches += 1
        # A batch is told from others by what it is given, so a resumed run has the same seeds.
        batch = zlib.crc32(
            repr((self.seed, start, stop, parameters[0])).encode() + fields[0].tobytes()
        )
        workers = self.workers
        needed = max(ceil(self.execution.quorum * count - 1e-9), min(count, 2))
        outputs = np.empty(fields.shape)
        done: set[int] = set()
        broken: dict[int, _Broke] = {}
        dropped: list[int] = []

        def attempt(members: list[int]) -> None:
            timeout = self.execution.timeout and self.execution.timeout * len(members)
            own = [parameters[k] for k in members]
            arguments = (fields[members], start, stop, own, (batch, members[0]))
            try:
                results = workers.call(_run, arguments, timeout or None)
            except Lost as error:
                results = [_Broke(str(error))] * len(members)
            for k, result in zip(members, results, strict=True):
                if not isinstance(result, _Broke):
                    outputs[k] = result
                    done.add(k)
                elif len(members) == 1:  # a batch cannot say which member is to blame
                    broken[k] = result

        def persist(members: list[int]) -> None:
            if len(members) > 1:
                attempt(members)
            for k in members:
                for _ in range(1 + self.execution.retries):
                    if k not in done and len(dropped) <= count - needed:
                        attempt([k])
                if k in broken and k not in done:
                    dropped.append(k)

        parts = min(workers.width, count) if hasattr(self.model, "batch") else count
        tasks = [part.tolist() for part in np.array_split(np.arange(count), parts)]
        if workers.width == 1:
            for task in tasks:
                persist(task)
        else:
            threads = ThreadPoolExecutor(min(workers.width, parts))
            try:
                list(threads.map(persist, tasks))
            except BaseException:
                dropped.extend(range(count))  # so that the other threads try no more
                raise
            finally:
                threads.shutdown(wait=False, cancel_futures=True)

        for k in sorted(broken):
            self.tally.failures.append(Failure(k, parameters[k], broken[k].reason, k not in done))
        if dropped:
            k = min(dropped)
            values = ", ".join(f"{name} = {value:.6g}" for name, value in parameters[k].items())
            if len(done) < needed and is_wrong_form(broken[k].reason):
                raise RunError(f"the model breaks the contract: {broken[k].reason}")
            if len(done) < needed:
                shown = f" ({values})" if values else ""
                raise RunError(
                    f"the model failed too often to leave the quorum of {needed} in {count} runs. "
                    f"Member {k}{shown}: {broken[k].reason}"
                ) from ModelTraceback(broken[k].trace)
            warn(f"members failed and were dropped; see `failures`. One reason: {broken[k].reason}")
        kept = np.array(sorted(done))
        return outputs if len(kept) == count else outputs[kept], kept
