"""The options of a filter run, and the data that they name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayeskrig.errors import InputError
from bayeskrig.execution.runner import Execution
from bayeskrig.io.grids.archive import Archive
from bayeskrig.io.tables.covariates import Covariates
from bayeskrig.io.tables.observations import Survey, read_survey
from bayeskrig.io.tables.reader import as_table
from bayeskrig.io.tables.table import Table, TableLike
from bayeskrig.io.tables.times import Clock, as_times, is_dates, same_kind
from bayeskrig.kriging.covariances.base import Covariance
from bayeskrig.kriging.priors import Prior
from bayeskrig.kriging.transform import Transform
from bayeskrig.methods.parameters import Distribution
from bayeskrig.study.checks import choice, listed, named_covariates
from bayeskrig.study.domains import domain_for
from bayeskrig.study.memory import require_memory
from blackbox.contract import Array, Model
from blackbox.domains.domain import Domain
from blackbox.domains.surface import Surface
from blackbox.models.forcing import Formula
from blackbox.models.precomputed import Precomputed

METHODS = ("adaptive", "faye", "kriging", "model")
DEFAULT_NODES = 1200
MOST_NODES, MOST_TAUGHT = 20_000, 1500  # with more nodes or readings, adaptive works at two scales


@dataclass(frozen=True)
class Plan:
    """The arguments of `assimilate`. With no domain, `fallback_grid` is used before a new one."""

    table: TableLike
    model: Model | None = None
    domain: Domain | None = None
    parameters: Mapping[str, float | Distribution] | None = None
    initial: tuple[Any, ArrayLike] | None = None
    time_unit: str | None = None
    time_origin: Any = None
    method: str | None = None
    members: int = 30
    seed: int = 0
    noise: float | None = None
    transform: str | float | None = None
    times: Sequence[Any] = ()
    smoother: bool | int = False
    keep_members: bool = False
    at: TableLike | None = None
    target: str = "field"
    threshold: float | None = None
    covariance: Covariance | str | None = None
    drift: int = 0
    covariates: Sequence[str] = ()
    prior: Prior | None = None
    inference: str | None = None
    execution: Execution = field(default_factory=Execution)
    fallback_grid: Domain | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "times", listed(self.times))
        if not isinstance(self.execution, Execution):
            raise InputError(f"execution must be an Execution(...), not {self.execution!r}")
        if not isinstance(self.parameters, Mapping | None):
            raise InputError("parameters must map each name to a number or a prior")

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
        archive = Archive(model.path, self._plain.axes, self._plain.geography.wrap)
        archive.require(model.column)
        return Covariates(names, archive)

    @cached_property
    def _plain(self) -> Survey:
        """With no covariates, which may have to be read from a file at its points."""
        require_memory(self.domain, self.members)
        table = as_table(self.table, "the table")
        if not table.has("time"):
            raise InputError(
                f"{table.source} has no column 'time'. Name it with the setting columns.time, "
                "or for one map, use `map`."
            )
        return self._read(table, Covariates())

    def _read(self, table: Table, covariates: Covariates) -> Survey:
        transform = Transform.named(self.transform)
        return read_survey(
            table, domain=self.domain, covariates=covariates, noise=self.noise, transform=transform
        )

    @cached_property
    def survey(self) -> Survey:
        return self._read(self._plain.table, self.external) if self.external else self._plain

    @cached_property
    def grid(self) -> Domain:
        # A precomputed model has no use for the grid but to carry a smooth error.
        nodes = DEFAULT_NODES // 3 if isinstance(self.model, Precomputed) else DEFAULT_NODES
        return domain_for(self._plain, self.domain or self.fallback_grid, nodes)

    @property
    def two_scale(self) -> bool:
        large = (
            self.reruns
            and len(self.grid.points) > MOST_NODES
            and not isinstance(self.grid, Surface)
        )
        return self.method_name == "adaptive" and (large or self.survey.busiest > MOST_TAUGHT)

    @cached_property
    def start(self) -> Array | None:
        """The initial time."""
        if self.initial is None:
            return None
        if not isinstance(self.initial, tuple | list) or len(self.initial) != 2:
            raise InputError("initial must be a pair: (time, field)")
        start: Array = self._times(self.initial[:1], "the initial time")[0]
        return start

    @cached_property
    def initial_field(self) -> Array:
        assert self.initial is not None and self.start is not None
        if isinstance(given := self.initial[1], str):
            return Formula("initial.value", given, self.grid)(float(self.clock(self.start)))
        return np.asarray(given, float)

    @cached_property
    def more_times(self) -> Array:
        """Those to map besides the table's."""
        return self._times(self.times, "times") if self.times else self.survey.all_times[:0]

    def _times(self, given: Sequence[Any], what: str) -> Array:
        return same_kind(as_times(given, what, self._plain.table), self.survey.all_times, what)

    @property
    def first(self) -> Any:
        """The time from which the model first runs."""
        return self.survey.all_times[0] if self.start is None else self.start

    @cached_property
    def clock(self) -> Clock:
        origin = self.first
        if self.time_origin is not None:
            if not is_dates(self.survey.all_times):
                raise InputError("a time_origin is for dates. Numbers reach the model unchanged.")
            origin = self._times([self.time_origin], "the time_origin")[0]
        return Clock(origin, self.time_unit or "day")
