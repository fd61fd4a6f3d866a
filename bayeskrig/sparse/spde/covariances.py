"""Covariances that come from SPDEs. Each also has a closed form, for the other solvers."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Self

import numpy as np
from scipy import special

from bayeskrig.errors import InputError
from bayeskrig.kriging.covariances.autoregressive import (
    carried_back,
    checked_velocity,
    filled_velocity,
)
from bayeskrig.kriging.covariances.base import Pairs
from bayeskrig.kriging.covariances.composite import Wrapper
from bayeskrig.kriging.covariances.families import Family, Matern
from bayeskrig.kriging.covariances.spacetime import SpaceTime
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.unknowns import Take, number
from bayeskrig.signatures import short_signature
from blackbox.contract import Array

LocalShape = Callable[[Array], Array] | float | None


def tensor(range: Array | float, angle: Array | float, ratio: Array | float) -> Array:
    """H (..., 2, 2), such that the correlation is a function of h'H⁻¹h."""
    along = np.stack(np.broadcast_arrays(np.sin(angle), np.cos(angle)), axis=-1)
    excess = (np.square(ratio) - 1)[..., None, None] * along[..., :, None] * along[..., None, :]
    return np.asarray(np.square(range)[..., None, None] * (np.eye(2) + excess))


@dataclass(frozen=True)
class _Trend:
    """Linear in the coordinates, which it takes about the sites' middle, over their half extent."""

    slopes: tuple[float, ...]
    centre: tuple[float, ...]

    def __call__(self, points: Array) -> Array:
        return np.asarray(np.clip((points - self.centre) @ self.slopes, -4, 4))


@short_signature
@dataclass(frozen=True)
class Nonstationary(Wrapper):
    """A Matérn field in the plane whose range and anisotropy vary from place to place.

    The closed form is that of Paciorek and Schervish (2006), which the SPDE nears where the change
    over one range is small.

    Args:
        base: The `Matern` that gives the smoothness.
        range: A factor on the model's range: a number, or a function of points (n, 2). With None,
            its log is inferred as linear in the coordinates.
        angle: The direction of the longest range: a number, such a function, or None to infer it.
        ratio: How many times as long that range is, in the same three forms.
    """

    base: Matern = field(default_factory=lambda: Matern(1.0))
    _: KW_ONLY
    range: LocalShape = None
    angle: LocalShape = 0.0
    ratio: LocalShape = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.base, Matern) or self.base.ratio != 1 or self.base.great_circle:
            raise InputError("Nonstationary takes an isotropic Matern, and the anisotropy itself")
        if (self.angle is None) != (self.ratio is None):
            raise InputError("the angle and the ratio are inferred together. Make both None.")

    def tensors(self, points: Array, range: float) -> Array:
        if points.shape[-1] != 2:
            raise InputError("a nonstationary covariance needs two plane dimensions")
        flat, values = points.reshape(-1, 2), []
        for name in ("range", "angle", "ratio"):
            given = getattr(self, name)
            own = np.asarray(given(flat) if callable(given) else given, float)
            valid = own.shape in ((), flat.shape[:1]) and np.isfinite(own).all()
            if not valid or (name != "angle" and (own <= 0).any()):
                kind = "finite" if name == "angle" else "finite positive"
                raise InputError(
                    f"the {name} must be one {kind} number for each point, "
                    "also well outside the sites"
                )
            values.append(np.broadcast_to(own, len(flat)).reshape(points.shape[:-1]))
        return tensor(range * values[0], *values[1:])

    def at(self, pairs: Pairs, range: float) -> Array:
        a, b = (self.tensors(sites.points, range) for sites in (pairs.a, pairs.b))
        xx, xy, yy = (
            (a[..., :, None, i, j] + b[..., None, :, i, j]) / 2 for i, j in ((0, 0), (0, 1), (1, 1))
        )
        x, y = (pairs.a.points[..., :, None, i] - pairs.b.points[..., None, :, i] for i in (0, 1))
        both = xx * yy - xy**2
        each = np.linalg.det(a)[..., :, None] * np.linalg.det(b)[..., None, :]
        u = np.sqrt(np.maximum(yy * x**2 - 2 * xy * x * y + xx * y**2, 0) / both)
        return np.asarray(each**0.25 / np.sqrt(both) * self.base.correlation(u))

    def filled(self, take: Take) -> Self:
        def trend(name: str) -> _Trend:
            unit = 2 / take.scales.extent
            slopes = (take.keep(f"{name}_{axis}", take.normal() * unit) for axis in "xy")
            return _Trend(tuple(slopes), take.scales.centre[:2])

        found = replace(self, base=self.base.filled(take))
        if self.range is None:
            found = replace(found, range=_Exponential(trend("log_range_slope")))
        if self.ratio is None:
            level = tuple(take.keep(f"stretch{k}", 0.7 * take.normal()) for k in (1, 2))
            stretch = _Stretch(level, (trend("stretch1_slope"), trend("stretch2_slope")))
            found = replace(found, angle=stretch.angle, ratio=stretch.ratio)
        return found


@dataclass(frozen=True)
class _Exponential:
    trend: _Trend

    def __call__(self, points: Array) -> Array:
        return np.asarray(np.exp(self.trend(points)))


@dataclass(frozen=True)
class _Stretch:
    """log(ratio) × (cos, sin) of twice the angle."""

    level: tuple[float, ...]
    trends: tuple[_Trend, _Trend]

    def _complex(self, points: Array) -> Array:
        a, b = (
            level + trend(points) / 2 for level, trend in zip(self.level, self.trends, strict=True)
        )
        return np.asarray(a + 1j * b)

    def angle(self, points: Array) -> Array:
        return np.asarray(np.angle(self._complex(points)) / 2)

    def ratio(self, points: Array) -> Array:
        return np.asarray(np.exp(np.abs(self._complex(points))))


@short_signature
@dataclass(frozen=True)
class AdvectionDiffusion(SpaceTime):
    """The solution of τ (∂/∂t + v·∇) x + (1 - range² Δ) x = noise that is white in time.

    Small features fade sooner than large ones, and all are carried along.

    Args:
        space: The Matérn covariance of each time's field.
        duration: τ, in days if the times are dates. By default it is inferred.
        velocity: v, with one number for each axis. By default it is inferred.
    """

    space: Family = field(default_factory=lambda: Matern(1.0))
    _: KW_ONLY
    velocity: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.space, Matern) or self.space.great_circle:
            raise InputError("advection-diffusion makes a Matern field, on plane coordinates")
        object.__setattr__(self, "velocity", checked_velocity(self.velocity))

    def at(self, pairs: Pairs, range: float) -> Array:
        """With a = |u| / τ, ∫ s^(α-1) (s + a)^(-d/2) exp(-s - a - h² / 4(s + a)) ds / Γ(κ)."""
        assert isinstance(self.space, Matern)
        moved = Pairs(self._back(pairs.a), self._back(pairs.b))
        squares, lags = self.space.scaled(moved, range) ** 2 / 4, self._lags(pairs)
        kappa, half = number(self.space.smoothness), pairs.a.points.shape[-1] / 2
        total, level = np.zeros(squares.shape), 0.0
        for s in np.exp(np.arange(-12 / kappa, 4.0, 0.5)):  # a mixture of valid covariances
            weight = np.exp(kappa * np.log(s) - s - special.gammaln(kappa))
            total += weight * (s / (s + lags)) ** half * np.exp(-squares / (s + lags))
            level += weight
        return np.asarray(total * np.exp(-lags) / level)

    def own(self, sites: Sites, range: float) -> Array:
        return np.ones(len(sites))

    def _back(self, sites: Sites) -> Sites:
        return carried_back(sites, self.velocity) if self.velocity else sites

    def coordinates(self, sites: Sites, range: float) -> Array:
        return super().coordinates(self._back(sites), range)

    def filled(self, take: Take) -> Self:
        return replace(super().filled(take), velocity=filled_velocity(self.velocity, take))
