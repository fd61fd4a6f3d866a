"""Covariances in space and time. h is the distance, u the time lag, and τ the `duration`.

A parameter that is None, or a prior, is inferred. With dates, time is in days.
"""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Self

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.kriging.covariances.base import Covariance, Pairs, naming
from bayeskrig.kriging.covariances.families import Exponential, Family, Spherical
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.priors import LogNormal, Uniform
from bayeskrig.kriging.unknowns import Setting, Take, number, require
from bayeskrig.signatures import short_signature
from blackbox.contract import Array


@dataclass(frozen=True)
class SpaceTime(Covariance):
    space: Family = field(default_factory=Exponential)
    _: KW_ONLY
    duration: Setting = None

    def __post_init__(self) -> None:
        if not all(isinstance(part, Family) for part in self.parts):
            raise InputError(f"{type(self).__name__} is made of families, such as Matern(1.5)")
        require("the duration", self.duration)

    @property
    def parts(self) -> tuple[Covariance, ...]:
        return (self.space,)

    @property
    def timed(self) -> bool:
        return True

    @property
    def reach(self) -> float:
        return self.space.reach

    def _lags(self, pairs: Pairs) -> Array:
        return np.asarray(np.abs(pairs.lags) / number(self.duration))

    def coordinates(self, sites: Sites, range: float) -> Array:
        assert sites.times is not None
        time = sites.times * range / number(self.duration)
        return np.column_stack([self.space.coordinates(sites, range), time])

    def filled(self, take: Take) -> Self:
        space = self.space.filled(take)
        duration = take("duration", self.duration, LogNormal(3 * take.scales.interval, 1.5))
        return replace(self, space=space, duration=duration)


@dataclass(frozen=True)
class Metric(SpaceTime):
    """The covariance space(√((h / range)² + (u / τ)²)), in which time is one more direction.

    Args:
        space: The covariance of that joint distance.
        duration: τ, in days if the times are dates. By default it is inferred.
    """

    def at(self, pairs: Pairs, range: float) -> Array:
        if isinstance(self.space, Spherical) and pairs.a.points.shape[-1] > 2:
            raise InputError("the spherical covariance is not valid in three dimensions and time")
        squares = self.space.scaled(pairs, range) ** 2 + self._lags(pairs) ** 2
        return self.space.correlation(np.sqrt(squares))


@short_signature
@dataclass(frozen=True)
class Separable(SpaceTime):
    """The covariance space(h / range) × time(u / τ), at a distance h and a time lag u.

    Args:
        space: The covariance in space.
        time: The covariance in time.
        duration: τ, in days if the times are dates. By default it is inferred.
    """

    time: Family = field(default_factory=Exponential)

    @property
    def parts(self) -> tuple[Covariance, ...]:
        return self.space, self.time

    def at(self, pairs: Pairs, range: float) -> Array:
        return np.asarray(self.space.at(pairs, range) * self.time.correlation(self._lags(pairs)))

    def filled(self, take: Take) -> Self:
        with naming(take, "time"):
            time = self.time.filled(take)
        return replace(super().filled(take), time=time)


@short_signature
@dataclass(frozen=True, kw_only=True)
class ProductSum(Separable):
    """A product of covariances in space and in time, plus each alone (De Iaco et al., 2001).

    Args:
        space: The covariance in space.
        time: The covariance in time.
        duration: The range in time, in days if the times are dates. By default it is inferred.
        space_weight: The variance of the part in space alone, over that of the product.
        time_weight: The variance of the part in time alone, over that of the product.
    """

    space_weight: Setting = None
    time_weight: Setting = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require("space_weight", self.space_weight, zero=True)
        require("time_weight", self.time_weight, zero=True)

    def at(self, pairs: Pairs, range: float) -> Array:
        space, time = self.space.at(pairs, range), self.time.correlation(self._lags(pairs))
        return np.asarray(
            space * (time + number(self.space_weight)) + number(self.time_weight) * time
        )

    def filled(self, take: Take) -> Self:
        return replace(
            super().filled(take),
            space_weight=take("space_weight", self.space_weight, LogNormal(0.5, 2.0)),
            time_weight=take("time_weight", self.time_weight, LogNormal(0.5, 2.0)),
        )


@short_signature
@dataclass(frozen=True, kw_only=True)
class Gneiting(SpaceTime):
    """The covariance space(h / (range ψ^(interaction / 2))) / ψ of Gneiting (2002).

    At a time lag u, ψ = 1 + (u / τ)^power. In d > 2 dimensions the divisor is ψ^(d / 2). A
    parameter that is None is inferred.

    Args:
        space: The covariance in space.
        duration: τ, in days if the times are dates.
        power: How smooth the field is in time, above 0 and at most 2.
        interaction: From 0, at which it is separable, to 1.
    """

    power: Setting = None
    interaction: Setting = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require("the power", self.power, most=2)
        require("the interaction", self.interaction, most=1, zero=True)
        if isinstance(self.space, Spherical):
            raise InputError("Gneiting's covariance is not valid with the spherical family")

    def at(self, pairs: Pairs, range: float) -> Array:
        log = np.log1p(self._lags(pairs) ** number(self.power))
        shrunk = self.space.scaled(pairs, range) * np.exp(-number(self.interaction) / 2 * log)
        decay = max(pairs.a.points.shape[-1] / 2, 1)
        return np.asarray(self.space.correlation(shrunk) * np.exp(-decay * log))

    def filled(self, take: Take) -> Self:
        return replace(
            super().filled(take),
            power=take("time_power", self.power, Uniform(0.2, 2.0)),
            interaction=take("interaction", self.interaction, Uniform(0.0, 1.0)),
        )
