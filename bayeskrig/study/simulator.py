"""A study's black box, made ready to run."""

import numpy as np

from bayeskrig.errors import InputError, RunError, warn
from bayeskrig.execution.runner import Runner
from bayeskrig.execution.slot import Lost
from bayeskrig.io.tables.observations import count_rows
from bayeskrig.io.tables.times import is_dates
from bayeskrig.methods.parameters import ParameterSpace
from bayeskrig.methods.simulation import InitialState, Simulation
from bayeskrig.methods.state_space import StateSpace
from bayeskrig.study.study import Study
from blackbox.conformance import Trial, sample_field, verification

_RUNS_TO_VERIFY = 4


def simulation_of(study: Study) -> Simulation:
    model = study.model
    assert model is not None
    if is_dates(study.survey.times) and study.options.time_unit is None:
        raise InputError(
            "the times are dates, so the model needs a time_unit: the unit of time of its "
            "parameters, such as 'hour' or 'day'"
        )
    if study.given_domain is None and not hasattr(model, "domain"):
        warn(f"no domain was given, so the model runs on a grid of shape {study.domain.shape}")
    space = StateSpace.of(study.domain, model)
    initial = _initial_state(study, space)
    _check_readings_are_inside(study)
    return Simulation(
        space=space,
        runner=Runner(model, study.options.execution, int(study.options.seed)),
        parameters=ParameterSpace(study.options.parameters or {}, model),
        initial=initial,
    )


def _initial_state(study: Study, space: StateSpace) -> InitialState | None:
    if study.initial_time is None:
        return None
    field = study.initial_field
    shape = space.domain.shape
    if field.shape not in ((), shape) or not np.isfinite(field).all():
        raise InputError(f"the initial field must be a finite number, or an array of shape {shape}")
    return InitialState(float(study.clock(study.initial_time)), space.vector(field))


def _check_readings_are_inside(study: Study) -> None:
    survey = study.survey
    outside = ~study.domain.contains(survey.readings.sites.points)
    if outside.all():
        raise InputError(
            f"every reading in {survey.source} lies outside the grid. "
            "Check that both use the same coordinates and units."
        )
    if outside.any():
        warn(
            f"{survey.source}: {count_rows(np.sort(survey.rows[outside]))} outside the grid, "
            "where the model is read at the nearest edge"
        )


def trial_of(study: Study) -> Trial:
    """One run over the first interval, from a field like the readings, at the priors' medians."""
    space = ParameterSpace(study.options.parameters or {}, study.model)
    middle, higher = space.named(space.restore(np.outer([0, 1], np.ones(len(space)))))
    steps = {name: higher[name] - middle[name] for name in space.uncertain}
    values = study.survey.readings.values
    field = sample_field(study.domain, values.min(), np.ptp(values) or abs(values[0]) or 1)
    times = study.clock(np.union1d(study.survey.times, [study.first_time]))
    stop = times[1] if len(times) > 1 else times[0] + 1
    return Trial(study.domain, middle, field, float(times[0]), float(stop), steps)


def verify(study: Study, runner: Runner) -> None:
    """Let a model that has a `verify` say, before the work, whether it can serve."""
    if not callable(getattr(study.model, "verify", None)):
        return
    timeout = runner.execution.timeout
    try:
        refusal = runner.workers.call(
            verification, (trial_of(study),), timeout and _RUNS_TO_VERIFY * timeout
        )
    except Lost as error:
        raise RunError(f"the model failed its first trial: {error}") from None
    finally:
        runner.close()
    if refusal:
        raise InputError(f"the model is refused: {refusal}")
