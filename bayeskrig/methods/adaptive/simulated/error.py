"""The simulator's error: a rate that wanders, is smooth in space, and builds up between times."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayeskrig.kriging.covariances.families import Family
from bayeskrig.methods.adaptive.correlation import Correlation
from bayeskrig.methods.adaptive.fitting import Settings
from blackbox.contract import Array

PATTERNS = ("error", "error_by_height", "error_by_past")


class Growth(NamedTuple):
    """Over one step, for an error whose variance over the usual interval is 1.

    The field gains `carried` × the old rate, and `field_sd` × a new draw. The rate becomes `kept` ×
    itself, plus `rate_shared` × that same draw, plus `rate_own` × another.
    """

    carried: Array
    kept: Array
    field_sd: Array
    rate_shared: Array
    rate_own: Array


@dataclass(frozen=True)
class ErrorModel:
    settings: Settings
    families: Sequence[Family]
    interval: float

    @cached_property
    def correlation(self) -> Correlation:
        reach = float(np.exp(self.settings["range"]))
        return Correlation(self.families, reach, self.settings.get("smoothness", 0.0))

    def variance(self, patterns: Array) -> Array:
        """Over the usual interval, at places with these `patterns` (..., 3)."""
        return np.asarray(patterns @ np.exp([self.settings[name] for name in PATTERNS]))

    @property
    def level_variance(self) -> float:
        return float(np.exp(self.settings["level"]))

    def noise(self, patterns: Array) -> Array:
        """The variance of a measurement, where it is not known."""
        even, by_height = (
            np.exp(self.settings.get(n, -np.inf)) for n in ("noise", "noise_by_height")
        )
        return np.asarray(even + by_height * patterns[..., 1])

    def wander(self, count: int) -> Array:
        """The variance that each coefficient gains in a unit of time."""
        return np.asarray(np.exp([self.settings[f"wander_{k}"] for k in range(count)]))

    def growth(self, elapsed: Array | float, first: Array | bool) -> Growth:
        """The exact integral of an Ornstein-Uhlenbeck rate. On the `first` step that is unknown."""
        duration = np.exp(self.settings["duration"])
        u = np.asarray(elapsed) / duration
        lost = -np.expm1(-u)
        scale = 1 / (2 * _ramp(self.interval / duration))  # the rate's variance × duration²
        field_variance = scale * np.where(first, 2 * _ramp(u), _renewed(u))
        covariance = scale / duration * np.where(first, lost, lost**2)
        rate_variance = scale / duration**2 * np.where(first, 1, lost * (2 - lost))
        field_sd = np.sqrt(field_variance)
        shared = covariance / np.maximum(field_sd, 1e-300)
        own = np.sqrt(np.maximum(rate_variance - shared**2, 0))
        return Growth(duration * lost, 1 - lost, field_sd, shared, own)


def _ramp(u: Array | float) -> Array:
    """u - 1 + exp(-u), without losing its digits."""
    return np.where(u < 1e-3, u**2 / 2 - u**3 / 6, u + np.expm1(-u))


def _renewed(u: Array) -> Array:
    """2u - 3 + 4 exp(-u) - exp(-2u), likewise."""
    exact = 2 * u + 4 * np.expm1(-u) - np.expm1(-2 * u)
    return np.asarray(np.where(u < 1e-2, 2 * u**3 / 3 - u**4 / 2, exact))


def patterns_of(forecast: Array, rate: Array, free: Array) -> Array:
    """(n, 3): the shapes that the error's variance may take. Each has a mean of 1."""
    height = forecast - forecast.min()
    height *= height.max() > 1e-9 * np.abs(forecast).max()
    shapes = np.column_stack([np.ones(len(height)), height**2, rate**2])
    sizes = shapes[free].mean(axis=0)
    return np.where(sizes > 0, shapes / np.where(sizes > 0, sizes, 1), 0)
