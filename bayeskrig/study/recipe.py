"""The options of kriging with no simulator, and the data and the model that they name."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.io.tables.covariates import Covariates
from bayeskrig.io.tables.observations import Survey, read_survey
from bayeskrig.io.tables.reader import as_table
from bayeskrig.io.tables.table import TableLike
from bayeskrig.io.tables.times import Clock
from bayeskrig.kriging.covariances.autoregressive import Autoregressive
from bayeskrig.kriging.covariances.base import Covariance
from bayeskrig.kriging.covariances.composite import Slope, Varying
from bayeskrig.kriging.covariances.families import ANY_SMOOTHNESS, Family, Matern
from bayeskrig.kriging.data import Readings
from bayeskrig.kriging.priors import Prior
from bayeskrig.kriging.problem import KrigingModel
from bayeskrig.kriging.transform import Transform
from bayeskrig.kriging.unknowns import is_number
from bayeskrig.study.checks import kriging_model, listed, named_covariates, whole_number
from bayeskrig.study.covariances import as_covariances
from bayeskrig.study.domains import on_domain, with_spde
from bayeskrig.study.memory import require_memory
from blackbox.contract import Array
from blackbox.domains.domain import Domain

Covariances = Covariance | str | Sequence[Covariance] | Sequence[str] | None
_FEW_SITES, _MANY_TIMES = 30, 100


@dataclass(frozen=True)
class Recipe:
    """The arguments that `krige`, `interpolate` and `validate` share."""

    table: TableLike
    domain: Domain | None = None
    covariance: Covariances = None
    drift: int = 0
    covariates: Sequence[str] = ()
    varying: Sequence[str] = ()
    cycles: Sequence[float] = ()
    noise: float | None = None
    transform: str | float | None = None
    prior: Prior | None = None
    inference: str | None = None
    neighbours: int | None = None
    smoothing: float | str | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "cycles", listed(self.cycles))

    @cached_property
    def external(self) -> Covariates:
        names = [*named_covariates(self.covariates).names, *named_covariates(self.varying).names]
        return Covariates(list(dict.fromkeys(names)))

    @cached_property
    def survey(self) -> Survey:
        require_memory(self.domain)
        return read_survey(
            as_table(self.table, "the table"),
            domain=self.domain,
            covariates=self.external,
            noise=self.noise,
            transform=Transform.named(self.transform),
        )

    @cached_property
    def scale(self) -> Transform:
        return Transform.named(self.transform).suited_to(self.survey.readings.values)

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.survey.all_times[0], relative=True)

    @cached_property
    def _plain(self) -> KrigingModel:
        points = self.survey.readings.sites.points
        covariance = as_covariances(self.covariance)
        return kriging_model(points, covariance, self.drift, self.prior, self.inference)

    @property
    def timed(self) -> bool:
        """Whether the covariance is one in space and time."""
        return self._plain.covariances[0].timed

    def pools(self, method: str) -> bool:
        """Whether a method kriges all times together."""
        return method == "spacetime" or (method == "spde" and self.timed)

    def model(self, domain: Domain, method: str, times: Array | None = None) -> KrigingModel:
        """`times` are those that will be asked about, on the clock."""
        model, survey, pooled = self._plain, self.survey, self.pools(method)
        if pooled and survey.times[0] == survey.times[-1]:
            raise InputError(
                f"kriging in space and time needs readings at several times, and {survey.source} "
                "has them at one"
            )
        if self.smoothing is not None:
            raise InputError("a smoothing is for the method 'spline'")
        if self.timed and not pooled:
            raise InputError("a covariance in space and time needs the method 'spacetime'")
        if np.ndim(self.cycles) != 1 or not all(
            is_number(c) and 0 < c < np.inf for c in self.cycles
        ):
            raise InputError(f"cycles must be a list of positive periods, not {self.cycles!r}")
        if len(self.cycles) and not (pooled or method == "sitewise"):
            raise InputError(
                "cycles need the method 'spacetime', or a covariance in space and time"
            )
        if self.neighbours is not None:
            whole_number("neighbours", self.neighbours, 1)
        covariances = model.covariances
        if pooled and not self.timed:
            covariances = self._autoregressive(domain)
        if slopes := self._slopes():
            bases = [Matern(None)] if covariances is ANY_SMOOTHNESS else covariances
            covariances = [Varying(base, slopes) for base in bases]
        model = replace(
            model,
            covariances=covariances,
            drift=replace(model.drift, cycles=tuple(self.cycles)),
            neighbours=self.neighbours,
            seed=(whole_number("the seed", self.seed, 0),),
        )
        count = (len(survey.times) if pooled else survey.busiest) * (method == "spde")
        model = on_domain(model, domain, self.scale)
        return with_spde(model, domain, self.domain is not None, count, times)

    def _autoregressive(self, domain: Domain) -> list[Covariance]:
        """A velocity is tried too where that is quick, and there are times enough to tell it."""
        given = self._plain.covariances
        if given is not ANY_SMOOTHNESS:
            if not all(isinstance(family, Family) for family in given):
                raise InputError("in space and time, a sum must have a term such as Separable()")
            return [Autoregressive(family) for family in given if isinstance(family, Family)]
        few = len(self.survey.places()[0]) <= _FEW_SITES
        plane = domain.embed(domain.points[:1]).size == len(self.survey.axes)
        moving = few and plane and len(self.survey.all_times) >= _MANY_TIMES and not self.varying
        return [Autoregressive(Matern(None), velocity=v) for v in [(), *[None] * moving]]

    def _slopes(self) -> tuple[Slope, ...]:
        slopes = []
        for name in dict.fromkeys(named_covariates(self.varying).names):
            column = list(self.external.names).index(name)
            values = self.survey.readings.sites.covariates[:, column]
            slopes.append(Slope(name, column, float(values.mean()), float(values.std()) or 1.0))
        return tuple(slopes)

    def together(self, survey: Survey) -> Readings:
        """All of a survey's readings with their times. Noise is shared only within a time."""
        readings, times = survey.readings, self.clock(survey.times)
        if readings.sensors is not None:
            step = np.unique(times, return_inverse=True)[1]
            readings = replace(readings, sensors=readings.sensors * (step.max() + 1) + step)
        return replace(readings, sites=replace(readings.sites, times=times))
