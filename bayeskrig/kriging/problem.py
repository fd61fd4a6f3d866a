"""Readings and priors in the standard form that the posterior and the likelihood fits share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bayeskrig.errors import InputError, warn
from bayeskrig.kriging.censoring import StandIns
from bayeskrig.kriging.covariance import ANY_SMOOTHNESS, Covariance
from bayeskrig.kriging.data import Readings, extent
from bayeskrig.kriging.drift import Coefficients, Drift
from bayeskrig.kriging.noise import NoiseShape
from bayeskrig.kriging.priors import (
    DEFAULT_NUGGET,
    Density,
    Discrete,
    Prior,
    ScaledInverseChiSquared,
    as_distribution,
    default_variance,
)
from bayeskrig.kriging.regression import Regression
from blackbox.contract import Array

MOST_READINGS = 8000


@dataclass(frozen=True)
class KrigingModel:
    """y = drift + field + noise. Several covariances are averaged by their evidence.

    `embed` maps coordinates to those in which distance is measured. `extent` and `scale` (a
    variance) stand in for the readings' own when there are too few readings to give them.
    """

    covariances: Sequence[Covariance] = ANY_SMOOTHNESS
    drift: Drift = field(default_factory=Drift)
    prior: Prior = field(default_factory=Prior)
    embed: Callable[[Array], Array] = np.asarray
    extent: float | None = None
    scale: float | None = None


class Problem:
    """y = Xγ + error, with error ~ N(0, σ²(R + nugget × D)).

    If the noise is known, σ² = noise² / nugget: the nugget then carries the variance's prior.
    """

    def __init__(
        self,
        model: KrigingModel,
        readings: Readings,
        stand_ins: StandIns | None = None,
        guess: float = 1.0,
    ) -> None:
        """`guess` is the σ² at which the stand-ins for any non-detects were made."""
        self.model, prior = model, model.prior
        self.points = model.embed(readings.sites.points)
        self.extent = extent(self.points) or model.extent or 0.0
        design = model.drift.design(readings.sites)
        self.coefficients = _coefficients(prior, design, readings.values)
        self.x = design @ self.coefficients.basis
        self.y = readings.values - design @ self.coefficients.origin
        self.spare: float = len(readings) - self.coefficients.flat * design.shape[1]

        self.noise, diagonal = None, np.ones(len(readings))
        self.nugget = as_distribution(prior.nugget) or DEFAULT_NUGGET
        self.scale = self._scale(readings)
        self.variance = prior.variance or default_variance(self.scale, self.spare)
        if readings.noise is not None:
            if prior.nugget is not None:
                raise InputError("give the noise or a nugget prior, not both")
            self.nugget = Discrete([0.0])
            if readings.noise.any():
                self.noise = float(np.mean(readings.noise**2))
                diagonal = np.maximum(readings.noise**2 / self.noise, 1e-6)
                self.nugget = self._nugget_of_variance(self.noise)
        self.noise_shape = NoiseShape(diagonal, readings.sensors, readings.correlation)
        self._idle_squares = 0.0
        if stand_ins is not None:
            self.y = stand_ins.values - design @ self.coefficients.origin
            self.noise_shape = replace(self.noise_shape, fixed=stand_ins.variance / guess)
            self._idle_squares = stand_ins.squares * guess
            if (
                prior.variance is None and self.noise is None
            ):  # a day of non-detects needs a finite sd
                self.variance = default_variance(self.scale, self.spare - stand_ins.idle)
            self.spare -= stand_ins.idle
        self.df = np.inf
        if self.noise is None and isinstance(self.variance, ScaledInverseChiSquared):
            self.df = self.variance.df + self.spare
            if self.variance.df == 0 and (self.spare < 1 or self.constant):
                raise InputError("Jeffreys' prior needs readings that vary about the drift")

    def _scale(self, readings: Readings) -> float:
        """The variance of the readings about the drift, or the best stand-in for it."""
        own = float(self.y @ self.y) / max(self.spare, 1)
        level = float(np.mean(readings.values**2))
        self.constant = own <= 1e-26 * level
        if self.model.scale and (self.constant or self.spare < 2):
            return self.model.scale
        if not self.constant:
            return own
        if readings.noise is not None and readings.noise.any():
            level = max(level, float(np.mean(readings.noise**2)))
        if self.model.prior.variance is None:
            warn("the readings do not vary, so the error bars rest on their size alone")
        return level or 1e-100  # nothing but zeros has no scale in any unit

    def _nugget_of_variance(self, noise: float) -> Density | Discrete:
        if isinstance(self.variance, ScaledInverseChiSquared):
            return _NoiseShare(self.variance, noise, self.scale)
        return Discrete([noise / self.variance])

    def _squares(self, fit: Regression) -> Array:
        return np.asarray(np.maximum(fit.squares - self._idle_squares, fit.squares / 10)[..., 0])

    def variance_scale(self, fit: Regression, nuggets: Array) -> Array:
        """S̃² for each nugget; that is σ² itself where df is infinite."""
        if self.noise is not None:
            return self.noise / nuggets
        if isinstance(self.variance, ScaledInverseChiSquared):
            return (self.variance.df * self.variance.scale + self._squares(fit)) / self.df
        return np.full(nuggets.shape, float(self.variance))

    def log_evidence(self, fit: Regression, nuggets: Array) -> Array:
        """log p(y | range, nugget), up to a constant: |Ṽ|^½ |W|^-½ (S̃²)^(-df/2)."""
        scale = self.variance_scale(fit, nuggets)
        if np.isfinite(self.df):
            misfit = self.df * np.log(scale)
        else:
            misfit = self.spare * np.log(scale) + self._squares(fit) / scale
        return np.asarray(-(fit.log_data + fit.log_drift + misfit) / 2)


@dataclass(frozen=True)
class _NoiseShare:
    """The density of noise / σ², up to a constant."""

    variance: ScaledInverseChiSquared
    noise: float
    scale: float

    def logpdf(self, x: Array) -> Array:
        df, scale = self.variance.df, self.variance.scale
        return np.asarray((df / 2 - 1) * np.log(x) - df * scale * x / (2 * self.noise))

    def median(self) -> float:
        return self.noise / (self.variance.scale or self.scale)

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf


def _coefficients(prior: Prior, design: Array, values: Array) -> Coefficients:
    if prior.drift_mean is None:
        return Coefficients.free(design, values)
    terms = design.shape[1]
    mean, covariance = np.atleast_1d(np.asarray(prior.drift_mean, float)), np.zeros((terms, terms))
    if prior.drift_covariance is not None:
        covariance = np.atleast_2d(np.asarray(prior.drift_covariance, float))
    if mean.shape != (terms,) or covariance.shape != (terms, terms):
        raise InputError(
            f"the drift has {terms} term(s), so drift_mean needs as many values, and "
            f"drift_covariance {terms} × {terms}"
        )
    return Coefficients.normal(mean, covariance)
