"""The space in which a covariance measures distance."""

from dataclasses import dataclass, replace

import numpy as np

from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.priors import LogNormal
from bayeskrig.kriging.unknowns import Take, number
from blackbox.contract import Array

_DOUBT = 2.0  # the sd of the log of a ratio. Layered ground has ratios of 10 to 1,000


@dataclass(frozen=True)
class OwnRange:
    """A coordinate or a covariate whose range is `ratio` times the others', in its own unit.

    The ratio is inferred, about its `usual` value. `column` is among the embedded coordinates, or
    among the covariates.
    """

    name: str
    column: int
    is_covariate: bool
    usual: float
    ratio: float | None = None


@dataclass(frozen=True)
class Frame:
    """`plane` has the directions of x and y, where the points have more than two coordinates."""

    own_ranges: tuple[OwnRange, ...] = ()
    plane: tuple[tuple[float, ...], ...] = ()

    @property
    def covariates(self) -> list[int]:
        """The columns of those that count towards distance."""
        return [own.column for own in self.own_ranges if own.is_covariate]

    def scaled(self, points: Array) -> Array:
        factors = np.ones(points.shape[-1])
        for own in self.own_ranges:
            if not own.is_covariate:
                factors[own.column] = 1 / number(own.ratio)
        return points * factors if self.own_ranges else points

    def further(self, sites: Sites) -> Array:
        """The coordinates that covariates add."""
        ratios = [number(own.ratio) for own in self.own_ranges if own.is_covariate]
        return np.asarray(sites.covariates[..., self.covariates] / ratios)

    def turned(self, points: Array, angle: float, ratio: float) -> Array:
        """Shrunk by the `ratio` along one direction of the plane."""
        along = np.array([np.sin(angle), np.cos(angle)]) @ np.array(self.plane)
        return np.asarray(points + (1 / ratio - 1) * (points @ along)[..., None] * along)

    def filled(self, take: Take) -> "Frame":
        own_ranges = (
            replace(own, ratio=take(f"{own.name}_ratio", own.ratio, LogNormal(own.usual, _DOUBT)))
            for own in self.own_ranges
        )
        return replace(self, own_ranges=tuple(own_ranges))
