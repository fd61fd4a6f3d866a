"""From a plan to a job: the method, its black box, and where its maps go."""

import numpy as np

from bayeskrig.errors import InputError, RunError, warn
from bayeskrig.execution.runner import Runner
from bayeskrig.execution.slot import Lost
from bayeskrig.io.grids.layout import Layout
from bayeskrig.io.output.results import provenance
from bayeskrig.io.tables.observations import Survey, count_rows
from bayeskrig.io.tables.times import is_dates, label
from bayeskrig.kriging.covariances.families import Family, Matern
from bayeskrig.kriging.problem import KrigingModel
from bayeskrig.kriging.transform import Transform
from bayeskrig.methods.adaptive.external import External
from bayeskrig.methods.adaptive.method import Adaptive
from bayeskrig.methods.faye import Faye
from bayeskrig.methods.kriging import KrigingAlone
from bayeskrig.methods.model_alone import ModelAlone
from bayeskrig.methods.output_alone import OutputAlone
from bayeskrig.methods.parameters import ParameterSpace
from bayeskrig.methods.setup import Setup, Simulation, Stage
from bayeskrig.methods.state import Method
from bayeskrig.run.job import Job
from bayeskrig.run.places import Canvas, NodeCanvas, Requests, SensorCanvas
from bayeskrig.study.checks import kriging_model, summary_for, whole_number
from bayeskrig.study.covariances import as_covariances
from bayeskrig.study.domains import domain_for, on_domain, with_spde
from bayeskrig.study.memory import require_memory
from bayeskrig.study.study import MOST_NODES, MOST_TAUGHT, Plan
from blackbox.conformance import Trial, sample_field, verification
from blackbox.contract import Array, fixed_nodes

DEFAULT_LAG = 4


def build_job(plan: Plan) -> Job:
    survey, grid = plan.survey, plan.grid
    copies = 1 + plan.members // 5 * plan.keep_members
    require_memory(grid, plan.members, copies * (len(survey.all_times) + len(plan.times)))
    if plan.reruns and is_dates(survey.times) and plan.time_unit is None:
        raise InputError(
            "the times are dates, so the model needs a time_unit: the unit of time of its "
            "parameters, such as 'hour' or 'day'"
        )
    if plan.reruns and plan.start is not None:
        survey = _after(survey, plan.start)
    # Only the first readings may set the floor, or a map would depend on later ones.
    transform = Transform.named(plan.transform).suited_to(
        survey.at(survey.times[0]).readings.values
    )
    kriging = on_domain(_kriging(plan, transform), grid, transform)
    setup = Setup(
        kriging
        if plan.method_name == "faye"
        else with_spde(kriging, grid, plan.domain is not None),
        transform,
        whole_number("members", plan.members, 2),
        whole_number("the seed", plan.seed, 0),
    )
    times = np.union1d(survey.all_times, plan.more_times)
    if plan.reruns and plan.domain is None and not hasattr(plan.model, "domain"):
        warn(f"no domain was given, so the model runs on a grid of shape {grid.shape}")
    simulation = simulation_of(plan) if plan.reruns else None
    job = Job(
        _method(plan, setup, simulation),
        survey,
        plan.clock,
        times,
        _canvas(plan, survey),
        summary_for(survey, transform, plan.target, plan.threshold),
        None if plan.at is None else Requests.read(plan.at, survey, plan.external),
        provenance(method=plan.method_name, target=plan.target, seed=plan.seed),
        runner=simulation.runner if simulation else None,
        keep_members=plan.keep_members,
    )
    if simulation and callable(getattr(plan.model, "verify", None)):
        _verify(simulation.runner, trial_of(plan))
    return job


def _kriging(plan: Plan, transform: Transform) -> KrigingModel:
    name, covariance = plan.method_name, as_covariances(plan.covariance)
    if covariance is None and name == "faye":
        covariance = Matern(None if plan.inference == "mcmc" else 1.5)
    model = kriging_model(plan.grid.points, covariance, plan.drift, plan.prior, plan.inference)
    if model.covariances[0].timed:
        raise InputError("a covariance in space and time is for `map`, and not for a filter")
    plain = all(isinstance(own, Family) and own.known for own in model.covariances)
    if name == "adaptive" and (plan.inference or transform.inferred or not plain):
        raise InputError(
            "the adaptive method infers the covariance in its own way, so it takes no inference, "
            "no sum, and no shape or transform that is to be inferred. Fix them, or use 'faye'."
        )
    if name == "faye" and plan.inference in ("ml", "reml"):
        raise InputError("faye works by its priors, which a likelihood fit would ignore")
    if name == "model" and transform.inferred:
        raise InputError("the model alone cannot infer a transform. Name one.")
    return model


def _method(plan: Plan, setup: Setup, simulation: Simulation | None) -> Method:
    name, columns = plan.method_name, len(plan.external)
    lag = DEFAULT_LAG if plan.smoother is True else whole_number("smoother", plan.smoother, 0)
    if lag and (name != "adaptive" or columns):
        raise InputError("the smoother needs the adaptive method, a simulator and no covariates")
    if plan.keep_members and not (name == "adaptive" or (name == "model" and simulation)):
        raise InputError(f"{name} draws each time's members afresh, so they make no trajectories")
    if name == "kriging":
        return KrigingAlone(setup)
    if simulation is None:
        if name == "faye":
            raise InputError("faye reruns its model, which a precomputed one cannot be")
        if plan.initial is not None or plan.parameters:
            raise InputError("a precomputed model takes no initial field and no parameters")
        if name == "model":
            return OutputAlone(setup.transform)
        stage = Stage(plan.grid, fixed_nodes(None, plan.grid.shape))
        return _adaptive(plan, setup, stage, External(columns, True, setup.transform), 0)
    if name == "adaptive":
        return _adaptive(plan, setup, simulation, External(columns, False, setup.transform), lag)
    if columns:
        raise InputError(f"{name} works on the whole grid, where the covariates are not known")
    return (Faye if name == "faye" else ModelAlone)(setup, simulation)


def _adaptive(plan: Plan, setup: Setup, stage: Stage, external: External, lag: int) -> Method:
    if not plan.two_scale:
        return Adaptive(setup, stage, external, lag)
    if isinstance(stage, Simulation) and (lag or external.columns):
        raise InputError(
            f"with more than {MOST_NODES:,} nodes, or {MOST_TAUGHT:,} readings at a time, the "
            "adaptive filter takes no smoother and no covariates"
        )
    from bayeskrig.methods.adaptive.two_scale.method import TwoScale  # slow to import

    return TwoScale(setup, stage, external, MOST_TAUGHT)


def simulation_of(plan: Plan) -> Simulation:
    assert plan.model is not None
    survey, shape, initial = plan.survey, plan.grid.shape, None
    if plan.initial is not None and plan.start is not None:
        field = plan.initial_field
        if field.shape not in ((), shape) or not np.isfinite(field).all():
            raise InputError(
                f"the initial field must be a finite number, or an array of shape {shape}"
            )
        initial = float(plan.clock(plan.start)), np.broadcast_to(field, shape).ravel()
    outside = ~plan.grid.contains(survey.readings.sites.points)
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
    return Simulation(
        plan.grid,
        fixed_nodes(plan.model, shape),
        Runner(plan.model, shape, plan.execution),
        ParameterSpace(plan.parameters or {}, plan.model),
        initial,
    )


def trial_of(plan: Plan) -> Trial:
    """One run over the first interval, from a field like the readings, at the priors' medians."""
    space, values = ParameterSpace(plan.parameters or {}, plan.model), plan.survey.readings.values
    times = plan.clock(np.union1d(plan.survey.times, [plan.first]))
    middle, higher = space.named(space.restore(np.outer([0, 1], np.ones(len(space)))))
    field = sample_field(plan.grid, values.min(), np.ptp(values) or abs(values[0]) or 1)
    stop = times[1] if len(times) > 1 else times[0] + 1
    steps = {name: higher[name] - middle[name] for name in space.uncertain}
    return Trial(plan.grid, middle, field, float(times[0]), float(stop), steps)


def _verify(runner: Runner, trial: Trial) -> None:
    timeout = runner.execution.timeout
    try:
        refusal = runner.workers.call(verification, (trial,), timeout and 4 * timeout)
    except Lost as error:
        raise RunError(f"the model failed its first trial: {error}") from None
    finally:
        runner.close()
    if refusal:
        raise InputError(f"the model is refused: {refusal}")


def _canvas(plan: Plan, survey: Survey) -> Canvas:
    external, archive = plan.external, plan.external.archive
    if not external.gridded:
        return SensorCanvas(survey)
    domain = plan.grid if archive is None or plan.domain is not None else archive.grid
    if domain is not None:
        return NodeCanvas.of(domain_for(survey, domain, 0), survey, external)
    assert archive is not None
    return NodeCanvas(
        Layout.scattered("node", archive.points),
        archive.points,
        survey.geography.inside(archive.points),
        external,
    )


def _after(survey: Survey, start: Array) -> Survey:
    if survey.times[0] < start or survey.times[-1] == start:
        raise InputError(
            f"{survey.source}, row {survey.rows[0]}: time {label(survey.times[0])} is not after "
            f"the initial time, {label(start)}. Move that, or leave the initial field out."
        )
    known = survey.times == start
    if known.any():
        rows = count_rows(np.sort(survey.rows[known]))
        warn(f"{survey.source}: dropped {rows} at the initial time, when the field is known")
    return survey[~known]
