"""The options of a filter run, checked and turned into a job."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayeskrig.api.canvas import Canvas, NodeCanvas, Requests, SensorCanvas
from bayeskrig.api.job import Job
from bayeskrig.api.options import TARGETS, choice, kriging_model, named_covariates, whole_number
from bayeskrig.errors import InputError, warn
from bayeskrig.filter.adaptive.external import External
from bayeskrig.filter.adaptive.method import Adaptive
from bayeskrig.filter.faye import Faye
from bayeskrig.filter.kriging_alone import KrigingAlone
from bayeskrig.filter.model_alone import ModelAlone
from bayeskrig.filter.output_alone import OutputAlone
from bayeskrig.filter.parameters import Distribution, ParameterSpace
from bayeskrig.filter.runner import Runner
from bayeskrig.filter.setup import Setup, Simulation, Stage
from bayeskrig.filter.state import Method
from bayeskrig.io.covariates import Covariates
from bayeskrig.io.gridded import Archive
from bayeskrig.io.layout import Layout, grid_around
from bayeskrig.io.observations import Survey, axes_of, count_rows, read_survey
from bayeskrig.io.results import provenance
from bayeskrig.io.tables import Table, TableLike, as_table
from bayeskrig.io.times import Clock, as_times, is_dates, label, same_kind
from bayeskrig.kriging.covariance import Covariance, Matern
from bayeskrig.kriging.data import extent
from bayeskrig.kriging.priors import Prior
from bayeskrig.kriging.transform import Summary, Transform
from blackbox.contract import Array, Model, fixed_nodes
from blackbox.domain import Domain
from blackbox.precomputed import Precomputed

METHODS = ("adaptive", "faye", "kriging", "model")
DEFAULT_NODES = 1200
DEFAULT_LAG = 4


@dataclass(frozen=True)
class Plan:
    """The arguments of `assimilate`."""

    table: TableLike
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
    smoother: bool | int = False
    at: TableLike | None = None
    target: str = "field"
    covariance: Covariance | None = None
    drift: int = 0
    covariates: Sequence[str] = ()
    prior: Prior | None = None

    @cached_property
    def method_name(self) -> str:
        default = "kriging" if self.model is None else "adaptive"
        name = choice("method", self.method or default, METHODS)
        if name != "kriging" and self.model is None:
            raise InputError(f"the method {name!r} needs a model. Name one, or use 'kriging'.")
        return name

    @property
    def reruns(self) -> bool:
        """Whether a black box will be run."""
        return self.method_name != "kriging" and not isinstance(self.model, Precomputed)

    @cached_property
    def external(self) -> Covariates:
        """A precomputed model's output is the first covariate of the methods that use it."""
        named, model = named_covariates(self.covariates), self.model
        if not isinstance(model, Precomputed):
            return named
        names = [model.column] * (self.method_name != "kriging") + list(named.names)
        if model.path is None:
            return Covariates(names)
        archive = Archive(model.path, axes_of(self._table, self._dimensions))
        archive.require(model.column)
        return Covariates(names, archive)

    @cached_property
    def _table(self) -> Table:
        return as_table(self.table, "the table")

    @property
    def _dimensions(self) -> int | None:
        return None if self.domain is None else self.domain.points.shape[1]

    @cached_property
    def survey(self) -> Survey:
        if not self._table.has("time"):
            raise InputError(f"{self._table.source} has no column 'time'. For one map, use `map`.")
        return read_survey(
            self._table,
            dimensions=self._dimensions,
            covariates=self.external,
            noise=self.noise,
            transform=Transform.named(self.transform),
        )

    @cached_property
    def grid(self) -> Domain:
        if self.domain is not None:
            return self.domain
        # A precomputed model has no use for the grid but to carry a smooth error.
        nodes = DEFAULT_NODES // 3 if isinstance(self.model, Precomputed) else DEFAULT_NODES
        points = self._table.matrix(axes_of(self._table, None))
        points = points[~np.isnan(points).any(axis=1)]
        return grid_around(points if len(points) else self.survey.readings.sites.points, nodes)

    def _canvas(self, survey: Survey) -> Canvas:
        archive = self.external.archive
        if not self.external.gridded:
            return SensorCanvas(survey)
        if archive is None or self.domain is not None:
            return NodeCanvas(Layout.of(self.grid), self.grid.points, self.external)
        if archive.grid is not None:
            return NodeCanvas(Layout.of(archive.grid), archive.grid.points, self.external)
        return NodeCanvas(Layout.scattered("node", archive.points), archive.points, self.external)

    def job(self) -> Job:
        survey, start = self.survey, self._start() if self.reruns else None
        clock = Clock(survey.all_times[0] if start is None else start, self.time_unit or "day")
        if self.reruns and is_dates(survey.times) and self.time_unit is None:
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
            self._canvas(survey),
            Summary(transform, choice("target", self.target, TARGETS) == "measurement", self.noise),
            None if self.at is None else Requests.read(self.at, survey, self.external),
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
        name, external = self.method_name, self.external
        lag = DEFAULT_LAG if self.smoother is True else whole_number("smoother", self.smoother, 0)
        if lag and (name != "adaptive" or external):
            raise InputError(
                "the smoother needs the adaptive method, a simulator and no covariates"
            )
        if name == "kriging":
            return KrigingAlone(setup)
        if not self.reruns:
            if name == "faye":
                raise InputError("faye reruns its model, which a precomputed one cannot be")
            if self.initial is not None or self.parameters:
                raise InputError("a precomputed model takes no initial field and no parameters")
            if name == "model":
                return OutputAlone(setup.transform)
            stage = Stage(self.grid, fixed_nodes(None, self.grid.shape))
            return Adaptive(setup, stage, External(len(external), True, setup.transform))
        simulation = self._simulation(None if start is None else float(clock(start)))
        if name == "adaptive":
            return Adaptive(setup, simulation, External(len(external), False, setup.transform), lag)
        if external:
            raise InputError(f"{name} works on the whole grid, where the covariates are not known")
        return (Faye if name == "faye" else ModelAlone)(setup, simulation)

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
