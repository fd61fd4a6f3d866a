"""The simulator's error: a rate that wanders, is smooth in space, and builds up between times."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayeskrig.kriging.covariances.families import Family
from bayeskrig.methods.adaptive.correlation import Correlation
from bayeskrig.methods.adaptive.fitting import Settings, Units
from bayeskrig.methods.simulator.state_space import StateSpace
from blackbox.contract import Array

PATTERNS = ("error", "error_by_height", "error_by_past")
# Each variable that is read has these settings to itself. It shares the others.
OWN_SETTINGS = (*PATTERNS, "level", "noise", "noise_by_height", "bias")


def setting_of(name: str, variable: int) -> str:
    return f"{name}:{variable}" if variable else name


def membership(patterns: Array) -> Array:
    """(..., variables): 1 for the variable that each row of the patterns is of, and else 0."""
    return patterns[..., :: len(PATTERNS)]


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
    """The errors of different variables are independent. One that is not read has none of its own.

    `weights` put their variances on one scale, for when they must be summed.
    """

    settings: Settings
    families: Sequence[Family]
    interval: float
    weights: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, settings: Settings, families: Sequence[Family], units: Units) -> "ErrorModel":
        weights = tuple(np.nan_to_num(1 / np.array(units.variances)).tolist())
        return cls(settings, families, units.interval, weights or (1.0,))

    def each(self, *names: str) -> Array:
        """These variances for the first variable, then for the second, and so on."""
        keys = (setting_of(name, v) for v in range(len(self.weights)) for name in names)
        return np.asarray(np.exp([self.settings.get(key, -np.inf) for key in keys]))

    @cached_property
    def correlation(self) -> Correlation:
        reach = float(np.exp(self.settings["range"]))
        return Correlation(self.families, reach, self.settings.get("smoothness", 0.0))

    def variance(self, patterns: Array) -> Array:
        """Over the usual interval, at places with these `patterns` (..., 3 × variables)."""
        return np.asarray(patterns @ self.each(*PATTERNS))

    def level_sds(self, patterns: Array) -> Array:
        """(..., variables): those of the errors that are common to the whole of each variable."""
        return np.asarray(membership(patterns) * np.sqrt(self.each("level")))

    def size(self, patterns: Array) -> Array:
        """The error's typical variance at m places, from their `patterns` (..., m, 3 × variables).
        A variable that has none of the places counts as it does on the whole."""
        counts = membership(patterns).sum(axis=-2).repeat(len(PATTERNS), axis=-1)
        means = np.where(counts > 0, patterns.sum(axis=-2) / np.maximum(counts, 1e-300), 1)
        weighted = self.each(*PATTERNS) * np.repeat(self.weights, len(PATTERNS))
        return np.asarray(means @ weighted + self.each("level") @ self.weights)

    def noise(self, patterns: Array) -> Array:
        """The variance of a measurement, where it is not known."""
        return np.asarray(patterns @ self.each("noise", "noise_by_height", "nothing"))

    def wander(self, count: int) -> Array:
        """The variance that each coefficient gains in a unit of time."""
        return np.asarray(np.exp([self.settings.get(f"wander_{k}", -np.inf) for k in range(count)]))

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


def patterns_of(forecast: Array, rate: Array, space: StateSpace) -> Array:
    """(n, 3 × variables): the shapes that each variable's error may take. Each has a mean of 1."""
    patterns = np.zeros((space.size, len(space.parts), len(PATTERNS)))
    for variable in range(len(space.parts)):
        own = space.variable == variable
        height = forecast[own] - forecast[own].min()
        height *= height.max() > 1e-9 * np.abs(forecast[own]).max()
        shapes = np.column_stack([np.ones(len(height)), height**2, rate[own] ** 2])
        sizes = shapes[~space.fixed[own]].mean(axis=0)
        patterns[own, variable] = np.where(sizes > 0, shapes / np.where(sizes > 0, sizes, 1), 0)
    return patterns.reshape(space.size, -1)


def same_variable(rows: Array, columns: Array) -> Array | float:
    """1 for each pair of places, given by their patterns, that are of one variable."""
    if rows.shape[-1] == len(PATTERNS):
        return 1.0
    return np.asarray(membership(rows) @ membership(columns).mT)
