"""Correlation functions ρ(h / range), in the form that geoR uses."""

import math
from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.kriging.covariances.base import Covariance, Pairs, euclidean
from bayeskrig.kriging.covariances.bessel import matern
from bayeskrig.kriging.covariances.frame import Frame
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.priors import LogNormal, Uniform
from bayeskrig.kriging.unknowns import Setting, Take, is_number, number, require
from bayeskrig.signatures import short_signature
from blackbox.contract import Array
from blackbox.domains.domain import EARTH_RADIUS

SAME_SITE = 1e-7  # of the range
_LOG_RATIO = 0.7  # the prior's scale
_STRIP = 100_000  # entries. Temporary arrays much larger than this cost more than the arithmetic


@dataclass(frozen=True, kw_only=True)
class Family(Covariance):
    """Stationary correlations. A parameter that is None, or a prior, is inferred.

    In two dimensions they may be anisotropic: the range is `ratio` times as long in the direction
    `angle`, in radians clockwise from the y axis. With longitudes and latitudes, distance is the
    chord, or for a rough family the `great_circle` if that is asked for.
    """

    angle: float | None = 0.0
    ratio: Setting = 1.0
    great_circle: bool = False
    _frame: Frame = field(default=Frame(), repr=False)  # a study sets it, from the option `axes`

    def __post_init__(self) -> None:
        if self.angle is not None and not (is_number(self.angle) and math.isfinite(self.angle)):
            raise InputError("anisotropy needs a finite angle, or None to infer it")
        require("the anisotropy's ratio", self.ratio)
        if self.angle is None and self.ratio == 1:
            raise InputError("with a ratio of 1 there is no angle to infer. Give ratio=None too.")
        if self.great_circle and not self._rough:
            raise InputError(
                "on great circles only the rough covariances are valid: exponential, spherical, "
                "Matérn up to a smoothness of 0.5, and powered exponential up to a power of 1"
            )

    @property
    def _rough(self) -> bool:
        return True

    @abstractmethod
    def correlation(self, u: Array) -> Array:
        """The correlation at u = distance / range."""

    @cached_property
    def reach(self) -> float:
        u = np.geomspace(1e-3, 1e6, 500)
        return float(np.interp(-0.05, -self.correlation(u), u))

    @property
    def geometry(self) -> Hashable:
        return self.angle, number(self.ratio), self.great_circle, self._frame

    @property
    def frame(self) -> Frame:
        return self._frame

    def in_frame(self, frame: Frame) -> Self:
        return replace(self, _frame=frame)

    def stretch(self, points: Array) -> Array:
        """Coordinates in which the correlation is isotropic."""
        points = self._frame.scaled(points)
        if self.ratio == 1:
            return points
        if self._frame.plane:
            return self._frame.turned(points, number(self.angle), number(self.ratio))
        if points.shape[-1] != 2:
            raise InputError("anisotropy needs two plane dimensions, neither of them periodic")
        sin, cos, ratio = np.sin(number(self.angle)), np.cos(number(self.angle)), number(self.ratio)
        return np.asarray(points @ np.array([[cos, sin / ratio], [-sin, cos / ratio]]))

    def distances(self, a: Array, b: Array) -> Array:
        chords = euclidean(self.stretch(a), self.stretch(b))
        if not self.great_circle:
            return chords
        return np.asarray(2 * EARTH_RADIUS * np.arcsin(np.minimum(chords / (2 * EARTH_RADIUS), 1)))

    def scaled(self, pairs: Pairs, range: float) -> Array:
        return pairs.distances(self.geometry, self._between) / range

    def _between(self, a: Sites, b: Sites) -> Array:
        distances = self.distances(a.points, b.points)
        if not self._frame.covariates:
            return distances
        further = euclidean(self._frame.further(a), self._frame.further(b))
        return np.asarray(np.sqrt(distances**2 + further**2))

    def at(self, pairs: Pairs, range: float) -> Array:
        u = self.scaled(pairs, range)
        if u.size < 2 * _STRIP:
            return self.correlation(u)
        flat = u.ravel()
        for strip in np.array_split(flat, u.size // _STRIP):
            strip[:] = self.correlation(strip)
        return flat.reshape(u.shape)

    def own(self, sites: Sites, range: float) -> Array:
        return np.ones(len(sites))

    def coordinates(self, sites: Sites, range: float) -> Array:
        points = self.stretch(sites.points)
        if not self._frame.covariates:
            return points
        return np.concatenate([points, self._frame.further(sites)], axis=-1)

    def filled(self, take: Take) -> Self:
        turned = self._turned(take)
        return turned.in_frame(self._frame.filled(take)) if self._frame.own_ranges else turned

    def _turned(self, take: Take) -> Self:
        if self.angle is not None:
            ratio = take("ratio", self.ratio, LogNormal(1.0, _LOG_RATIO))
            return self if ratio == self.ratio else replace(self, ratio=ratio)
        # As a point in the plane, the angle has no seam, and isotropy is not an edge.
        a, b = take.normal(), take.normal()
        angle = take.keep("angle", math.atan2(b, a) / 2 % math.pi)
        if self.ratio is None:
            ratio = take.keep("ratio", math.exp(_LOG_RATIO * math.hypot(a, b)))
        else:
            ratio = take("ratio", self.ratio, LogNormal(1.0, _LOG_RATIO))
        return replace(self, angle=angle if ratio != 1 else 0.0, ratio=ratio)


@short_signature
@dataclass(frozen=True)
class Matern(Family):
    """The Matérn correlation u^κ K_κ(u) / (2^(κ-1) Γ(κ)), at u = distance / range.

    A parameter that is None, or a scipy.stats distribution, is inferred.

    Args:
        smoothness: κ. 0.5 is rough, and 2.5 is very smooth.
        angle: The direction of the longest range, in radians clockwise from the y axis.
        ratio: The range is so many times as long in that direction as across it.
        great_circle: With longitudes, measure distance along the surface and not by the chord.
            Only a rough covariance may do so.

    Examples:
        >>> import numpy as np
        >>> import bayeskrig as bk
        >>> bk.Matern(1.5).correlation(np.array([0.0, 1.0])).round(3).tolist()  # (1 + u) exp(-u)
        [1.0, 0.736]
    """

    smoothness: Setting = 1.5

    def __post_init__(self) -> None:
        require("the Matérn smoothness", self.smoothness)
        super().__post_init__()

    @property
    def _rough(self) -> bool:
        return is_number(self.smoothness) and number(self.smoothness) <= 0.5

    def correlation(self, u: Array) -> Array:
        kappa = number(self.smoothness)
        if kappa == 0.5:
            return np.asarray(np.exp(-u))
        if kappa in (1.5, 2.5):
            return np.asarray((1 + u if kappa == 1.5 else 1 + u * (1 + u / 3)) * np.exp(-u))
        return matern(kappa, u)

    @cached_property
    def reach(self) -> float:
        kappa = number(self.smoothness)
        if kappa in (0.5, 1.5, 2.5) or kappa < 0.2:
            return super().reach
        return math.sqrt(12 * kappa + 5.5 * kappa / (kappa + 0.4))  # good to 2%

    def filled(self, take: Take) -> Self:
        smoothness = take("smoothness", self.smoothness, LogNormal(1.2, 0.6))
        turned = super().filled(take)
        return turned if smoothness == self.smoothness else replace(turned, smoothness=smoothness)


@short_signature
@dataclass(frozen=True)
class Exponential(Family):
    """The correlation exp(-u), of a rough field.

    It takes the `angle`, `ratio` and `great_circle` that `Matern` describes.
    """

    def correlation(self, u: Array) -> Array:
        return np.asarray(np.exp(-u))


@short_signature
@dataclass(frozen=True)
class Gaussian(Family):
    """The correlation exp(-u²), of a field that is infinitely smooth.

    It takes the `angle`, `ratio` and `great_circle` that `Matern` describes.
    """

    @property
    def _rough(self) -> bool:
        return False

    def correlation(self, u: Array) -> Array:
        return np.asarray(np.exp(-(u**2)))


@short_signature
@dataclass(frozen=True)
class Spherical(Family):
    """The correlation 1 - 1.5 u + 0.5 u³ up to u = 1, and zero beyond.

    It takes the `angle`, `ratio` and `great_circle` that `Matern` describes.
    """

    def correlation(self, u: Array) -> Array:
        u = np.minimum(u, 1)
        return np.asarray((1 - u) ** 2 * (1 + u / 2))

    def stretch(self, points: Array) -> Array:
        if points.shape[-1] + len(self._frame.covariates) > 3:
            raise InputError(
                "the spherical covariance is not valid with this many periodic axes or "
                "dimensions; use the exponential"
            )
        return super().stretch(points)


@short_signature
@dataclass(frozen=True)
class PoweredExponential(Family):
    """The correlation exp(-u^`power`), for a power above 0 and at most 2.

    It takes the `angle`, `ratio` and `great_circle` that `Matern` describes.
    """

    power: Setting

    def __post_init__(self) -> None:
        require("the power", self.power, most=2)
        super().__post_init__()

    @property
    def _rough(self) -> bool:
        return is_number(self.power) and number(self.power) <= 1

    def correlation(self, u: Array) -> Array:
        return np.asarray(np.exp(-(u ** number(self.power))))

    def filled(self, take: Take) -> Self:
        power = take("power", self.power, Uniform(0.4, 2.0))
        return replace(super().filled(take), power=power)


class _Default(tuple[Matern, ...]):
    """It is told from the same list of a user's by its identity, which it keeps in a worker."""

    def __reduce__(self) -> str:
        return "ANY_SMOOTHNESS"


ANY_SMOOTHNESS = _Default(map(Matern, (0.5, 1.5, 2.5)))
