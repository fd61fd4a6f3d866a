"""Trying a study's model before a long run."""

from time import perf_counter

from bayeskrig.execution.slot import Lost
from bayeskrig.execution.workers import InProcess, Workers
from bayeskrig.run.build import build_job
from bayeskrig.study.simulator import trial_of
from bayeskrig.study.study import Study
from blackbox.conformance import Trial, problems
from blackbox.contract import Model
from blackbox.testing import sending_problems


def check_study(study: Study) -> tuple[list[str], list[str]]:
    """What was read, and what is wrong with the model."""
    job = build_job(study)
    facts = [
        f"observations: {len(job.survey.times)} readings at {len(job.survey.places()[0])} places "
        f"and {len(job.survey.all_times)} times",
        f"domain: {' × '.join(map(str, reversed(study.domain.shape)))} nodes",
        f"method: {study.method.name}",
    ]
    if job.runner is None:
        return facts, []
    model = job.runner.model
    trial = trial_of(study)
    timeout = study.options.execution.timeout
    found = sending_problems(model)
    workers: Workers = InProcess(model) if found else job.runner.workers
    try:
        faults, seconds = workers.call(
            _timed, (trial,), timeout and timeout * (7 + len(trial.steps))
        )
    except Lost as error:
        return facts, [str(error)]
    finally:
        job.runner.close()
    if not found + faults:
        runs = study.options.members * (
            study.options.runs_per_member if study.method.name == "adaptive" else 1
        )
        facts.append(
            f"model: keeps the contract. A run takes {seconds:.2g} s, and a time up to {runs} runs"
        )
    return facts, found + faults


def _timed(model: Model, trial: Trial) -> tuple[list[str], float]:
    found, start = problems(model, trial), perf_counter()
    if not found:
        trial.run(model)
    return found, perf_counter() - start
