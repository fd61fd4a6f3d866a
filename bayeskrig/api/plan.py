"""The options of a filter run, checked and turned into a job."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayeskrig.api.canvas import NodeCanvas, Requests, SensorCanvas
from bayeskrig.api.job import Job
from bayeskrig.api.options import TARGETS, choice, column_names, kriging_model, whole_number
from bayeskrig.errors import InputError, warn
from bayeskrig.filter.faye import Faye
from bayeskrig.filter.kriging_alone import KrigingAlone
from bayeskrig.filter.model_alone import ModelAlone
from bayeskrig.filter.parameters import Distribution, ParameterSpace
from bayeskrig.filter.runner import Runner
from bayeskrig.filter.setup import Setup, Simulation
from bayeskrig.filter.state import Method
from bayeskrig.io.layout import grid_around
from bayeskrig.io.observations import Survey, count_rows, read_survey
from bayeskrig.io.results import provenance
from bayeskrig.io.tables import TableLike, as_table
from bayeskrig.io.times import Clock, as_times, is_dates, label, same_kind
from bayeskrig.kriging.covariance import Covariance, Matern
from bayeskrig.kriging.data import extent
from bayeskrig.kriging.priors import Prior
from bayeskrig.kriging.transform import Summary, Transform
from blackbox.contract import Array, Model, fixed_nodes
from blackbox.domain import Domain

METHODS = ("adaptive", "faye", "kriging", "model")
DEFAULT_NODES = 1200


@dataclass(frozen=True)
class Plan:
    """The arguments of `assimilate`."""

    table: TableLike | Survey
    model: Model | None = None
    domain: Domain | None = None
    parameters: Mapping[str, float | Distribution] | None = None
    initial: tuple[Any, ArrayLike] | None = None
    time_unit: str | None = None
    method: str | None = None
    members: int = 30
    seed: int = 0
    noise: float | None = None
    transform: str | float | None = None
    times: Sequence[Any] = ()
    at: TableLike | None = None
    target: str = "field"
    covariance: Covariance | None = None
    drift: int = 0
    covariates: Sequence[str] = ()
    prior: Prior | None = None

    @cached_property
    def method_name(self) -> str:
        name = choice("method", self.method or ("adaptive" if self.model else "kriging"), METHODS)
        if name != "kriging" and self.model is None:
            raise InputError(f"the method {name!r} needs a model. Name one, or use 'kriging'.")
        return name

    @cached_property
    def survey(self) -> Survey:
        if isinstance(self.table, Survey):
            return self.table
        survey = read_survey(
            as_table(self.table, "the table"),
            dimensions=None if self.domain is None else self.domain.points.shape[1],
            covariates=column_names(self.covariates),
            noise=self.noise,
            transform=Transform.named(self.transform),
        )
        if not survey.timed:
            raise InputError(f"{survey.source} has no column 'time'. For one map, use `map`.")
        return survey

    @cached_property
    def grid(self) -> Domain:
        return self.domain or grid_around(self.survey.readings.sites.points, DEFAULT_NODES)

    def job(self) -> Job:
        survey, covariates = self.survey, column_names(self.covariates)
        simulated = self.method_name != "kriging"
        start = self._start() if simulated else None
        clock = Clock(survey.all_times[0] if start is None else start, self.time_unit or "day")
        if simulated and is_dates(survey.times) and self.time_unit is None:
            raise InputError(
                "the times are dates, so the model needs a time_unit: the unit of time of its "
                "parameters, such as 'hour' or 'day'"
            )
        if start is not None:
            survey = _after(survey, start)
        # Only the first readings may set the floor, or a map would depend on later ones.
        first = survey.at(survey.times[0]).readings.values
        transform = Transform.named(self.transform).suited_to(first)
        covariance = self.covariance or (Matern(1.5) if self.method_name == "faye" else None)
        kriging = kriging_model(self.grid.points, covariance, self.drift, self.prior)
        setup = Setup(
            replace(kriging, embed=self.grid.embed, extent=extent(self.grid.points)),
            transform,
            whole_number("members", self.members, 2),
            whole_number("the seed", self.seed, 0),
        )
        times = survey.all_times
        if len(self.times):
            times = np.union1d(times, same_kind(as_times(self.times, "times"), times, "times"))
        return Job(
            self._method(setup, clock, start),
            survey,
            clock,
            times,
            SensorCanvas(survey) if covariates else NodeCanvas(self.grid),
            Summary(transform, choice("target", self.target, TARGETS) == "measurement", self.noise),
            None if self.at is None else Requests.read(self.at, survey, covariates),
            provenance(method=self.method_name, target=self.target, seed=self.seed),
        )

    def _start(self) -> Array | None:
        if self.initial is None:
            return None
        if not isinstance(self.initial, tuple | list) or len(self.initial) != 2:
            raise InputError("initial must be a pair: (time, field)")
        times = as_times(self.initial[:1], "the initial time")
        start: Array = same_kind(times, self.survey.all_times, "the initial time")[0]
        return start

    def _method(self, setup: Setup, clock: Clock, start: Array | None) -> Method:
        if self.method_name == "kriging":
            return KrigingAlone(setup)
        from bayeskrig.filter.adaptive.method import Adaptive, External, Stage
        if hasattr(self.model, "column"):
            return Adaptive(setup, Stage(self.grid, fixed_nodes(None, self.grid.shape)), External(len(self.covariates), True, setup.transform))
        if self.method_name == "adaptive":
            return Adaptive(setup, self._simulation(None if start is None else float(clock(start))), External(0, False, setup.transform))
        if self.covariates:
            raise InputError("a simulator runs on a grid, where the covariates are not known")
        simulation = self._simulation(None if start is None else float(clock(start)))
        return (Faye if self.method_name == "faye" else ModelAlone)(setup, simulation)

    def _simulation(self, start: float | None) -> Simulation:
        if not callable(self.model):
            raise InputError(
                "the model must be a function step(field, start, stop, parameters), "
                f"or what create_model returns, not {self.model!r}"
            )
        shape, initial = self.grid.shape, None
        if self.initial is not None and start is not None:
            field = np.asarray(self.initial[1], float)
            if field.shape not in ((), shape) or not np.isfinite(field).all():
                raise InputError(
                    f"the initial field must be a finite number, or an array of shape {shape}"
                )
            initial = start, np.broadcast_to(field, shape).ravel()
        outside = ~self.grid.contains(self.survey.readings.sites.points)
        if outside.all():
            raise InputError(
                f"every reading in {self.survey.source} lies outside the grid. "
                "Check that both use the same coordinates and units."
            )
        if outside.any():
            warn(
                f"{self.survey.source}: {count_rows(np.sort(self.survey.rows[outside]))} outside "
                "the grid, where the model is read at the nearest edge"
            )
        return Simulation(
            self.grid,
            fixed_nodes(self.model, shape),
            Runner(self.model, shape),
            ParameterSpace(self.parameters or {}, self.model),
            initial,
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
