"""Covariances that are Markov in time, and velocities that carry a field along."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.kriging.covariances.base import Covariance, Pairs
from bayeskrig.kriging.covariances.families import SAME_SITE, Matern
from bayeskrig.kriging.covariances.spacetime import SpaceTime
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.priors import LogNormal
from bayeskrig.kriging.unknowns import Setting, Take, number, require
from bayeskrig.signatures import short_signature
from blackbox.contract import Array

_MOVING = Matern(1.5)


class Layered(Covariance):
    """A sum of independent fields that are each Markov in time, and of one that is constant.

    A Kalman filter can solve it.
    """

    @property
    def timed(self) -> bool:
        return True

    @abstractmethod
    def layers(self, pairs: Pairs, range: float) -> list[Array]:
        """The covariance of each field that changes."""

    def loadings(self, sites: Sites) -> Array | None:
        """What each layer is multiplied by at each site (n, layers), unless that is 1."""
        return None

    def constant(self, pairs: Pairs, range: float) -> Array:
        return np.zeros((len(pairs.a), len(pairs.b)))

    def changing_part(self) -> "Layered":
        return self


@short_signature
@dataclass(frozen=True, kw_only=True)
class Autoregressive(SpaceTime, Layered):
    """The model of Cameletti et al. (2013): a field that decays as exp(-u / τ), and is renewed.

    A parameter that is None is inferred. Variances are multiples of σ², and 0 leaves a part out.

    Args:
        space: The covariance in space.
        duration: τ, in days if the times are dates.
        local: The variance of a part of the field that is each site's own.
        lasting: The variance of an exponential field that never changes.
        lasting_range: That field reaches so many times as far.
        site: The variance of each site's own lasting effect.
        velocity: One number for each axis, or None to infer them. It adds a Matérn 3/2 field that
            is carried along as it decays. That field is smooth because the likelihood of a rough
            one has a cusp at no velocity, in which a search gets caught.
        moving: The variance of the moving field.
        moving_range: It reaches so many times as far.
        moving_duration: Its own τ.
    """

    local: Setting = None
    lasting: Setting = None
    lasting_range: Setting = None
    site: Setting = None
    velocity: Sequence[float] | None = ()
    moving: Setting = None
    moving_range: Setting = None
    moving_duration: Setting = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("local", "lasting", "site", "moving"):
            require(name, getattr(self, name), zero=True)
        for name in ("lasting_range", "moving_range", "moving_duration"):
            require(name, getattr(self, name))
        object.__setattr__(self, "velocity", checked_velocity(self.velocity))

    def layers(self, pairs: Pairs, range: float) -> list[Array]:
        """The covariances of the independent fields that change: in place, and moving."""
        scaled = self.space.scaled(pairs, range)
        still = self.space.correlation(scaled) + number(self.local) * (scaled < SAME_SITE)
        layers = [still * np.exp(-self._lags(pairs))]
        if self.velocity:
            length = number(self.moving_range) * range * self.reach / _MOVING.reach
            moved = _MOVING.at(
                Pairs(*(carried_back(own, self.velocity) for own in (pairs.a, pairs.b))), length
            )
            decay = np.exp(-np.abs(pairs.lags) / number(self.moving_duration))
            layers.append(number(self.moving) * moved * decay)
        return layers

    def changing_part(self) -> Self:
        return replace(self, lasting=0.0, lasting_range=1.0, site=0.0)

    def constant(self, pairs: Pairs, range: float) -> Array:
        scaled = self.space.scaled(pairs, range)
        lasting = number(self.lasting) * np.exp(
            -3 * scaled / (number(self.lasting_range) * self.reach)
        )
        return np.asarray(lasting + number(self.site) * (scaled < SAME_SITE))

    def at(self, pairs: Pairs, range: float) -> Array:
        return np.asarray(sum(self.layers(pairs, range)) + self.constant(pairs, range))

    def filled(self, take: Take) -> Self:
        lasting_range = 1.0 if self.lasting == 0 else self.lasting_range
        still = replace(
            super().filled(take),
            local=take("local", self.local, LogNormal(0.03, 2.0)),
            lasting=take("lasting", self.lasting, LogNormal(0.3, 2.0)),
            lasting_range=take("lasting_range", lasting_range, LogNormal(1.0, 1.0)),
            site=take("site", self.site, LogNormal(0.1, 2.0)),
        )
        velocity, scales = filled_velocity(self.velocity, take), take.scales
        if not velocity:
            return still
        usual = LogNormal(3 * scales.interval, 1.5)
        return replace(
            still,
            velocity=velocity,
            moving=take("moving", self.moving, LogNormal(1.0, 2.0)),
            moving_range=take("moving_range", self.moving_range, LogNormal(1.0, 1.0)),
            moving_duration=take("moving_duration", self.moving_duration, usual),
        )


def checked_velocity(velocity: Sequence[float] | None) -> tuple[float, ...] | None:
    if velocity is not None and (np.ndim(velocity) != 1 or not np.isfinite(velocity).all()):
        raise InputError("the velocity needs a finite number for each axis, or None")
    return None if velocity is None else tuple(map(float, velocity))


def filled_velocity(velocity: Sequence[float] | None, take: Take) -> Sequence[float]:
    if velocity is not None:
        return velocity
    unit, axes = take.scales.extent / take.scales.interval / 4, "xyzw"[: take.scales.dimensions]
    return [take.keep(f"velocity_{axis}", unit * take.normal()) for axis in axes]


def carried_back(sites: Sites, velocity: Sequence[float]) -> Sites:
    """Where what is at the sites was at time 0."""
    assert sites.times is not None
    if len(velocity) != sites.points.shape[-1]:
        raise InputError("the velocity needs one number for each axis")
    return replace(sites, points=sites.points - sites.times[..., None] * np.array(velocity))
