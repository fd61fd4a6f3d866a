"""A table, a model and options, and all that follows from them before any work is done."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayeskrig.errors import InputError, warn
from bayeskrig.io.tables.covariates import Covariates, covariate_file
from bayeskrig.io.tables.geography import Geography
from bayeskrig.io.tables.observations import Survey
from bayeskrig.io.tables.table import TableLike, count_rows
from bayeskrig.io.tables.times import Clock, as_times, following, is_dates, label, same_kind
from bayeskrig.kriging.covariances.base import Covariance
from bayeskrig.kriging.data import Readings
from bayeskrig.kriging.quantities import NAMES
from bayeskrig.kriging.transform import Transform
from bayeskrig.methods.description import COVARIATES, KRIGING, OF_MAPS, Description
from bayeskrig.methods.setup import MOST_NODES, MOST_READINGS_AT_A_TIME
from bayeskrig.methods.table import METHODS, names_for
from bayeskrig.options.checks import choice
from bayeskrig.options.study import Options
from bayeskrig.study.covariances import covariances_of
from bayeskrig.study.covariates import covariates_of
from bayeskrig.study.domains import FILTER_NODES, MAP_NODES, domain_for, domain_of
from bayeskrig.study.memory import FINE_MEMBERS, require_memory
from bayeskrig.study.points import Points
from bayeskrig.study.state import ModelState
from bayeskrig.study.surveys import SurveyReader, is_a_track
from blackbox.contract import Array, Model, Timing
from blackbox.domains.domain import Domain
from blackbox.domains.surface import Surface
from blackbox.models.precomputed import Precomputed
from blackbox.models.whole_run import whole_run_of
from blackbox.variables import RandomField

_FEWEST_MAP_NODES = 400
_NODES_OF_ALL_MAPS = 80_000  # with many times, `map` lays a coarser grid to stay near this


@dataclass(frozen=True, kw_only=True)
class Study:
    """Each property is worked out when it is first needed.

    Attributes:
        filtering: True for `run`, in which no map may depend on a later reading.
        choices: What was chosen for the user, in sentences.
    """

    reader: SurveyReader
    options: Options
    model: Model | None = None
    filtering: bool = False
    choices: str = ""

    @classmethod
    def of(
        cls,
        table: TableLike,
        options: Options,
        domain: Domain | None = None,
        model: Model | None = None,
        filtering: bool = False,
    ) -> "Study":
        reader = SurveyReader(table, domain_of(model, domain), options.noise, timed=filtering)
        return cls(reader=reader, options=options, model=model, filtering=filtering)

    def changing(self, **options: Any) -> "Study":
        """The same readings, with other options. The noise cannot change."""
        return replace(self, options=replace(self.options, **options))

    def resuming(self, saved_grid: Domain | None) -> "Study":
        """The grid of the run that is being resumed serves if no domain is given."""
        return replace(self, reader=replace(self.reader, laid_grid=saved_grid))

    # The method.

    @cached_property
    def method(self) -> Description:
        name = self.options.method or self._default_method()
        if name in METHODS and METHODS[name].needs_model and self.model is None:
            raise InputError(f"the method {name!r} needs a model. Name one, or use 'kriging'.")
        if name in METHODS and self.filtering and name not in names_for("run"):
            raise InputError(f"the method {name!r} uses no model. It is for `map`, or interpolate.")
        return METHODS[choice("method", name, names_for("run" if self.filtering else "map"))]

    def _default_method(self) -> str:
        if self.filtering:
            usual = "history" if self.obstacle else "adaptive"
            return "kriging" if self.model is None else usual
        if self.options.barrier:
            return "spde"
        forecasts = len(self.unobserved_times) or self.has_periods
        forecasts = forecasts and len(np.unique(self.survey.times)) > 1
        if self.timed_covariance or self.options.cycles or forecasts or is_a_track(self.survey):
            return "spacetime"
        needs_kriging = (
            self.options.given & (KRIGING | COVARIATES | OF_MAPS)
            or self.options.transform in NAMES
            or self.survey.readings.below.any()
            or self.transform.inferred
        )
        curved = isinstance(self.given_domain, Surface) and not needs_kriging
        return "spline" if curved or self.options.smoothing is not None else "kriging"

    @property
    def has_periods(self) -> bool:
        periods = self.survey.readings.sites.periods
        return periods is not None and bool(periods.any())

    @cached_property
    def state(self) -> ModelState:
        return ModelState.of(self.model, self.options)

    @property
    def obstacle(self) -> str | None:
        """Why the model cannot be restarted, if it cannot."""
        whole = whole_run_of(self.model)
        return None if whole is None else whole.obstacle

    @property
    def runs_whole(self) -> bool:
        """Whether the model is run from its own start, rather than stepped."""
        offered = whole_run_of(self.model) is not None and self.method.looks_ahead
        return offered and bool(self.obstacle or not self.options.given & {"initial", "variables"})

    @property
    def timing(self) -> Timing | None:
        timing = getattr(self.model, "timing", None)
        return timing if isinstance(timing, Timing) else None

    @property
    def time_unit(self) -> str | None:
        """That of the model's time."""
        own = None if self.timing is None else self.timing.unit
        given = self.options.time_unit
        if own and given and Clock(0, given).seconds != Clock(0, own).seconds:
            raise InputError(f"the time_unit is {given!r}, but the model's own is {own!r}")
        return given or own

    @property
    def precomputed(self) -> bool:
        """Whether the method uses a model's output that is at hand."""
        return isinstance(self.model, Precomputed) and self.method.needs_model

    @property
    def simulates(self) -> bool:
        """Whether a black box will be run."""
        return self.method.needs_model and not self.precomputed

    @property
    def large(self) -> bool:
        """Whether a filter has too many nodes or readings for dense matrices."""
        if not self.method.needs_model or self.method.looks_ahead:
            return False
        flat = not isinstance(self.domain, Surface)
        means = self.has_periods or self.survey.readings.sites.are_means
        plain = not (self.state.declared or self.state.random or means)
        many_nodes = self.simulates and flat and plain and len(self.domain.points) > MOST_NODES
        return many_nodes or self.survey.busiest > MOST_READINGS_AT_A_TIME

    @cached_property
    def covariances(self) -> list[Covariance] | None:
        """Those that the user asked for, if any."""
        return covariances_of(self.options)

    @property
    def timed_covariance(self) -> bool:
        return self.covariances is not None and self.covariances[0].timed

    @property
    def pools_times(self) -> bool:
        """Whether all times are kriged together."""
        return self.method.pools_times or self.timed_covariance

    # The readings.

    @cached_property
    def covariates(self) -> Covariates:
        model = self.model if isinstance(self.model, Precomputed) else None
        options = self.options
        entries = [*options.covariates, *options.varying]
        named = {covariate_file(entry)[0] for entry in entries}
        entries += [name for name in options.axes if name not in (*named, "x", "y", "z")]
        found = covariates_of(entries, model, self.precomputed, lambda: self._read(Covariates()))
        return replace(found, filled=options.fill_blanks or options.auto)

    @cached_property
    def survey(self) -> Survey:
        """A method that runs no model has only the first variable's readings."""
        survey = self._read(self.covariates)
        model = [self.model.column] if isinstance(self.model, Precomputed) else []
        self.reader.account_for(survey, [*self.covariates.names, *model])
        if not survey.quantities or (self.filtering and self.method.needs_model):
            return survey
        first = survey.of_variable(0)
        if not len(first.times):
            name = survey.quantities[0].name or "the first variable"
            raise InputError(f"{survey.source} has no reading of {name}, so it cannot be kriged")
        return replace(first, all_times=np.unique(first.times))

    @property
    def geography(self) -> Geography:
        return self._read(Covariates()).geography

    def _read(self, covariates: Covariates) -> Survey:
        if self.filtering:
            require_memory(self.given_domain, min(self.options.members, FINE_MEMBERS))
            table = self.reader.table
            if not table.has("time"):
                raise InputError(
                    f"{table.source} has no column 'time'. Name it with the setting columns.time, "
                    "or for one map, use `map`."
                )
        return self.reader.read(covariates, self.state.quantities)

    @cached_property
    def used_survey(self) -> Survey:
        """Without the readings at the initial time, when the field is known anyway."""
        survey = self.survey
        start = self.initial_time
        if start is None or not self.simulates:
            return survey
        if survey.times[0] < start or survey.times[-1] == start:
            raise InputError(
                f"{survey.source}, row {survey.rows[0]}: time {label(survey.times[0])} is not "
                f"after the initial time, {label(start)}. "
                "Move that, or leave the initial field out."
            )
        initials = [self.state.variables.get(own.name) for own in self.state.quantities]
        certain = [own is not None and not isinstance(own.initial, RandomField) for own in initials]
        known = (survey.times == start) & np.array(certain)[survey.variables]
        if known.any():
            rows = count_rows(np.sort(survey.rows[known]))
            warn(f"{survey.source}: dropped {rows} at the initial time, when the field is known")
        return survey[~known]

    @cached_property
    def transform(self) -> Transform:
        """The readings set its floor. In a filter, only the first may."""
        survey = self.used_survey.of_variable(0)
        if self.filtering and len(survey.times):
            survey = survey.at(survey.times[0])
        return self.state.quantities[0].transform.suited_to(survey.readings.values)

    def with_times(self, survey: Survey) -> Readings:
        """All of a survey's readings, with their times. Noise is shared only within a time."""
        readings = survey.readings
        times = self.clock(survey.times)
        if readings.sensors is not None:
            step = np.unique(times, return_inverse=True)[1]
            readings = replace(readings, sensors=readings.sensors * (step.max() + 1) + step)
        return replace(readings, sites=replace(readings.sites, times=times))

    # The domain.

    @property
    def given_domain(self) -> Domain | None:
        return self.reader.domain

    @cached_property
    def domain(self) -> Domain:
        """The given one, or else a grid that is laid over the sites."""
        given = self.given_domain or self.reader.laid_grid
        if not self.filtering:
            nodes = np.clip(
                _NODES_OF_ALL_MAPS // len(self.survey.all_times), _FEWEST_MAP_NODES, MAP_NODES
            )
            return domain_for(self.survey, given, int(nodes))
        # A precomputed model has no use for the grid but to carry a smooth error.
        coarse = isinstance(self.model, Precomputed)
        return domain_for(
            self._read(Covariates()), given, FILTER_NODES // 3 if coarse else FILTER_NODES
        )

    # The times.

    @cached_property
    def times(self) -> Array:
        """Those that get a whole map."""
        survey = self.survey
        times = survey.all_times
        extends = self.options.ahead or (self.options.times and not self.filtering)
        if extends and survey.interval is None:
            raise InputError(f"{survey.source} needs readings at several times to map any other")
        require_memory(self.domain, times=len(times) + self.options.ahead)
        if self.options.ahead:
            times = np.union1d(times, following(times, survey.interval, self.options.ahead))
        if self.options.times:
            times = np.union1d(times, self._as_times(self.options.times, "times"))
        return times

    @cached_property
    def points(self) -> Points | None:
        if self.options.at is None:
            return None
        return Points.read(self.options.at, self.survey, self.covariates, self.given_domain)

    @property
    def schedule(self) -> Array:
        """Every time that is asked about."""
        return self.times if self.points is None else np.union1d(self.times, self.points.times)

    @property
    def unobserved_times(self) -> Array:
        """Those that are asked about, and are not in the table."""
        return np.setdiff1d(self.schedule, self.survey.all_times)

    @cached_property
    def initial_time(self) -> Array | None:
        initial = self.options.initial
        if initial is None:
            return None if self.timing is None else self._before_it_settles(self.timing)
        if not isinstance(initial, tuple | list) or len(initial) != 2:
            raise InputError("initial must be a pair: (time, field)")
        time: Array = self._as_times(initial[:1], "the initial time")[0]
        return time

    def _before_it_settles(self, timing: Timing) -> Array:
        """The model's start. If that is steady and has readings, one interval before it."""
        start = self._own_start(timing)
        times = np.unique(self.survey.all_times)
        if not timing.starts_steady or times[0] != start:
            return start
        unit = np.timedelta64(1, "D") if is_dates(times) else 1.0
        return np.asarray(start - (times[1] - times[0] if len(times) > 1 else unit))

    def _own_start(self, timing: Timing) -> Array:
        """The model's time 0."""
        if not is_dates(self.survey.all_times):
            return np.zeros(())
        date = timing.date if self.options.time_origin is None else self.options.time_origin
        if date is None:
            raise InputError(
                "the readings have dates, and the model does not say on which it starts. Give "
                "that as the time_origin."
            )
        start: Array = self._as_times([date], "the model's start")[0]
        return start

    @property
    def first_time(self) -> Any:
        """The time from which the model first runs."""
        return self.survey.all_times[0] if self.initial_time is None else self.initial_time

    @cached_property
    def clock(self) -> Clock:
        if not self.filtering:
            return Clock(self.survey.all_times[0], relative=True)
        origin = self.first_time if self.timing is None else self._own_start(self.timing)
        if self.options.time_origin is not None:
            if not is_dates(self.survey.all_times):
                raise InputError("a time_origin is for dates. Numbers reach the model unchanged.")
            origin = self._as_times([self.options.time_origin], "the time_origin")[0]
        return Clock(origin, self.time_unit or "day")

    def _as_times(self, given: Sequence[Any], what: str) -> Array:
        return same_kind(as_times(given, what, self.survey.table), self.survey.all_times, what)
