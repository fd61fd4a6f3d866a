"""A study's black box, made ready to run."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from bayeskrig.errors import InputError, RunError, warn
from bayeskrig.execution.runner import Runner
from bayeskrig.execution.slot import Lost
from bayeskrig.io.tables.columns import listing
from bayeskrig.io.tables.observations import Survey
from bayeskrig.io.tables.table import count_rows
from bayeskrig.io.tables.times import is_dates, label
from bayeskrig.methods.simulator.parameters import ParameterSpace
from bayeskrig.methods.simulator.periods import Periods
from bayeskrig.methods.simulator.simulation import InitialState, Simulation
from bayeskrig.methods.simulator.state_space import StateSpace
from bayeskrig.study.layout import StateLayout
from bayeskrig.study.study import Study
from blackbox.conformance import Trial, sample_field, verdict
from blackbox.contract import Array
from blackbox.models.bmi import Bmi
from blackbox.models.packing import Packed
from blackbox.models.whole_run import Trajectory

_SEASONS = 6  # later intervals, in any of which a parameter may show its effect
_RUNS_TO_VERIFY = 4


def simulation_of(study: Study) -> tuple[Simulation, Survey]:
    """With the readings as it takes them: one that is a mean over a period reads a slot."""
    model = study.model
    assert model is not None
    if is_dates(study.survey.times) and study.time_unit is None:
        raise InputError(
            "the times are dates, so the model needs a time_unit: the unit of time of its "
            "parameters, such as 'hour' or 'day'"
        )
    if study.given_domain is None and not hasattr(model, "domain"):
        warn(f"no domain was given, so the model runs on a grid of shape {study.domain.shape}")
    layout = StateLayout(study)
    parameters = ParameterSpace(study.options.parameters or {}, model)
    if isinstance(model, Bmi) and study.time_unit is not None:
        model = model.counting_in(study.clock.seconds)
    packing = (model, layout.slots, bool(study.state.declared), parameters.arrays)
    times = _whole_run_times(study) if study.method.looks_ahead else None
    packed = (
        Packed.of(*packing)
        if times is None
        else Trajectory(Packed(*packing), times, study.runs_whole)
    )
    _check_the_model_lasts(study)
    space, survey = _with_periods(study, layout.space)
    nodes = layout.space.size
    guess = np.insert(layout.guess, nodes, np.zeros(space.size - nodes))
    layout.warn_of_missing_initials()
    _check_readings_are_inside(study)
    start = study.initial_time
    if start is None and study.runs_whole:
        start = study.schedule[0]
    simulation = Simulation(
        space=space,
        runner=Runner(packed, study.options.execution, int(study.options.seed)),
        parameters=parameters,
        initial=None if start is None else InitialState(float(study.clock(start)), guess),
        guess=guess,
        guessed=start is None and any(map(layout.is_guessed, study.state.variables)),
        priors=layout.priors,
        shape=study.domain.shape if packed is model else layout.guess.shape,
        times=times,
    )
    return simulation, survey


def _whole_run_times(study: Study) -> Array:
    """Those that are asked about, from the model's start on."""
    times = study.schedule
    if study.initial_time is not None or not study.runs_whole:
        start = study.survey.times[0] if study.initial_time is None else study.initial_time
        times = times[times >= start]
    return study.clock(times)


def _check_the_model_lasts(study: Study) -> None:
    last = study.schedule[-1]
    if study.timing is not None and study.clock(last) > study.timing.end * (1 + 1e-9):
        raise InputError(
            f"the model's own files end at its time {study.timing.end:g}, and so before "
            f"{label(last)}. Extend them, or leave the later times out."
        )


def _with_periods(study: Study, space: StateSpace) -> tuple[StateSpace, Survey]:
    survey = study.used_survey
    sites = survey.readings.sites
    if survey.starts is None or not (survey.starts < survey.times).any():
        return space, survey
    starts = study.clock(survey.starts)
    ends = study.clock(survey.times)
    origin = survey.times[0] if study.initial_time is None else study.initial_time
    periods, slots = Periods.of(sites, starts, ends, float(study.clock(origin)))
    entries = np.where(slots < 0, -1, space.size + slots)
    sites = replace(sites, periods=ends - starts, entries=entries)
    fixed = np.append(space.fixed, space.observe(periods.sites).freedom == 0)
    return (
        replace(space, fixed=fixed, periods=periods),
        replace(survey, readings=replace(survey.readings, sites=sites)),
    )


def _check_readings_are_inside(study: Study) -> None:
    survey = study.survey
    outside = ~study.domain.contains(survey.readings.sites.points)
    if outside.all():
        raise InputError(
            f"every reading in {survey.source} lies outside the grid. "
            "Check that both use the same coordinates and units."
        )
    if outside.any():
        named = sorted(set(survey.names[outside]) - {""})
        which = f" Check the places of {listing(named, 8)}." if named else ""
        warn(
            f"{survey.source}: {count_rows(np.sort(survey.rows[outside]))} outside the grid, "
            f"or in an inactive cell, where the model is read at the nearest edge.{which}"
        )


def trial_of(study: Study) -> Trial:
    """One run over the first interval, from a field like the readings, at the priors' medians."""
    space = ParameterSpace(study.options.parameters or {}, study.model)
    middle, higher = space.named(space.restore(np.outer([0, 1], np.ones(len(space)))))
    steps = {name: higher[name] - middle[name] for name in space.uncertain}
    layout = StateLayout(study)
    first = layout.slots[0]
    field = layout.guess.copy()
    values = study.survey.of_variable(0).readings.values
    if len(values) and first.domain is not None and study.timing is None:
        sample = sample_field(study.domain, values.min(), np.ptp(values) or abs(values[0]) or 1)
        field[: first.size] = first.gathered(sample)
    if study.method.looks_ahead:
        times = _whole_run_times(study)
        start = times[0] if study.initial_time is None else study.clock(study.initial_time)
        return Trial(middle, np.tile(field, (len(times), 1)), float(start), float(times[-1]), steps)
    if not Packed.is_needed(layout.slots, bool(study.state.declared), space.arrays):
        field = field.reshape(study.domain.shape)
    times = study.clock(np.union1d(study.survey.times, [study.first_time]))
    stop = times[1] if len(times) > 1 else times[0] + 1
    intervals = list(pairwise(times[1:].tolist()))
    later = intervals[:: -max(-(-len(intervals) // _SEASONS), 1)]
    return Trial(middle, field, float(times[0]), float(stop), steps, tuple(later))


def verify(study: Study, runner: Runner) -> None:
    """Let a model that has a `verify` say, before the work, whether it can serve."""
    if not callable(getattr(study.model, "verify", None)):
        return
    timeout = runner.execution.timeout
    try:
        refusal, doubts = runner.workers.call(
            verdict, (trial_of(study),), timeout and _RUNS_TO_VERIFY * timeout
        )
    except Lost as error:
        raise RunError(f"the model failed its first trial: {error}") from None
    finally:
        runner.close()
    for doubt in doubts:
        warn(doubt)
    if refusal:
        raise InputError(f"the model is refused: {refusal}")
