"""From a study to a job. All that can be refused is refused here, before any work."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.io.grids.layout import Layout
from bayeskrig.io.output.results import provenance
from bayeskrig.io.tables.observations import Survey
from bayeskrig.kriging.quantities import Direction
from bayeskrig.kriging.transform import QUANTILES, Summary, Transform
from bayeskrig.kriging.unknowns import is_number
from bayeskrig.methods.directions import Directions
from bayeskrig.methods.setup import Setup
from bayeskrig.methods.simulator.simulation import Simulation
from bayeskrig.methods.simulator.state_space import StateSpace
from bayeskrig.methods.state import Method
from bayeskrig.options.checks import choice
from bayeskrig.run.job import Job
from bayeskrig.run.parts import MappedPart
from bayeskrig.run.places import AtNodes, AtSensors, Places
from bayeskrig.run.records import Notes
from bayeskrig.study.domains import domain_for
from bayeskrig.study.features import require_possible, require_sound_times
from bayeskrig.study.kriging_model import kriging_model_of
from bayeskrig.study.layout import StateLayout
from bayeskrig.study.memory import FINE_MEMBERS, require_memory
from bayeskrig.study.simulator import simulation_of, verify
from bayeskrig.study.study import Study
from blackbox.contract import bounds_of

_MEMBERS_PER_MAP = 5  # so many kept members take the memory of one map and its quantiles


def build_job(study: Study, on_disk: bool = False) -> Job:
    """A result that is to stay `on_disk` holds one time's maps in memory, and not all."""
    require_possible(study)
    options = study.options
    copies = 1 + (options.members // _MEMBERS_PER_MAP if options.keep_members else 0)
    members = options.members if study.filtering else 0
    times = 1 if on_disk else len(study.times)
    if study.method.looks_ahead:  # which holds every member at every time
        members *= len(study.schedule)
        times = len(study.times)
    elif study.large:  # whose members are coarse, and go through the model a few at once
        members = min(members, FINE_MEMBERS)
    require_memory(study.domain, members, copies * times)
    require_sound_times(study)
    return job_at(_places(study), study)


def job_at(places: Places, study: Study) -> Job:
    """For a study that is known to be possible."""
    options = study.options
    survey = study.used_survey
    simulation = None
    transforms = [study.transform]
    if study.simulates:
        simulation, survey = simulation_of(study)
        transforms = StateLayout(study).transforms
    summary = summary_for(survey.of_variable(0), transforms[0], options.target, options.threshold)
    parts = _parts(study, simulation.space, summary, transforms) if simulation else []
    asked = None if study.points is None else study.points.sites.periods
    if simulation and asked is not None and asked.any():
        raise InputError("a filter predicts at instants. Leave the start out of the points.")
    job = Job(
        method=build_method(study, survey, simulation, transforms),
        simulation=simulation,
        survey=survey,
        clock=study.clock,
        times=study.times,
        places=places,
        parts=parts,
        points=study.points,
        summary=summary,
        forecasts=study.filtering and not study.method.looks_ahead,
        keep_members=options.keep_members,
        attributes=provenance(method=study.method.name, target=options.target, seed=options.seed),
    )
    if study.choices:
        job.attributes["choices"] = study.choices
    for time in np.unique(survey.times):
        try:
            job.method.check(survey.at(time).readings)
        except InputError as error:
            raise InputError(f"{Notes(survey.timed).when(time)}{error}") from error
    if job.runner is not None:
        verify(study, job.runner)
    return job


def _parts(
    study: Study, space: StateSpace, first: Summary, transforms: Sequence[Transform]
) -> list[MappedPart]:
    parts = [MappedPart.of(study, space, 0, first)]
    for number, transform in list(enumerate(transforms))[1:]:
        limits = bounds_of(study.model, space.parts[number].name)
        if space.parts[number].parameter and np.isfinite(limits).any():
            transform = replace(transform, bounds=limits)
        own = study.used_survey.of_variable(number)
        summary = summary_for(own, transform, study.options.target, None)
        parts.append(MappedPart.of(study, space, number, summary))
    return parts


def build_method(
    study: Study,
    survey: Survey,
    simulation: Simulation | None = None,
    transforms: Sequence[Transform] = (),
) -> Method:
    """`survey` is the study's own, or the part of it that is not held out."""
    looks_ahead = study.method.looks_ahead or not study.filtering
    setup = Setup(
        options=study.options,
        kriging=kriging_model_of(study, study.domain),
        transform=transforms[0] if transforms else study.transform,
        other_transforms=tuple(transforms[1:]),
        space=simulation.space if simulation else StateSpace.of(study.domain),
        simulation=simulation,
        precomputed=study.precomputed,
        covariates=len(study.covariates),
        large=study.large,
        all_readings=study.with_times(survey) if looks_ahead else None,
    )
    if isinstance(setup.transform, Direction):
        return Directions(setup, study.method.build)
    return study.method.build(setup)


def _places(study: Study) -> Places:
    """The nodes, unless the drift needs covariates that only the table has."""
    survey = study.used_survey
    covariates = study.covariates
    archive = covariates.archive
    if not covariates.gridded:
        return _at_sensors(study)
    name, first = next(iter(study.state.variables.items()))
    if first.points is not None and study.simulates:
        points = np.asarray(first.points)
        layout = Layout.scattered(f"{name}_point", points)
        return AtNodes(layout, points, survey.geography.inside(points), covariates)
    domain = study.domain if archive is None or study.given_domain is not None else archive.grid
    if domain is None and archive is not None and archive.points is not None:
        inside = survey.geography.inside(archive.points)
        return AtNodes(Layout.scattered("node", archive.points), archive.points, inside, covariates)
    domain = domain or study.domain
    if domain is not study.domain:
        domain = domain_for(survey, domain, 0)
    nodes = AtNodes.of(domain, survey, covariates)
    if not nodes.inside.any():
        raise InputError("no node lies inside the outline. Use a finer grid, or move it.")
    return nodes


def _at_sensors(study: Study) -> AtSensors:
    sensors = AtSensors(study.used_survey, everywhere=study.pools_times)
    beyond = len(study.times) > len(study.survey.all_times) and not study.filtering
    if beyond and not len(sensors.sites(study.times[-1])[0]):
        raise InputError(
            f"the drift needs {', '.join(study.covariates.names)} at the times to come, so ask for "
            "those with a table of points (--at) that has those columns"
        )
    return sensors


def summary_for(
    survey: Survey, transform: Transform, target: str, threshold: float | None
) -> Summary:
    """What is reported of each prediction. Under a transform there is the median too."""
    if threshold is not None:
        finite = is_number(threshold) and np.isfinite(threshold)
        if not (finite and transform.accepts(np.array(threshold))):
            raise InputError(
                f"the threshold must be one finite number that the transform takes, "
                f"not {threshold!r}"
            )
    measurement = choice("target", target, ("field", "measurement")) == "measurement"
    quantiles = (*QUANTILES, 0.5) if transform.skews else QUANTILES
    return Summary(transform, measurement, survey.typical_noise, quantiles, threshold)
