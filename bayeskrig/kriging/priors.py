"""Priors on the kriging parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayeskrig.errors import InputError
from bayeskrig.signatures import short_signature
from blackbox.contract import Array


class Density(Protocol):
    """A continuous prior on a positive number. A frozen scipy.stats distribution is one."""

    def logpdf(self, x: Array, /) -> Any: ...
    def median(self) -> Any: ...
    def support(self) -> Any: ...


class _Positive:
    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 < value < np.inf:
                raise InputError(f"{type(self).__name__} needs a positive {name}, not {value}")

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf


@dataclass(frozen=True)
class Gamma(_Positive):
    """Density ∝ x^(shape-1) exp(-x / scale)."""

    shape: float
    scale: float

    def logpdf(self, x: Array) -> Array:
        u = x / self.scale
        return np.asarray(self.shape * np.log(u) - u - np.log(x) - special.gammaln(self.shape))

    def median(self) -> float:
        return float(self.scale * special.gammaincinv(self.shape, 0.5))


@dataclass(frozen=True)
class InverseGamma(_Positive):
    """Density ∝ x^(-shape-1) exp(-scale / x)."""

    shape: float
    scale: float

    def logpdf(self, x: Array) -> Array:
        return np.asarray(Gamma(self.shape, 1 / self.scale).logpdf(1 / x) - 2 * np.log(x))

    def median(self) -> float:
        return 1 / Gamma(self.shape, 1 / self.scale).median()


@dataclass(frozen=True)
class LogNormal(_Positive):
    """log x ~ N(log centre, spread²)."""

    centre: float
    spread: float

    def logpdf(self, x: Array) -> Array:
        z = np.log(x / self.centre) / self.spread
        return np.asarray(-(z**2) / 2 - np.log(x * self.spread * np.sqrt(2 * np.pi)))

    def median(self) -> float:
        return self.centre


@dataclass(frozen=True)
class Uniform:
    low: float
    high: float

    def logpdf(self, x: Array) -> Array:
        return np.full(np.shape(x), -np.log(self.high - self.low))

    def median(self) -> float:
        return (self.low + self.high) / 2

    def support(self) -> tuple[float, float]:
        return self.low, self.high


@dataclass(frozen=True)
class ScaledInverseChiSquared:
    """A prior on a variance x, with a density ∝ x^(-df/2-1) exp(-df scale / 2x).

    Args:
        df: How many readings the prior is worth. With 0 it is Jeffreys' prior, 1 / x.
        scale: The variance that it expects.
    """

    df: float
    scale: float = 0.0

    def __post_init__(self) -> None:
        if not (0 <= self.df < np.inf and 0 <= self.scale < np.inf) or (self.df and not self.scale):
            raise InputError("ScaledInverseChiSquared needs a positive df and scale, or df = 0")


@short_signature
class Discrete:
    """A prior on a few values.

    Args:
        values: Those that the parameter may take.
        weights: How likely each is, on any scale. By default they are equal.
    """

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        support = np.atleast_1d(np.asarray(values, float))
        mass = np.ones(support.shape) if weights is None else np.asarray(weights, float)
        if support.ndim != 1 or mass.shape != support.shape:
            raise InputError("Discrete needs a list of values, and one weight for each")
        both = np.concatenate([support, mass])
        if not (np.isfinite(both).all() and (both >= 0).all() and mass.sum() > 0):
            raise InputError("a prior's values and weights must be finite and not negative")
        self.values, self.weights = support[mass > 0], mass[mass > 0] / mass.sum()

    def __repr__(self) -> str:
        return f"Discrete({self.values.tolist()}, {self.weights.tolist()})"


@short_signature
@dataclass(frozen=True, kw_only=True)
class Prior:
    """What is believed before the data. A number fixes a parameter, and None takes the default.

    Args:
        range: A number, a `Discrete`, or a frozen scipy.stats distribution.
        nugget: The noise variance divided by the field's, in the same forms.
        variance: The field's variance: a number, or a `ScaledInverseChiSquared`.
        drift_mean: The mean of the drift's coefficients. Alone, it makes them known.
        drift_covariance: Their covariance, divided by the field's variance. By default the
            coefficients have a flat prior.

    Examples:
        >>> import bayeskrig as bk
        >>> prior = bk.Prior(range=bk.Discrete([1, 2, 4]), nugget=0.1)
        >>> fit = bk.krige(([0, 1, 2, 3, 4], [3.1, 3.9, 5.2, 5.8, 7.1]), prior=prior)
        >>> round(fit.parameters["nugget"].item(), 3)
        0.1
    """

    range: Density | Discrete | float | None = None
    nugget: Density | Discrete | float | None = None
    variance: ScaledInverseChiSquared | float | None = None
    drift_mean: Sequence[float] | Array | None = None
    drift_covariance: Sequence[Sequence[float]] | Array | None = None

    def __post_init__(self) -> None:
        for name, value in (("range", self.range), ("nugget", self.nugget)):
            prior = as_distribution(value)
            if isinstance(prior, Discrete):
                if name == "range" and not prior.values.all():
                    raise InputError("the range must be positive")
            elif prior is not None and not (hasattr(prior, "logpdf") and prior.median() > 0):
                raise InputError(f"the {name} prior must be a number or a positive distribution")
        variance = self.variance
        fixed = isinstance(variance, int | float | np.number) and 0 < variance < np.inf
        if not (fixed or variance is None or isinstance(variance, ScaledInverseChiSquared)):
            raise InputError("the variance must be a positive number or ScaledInverseChiSquared")
        if self.drift_covariance is not None and self.drift_mean is None:
            raise InputError("drift_covariance needs a drift_mean")


def as_distribution(prior: Density | Discrete | float | None) -> Density | Discrete | None:
    return Discrete([prior]) if isinstance(prior, int | float | np.number) else prior


def default_range(extent: float, reach: float) -> LogNormal:
    """Correlation dies out at about half the extent of the sites, give or take a factor of 3.3."""
    return LogNormal(extent / 2 / reach, 1.2)


DEFAULT_NUGGET = LogNormal(0.03, 2.5)


def default_variance(scale: float, spare: float) -> ScaledInverseChiSquared:
    """One reading's worth of belief, or what it takes for predictions to have a finite sd."""
    return ScaledInverseChiSquared(max(1, 4 - spare), scale)
