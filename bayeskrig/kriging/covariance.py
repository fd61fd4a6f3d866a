"""Correlation functions ρ(h / range), in the form that geoR uses."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from bayeskrig.errors import InputError
from blackbox.contract import Array


@dataclass(frozen=True, kw_only=True)
class Covariance(ABC):
    """A family of stationary correlations.

    In two dimensions it may be anisotropic: the range is `ratio` times as long in the direction
    `angle`, in radians clockwise from the y axis.
    """

    angle: float = 0.0
    ratio: float = 1.0

    def __post_init__(self) -> None:
        if not (np.isfinite(self.angle) and 0 < self.ratio < np.inf):
            raise InputError("anisotropy needs a finite angle and a positive ratio")

    @abstractmethod
    def correlation(self, u: Array) -> Array:
        """The correlation at u = distance / range."""

    @cached_property
    def reach(self) -> float:
        """The u at which the correlation has fallen to 0.05."""
        u = np.geomspace(1e-3, 1e6, 500)
        return float(np.interp(-0.05, -self.correlation(u), u))

    def stretch(self, points: Array) -> Array:
        """Coordinates in which the correlation is isotropic."""
        if self.ratio == 1:
            return points
        if points.shape[-1] != 2:
            raise InputError("anisotropy needs two dimensions, neither of them periodic")
        sin, cos = np.sin(self.angle), np.cos(self.angle)
        return np.asarray(points @ np.array([[cos, sin / self.ratio], [-sin, cos / self.ratio]]))

    def distances(self, a: Array, b: Array) -> Array:
        return np.asarray(cdist(self.stretch(a), self.stretch(b)))


@dataclass(frozen=True)
class Matern(Covariance):
    """u^κ K_κ(u) / (2^(κ-1) Γ(κ)), with κ the smoothness."""

    smoothness: float = 1.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.smoothness < np.inf:
            raise InputError(f"the Matérn smoothness must be positive, not {self.smoothness}")

    def correlation(self, u: Array) -> Array:
        kappa = self.smoothness
        if kappa in (0.5, 1.5, 2.5):
            factor = 1 if kappa == 0.5 else 1 + u if kappa == 1.5 else 1 + u * (1 + u / 3)
            return np.asarray(factor * np.exp(-u))
        u = np.minimum(u, 1e8)  # kve gives NaN for a huge argument
        with np.errstate(all="ignore"):
            log = kappa * np.log(u / 2) + np.log(2 * special.kve(kappa, u)) - u
            exact = np.exp(log - special.gammaln(kappa))
        # K overflows near zero, and sooner the smoother the field. There the limit is exact.
        limit = np.exp(-(u**2) / (4 * max(kappa - 1, 1)))
        return np.asarray(np.where(np.isfinite(log), np.minimum(exact, 1), limit))


@dataclass(frozen=True)
class Exponential(Covariance):
    """exp(-u)."""

    def correlation(self, u: Array) -> Array:
        return np.asarray(np.exp(-u))


@dataclass(frozen=True)
class Gaussian(Covariance):
    """exp(-u²)."""

    def correlation(self, u: Array) -> Array:
        return np.asarray(np.exp(-(u**2)))


@dataclass(frozen=True)
class Spherical(Covariance):
    """1 - 1.5 u + 0.5 u³ up to u = 1, and zero beyond."""

    def correlation(self, u: Array) -> Array:
        u = np.minimum(u, 1)
        return np.asarray((1 - u) ** 2 * (1 + u / 2))

    def stretch(self, points: Array) -> Array:
        if points.shape[-1] > 3:
            raise InputError(
                "the spherical covariance is not valid on a grid with this many periodic axes; "
                "use the exponential"
            )
        return super().stretch(points)


@dataclass(frozen=True)
class PoweredExponential(Covariance):
    """exp(-u^power), for 0 < power ≤ 2."""

    power: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.power <= 2:
            raise InputError(f"the power must be above 0 and at most 2, not {self.power}")

    def correlation(self, u: Array) -> Array:
        return np.asarray(np.exp(-(u**self.power)))


ANY_SMOOTHNESS = (Matern(0.5), Matern(1.5), Matern(2.5))
