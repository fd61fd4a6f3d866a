"""Trying a study's model before a long run."""

from time import perf_counter

import numpy as np

from bayeskrig.errors import warn
from bayeskrig.execution.slot import Lost
from bayeskrig.execution.workers import InProcess, Workers
from bayeskrig.methods.history.method import History
from bayeskrig.run.build import build_job
from bayeskrig.study.simulator import trial_of
from bayeskrig.study.study import Study
from blackbox.conformance import Trial, hidden_state, problems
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
    if study.state.declared or study.state.fields:
        read = np.bincount(job.survey.variables, minlength=len(study.state.quantities))
        named = zip(study.state.quantities, read, strict=True)
        facts.append(
            "readings of " + ", ".join(f"{own.name or 'the field'}: {n}" for own, n in named)
        )
    if job.runner is None:
        return facts, []
    model = job.runner.model
    trial = trial_of(study)
    timeout = study.options.execution.timeout
    found = sending_problems(model)
    workers: Workers = InProcess(model) if found else job.runner.workers
    try:
        faults, doubt, seconds = workers.call(
            _timed,
            (trial,),
            timeout and timeout * (11 + len(trial.steps) * (1 + 2 * len(trial.later))),
        )
    except Lost as error:
        return facts, [str(error)]
    finally:
        job.runner.close()
    if doubt:
        warn(doubt)
    if not found + faults:
        each = study.options.runs_per_member if study.method.name == "adaptive" else 1
        runs = f"a time up to {study.options.members * each} runs"
        if isinstance(job.method, History):
            runs = f"the fit {job.method.members * job.method.stages} runs"
        facts.append(f"model: keeps the contract. A run takes {seconds:.2g} s, and {runs}")
    return facts, found + faults


def _timed(model: Model, trial: Trial) -> tuple[list[str], str | None, float]:
    """The model's faults, a warning, and the seconds that a run takes."""
    found = problems(model, trial)
    if found:
        return found, None, 0.0
    start = perf_counter()
    trial.run(model)
    seconds = perf_counter() - start
    return found, hidden_state(model, trial), seconds
