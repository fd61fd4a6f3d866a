"""Readings and priors in the standard form that the posterior and the likelihood fits share."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayeskrig.errors import InputError, warn
from bayeskrig.kriging.boxcox import BoxCox
from bayeskrig.kriging.covariances.averaged import averaging_rule
from bayeskrig.kriging.covariances.base import Covariance
from bayeskrig.kriging.covariances.families import ANY_SMOOTHNESS
from bayeskrig.kriging.data import Readings, Sites, extent, usual_interval
from bayeskrig.kriging.drift import Coefficients, Drift
from bayeskrig.kriging.inference.censoring import StandIns
from bayeskrig.kriging.inference.regression import Regression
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
from bayeskrig.kriging.solvers.choice import Factory
from bayeskrig.kriging.tails import tamed
from bayeskrig.kriging.unknowns import Scales
from blackbox.contract import Array


@dataclass(frozen=True)
class KrigingModel:
    """y = drift + field + noise. Several covariances are averaged by their evidence.

    `embed` maps coordinates to those in which distance is measured. `extent` and `scale` (a
    variance) stand in for the readings' own when there are too few readings to give them.
    With `boxcox`, an exponent is inferred. With `neighbours`, each prediction uses so many readings
    and a drift of their own. `seed` is MCMC's. `correlations` are those of the readings' noise.
    A prior on the range is meant for a covariance of this `reach`, if one is given.
    `solvers` makes those of another package. Their search may have a `start` and `most_steps`.
    `larger` gives the model to use instead for a count of readings that is too many.
    With `heavy_tails` the noise is Student's t. If it is `quick`, a covariance's shape is
    sampled by a shorter way, or with many readings plugged in.
    """

    covariances: Sequence[Covariance] = ANY_SMOOTHNESS
    drift: Drift = field(default_factory=Drift)
    prior: Prior = field(default_factory=Prior)
    embed: Callable[[Array], Array] = np.asarray
    extent: float | None = None
    scale: float | None = None
    inference: str | None = None
    boxcox: bool = False
    neighbours: int | None = None
    seed: tuple[int, ...] = (0,)
    correlations: Array | None = None
    reach: float | None = None
    solvers: Factory | None = None
    larger: Callable[["KrigingModel", int], "KrigingModel"] | None = None
    start: Array | None = None
    most_steps: int | None = None
    heavy_tails: bool = False
    quick: bool = False

    def locate(self, sites: Sites) -> Sites:
        """The sites as a covariance sees them."""
        points = self.embed(sites.points.reshape(-1, sites.points.shape[-1]))
        points = points.reshape(*sites.points.shape[:-1], points.shape[-1])
        located = replace(sites, points=points, given=sites.points)
        if not sites.are_means:
            return located
        return replace(located, rule=averaging_rule(sites, self.embed), footprints=None)


class Problem:
    """y = Xγ + error, with error ~ N(0, σ²(R + nugget × D)).

    If the noise is known, σ² = noise² / nugget: the nugget then carries the variance's prior.
    """

    def __init__(self, model: KrigingModel, readings: Readings) -> None:
        self.model, prior = model, model.prior
        self.readings, self.sites = readings, model.locate(readings.sites)
        self.points = self.sites.points
        self.warp = BoxCox.of(readings.values) if model.boxcox else None
        self.exponent: float | None = None
        self.extent = extent(self.points) or model.extent or 0.0
        design = model.drift.design(readings.sites)
        self.coefficients = _coefficients(prior, design, readings.values)
        self.x = design @ self.coefficients.basis
        self.base = design @ self.coefficients.origin
        self.y = readings.values - self.base
        self.spare: float = len(readings) - self.coefficients.flat * design.shape[1]

        self.noise, diagonal = None, np.ones(len(readings))
        self.nugget = as_distribution(prior.nugget) or DEFAULT_NUGGET
        self.scale = self._scale(readings)
        self.variance = prior.variance or default_variance(
            self.scale, self.spare - int(readings.below.sum())
        )
        if readings.noise is not None:
            if prior.nugget is not None:
                raise InputError("give the noise or a nugget prior, not both")
            self.nugget = Discrete([0.0])
            if readings.noise.any():
                # The median, so that one very noisy reading cannot lift the others' floor.
                self.noise = float(np.median(readings.noise[readings.noise > 0] ** 2))
                diagonal = np.maximum(readings.noise**2 / self.noise, 1e-8)
                self.nugget = self._nugget_of_variance(self.noise)
        if readings.factors is not None:
            diagonal = diagonal * readings.factors
        self.noise_shape = NoiseShape(
            diagonal, readings.sensors, readings.correlation, correlations=model.correlations
        )
        self.df = np.inf
        if self.noise is None and isinstance(self.variance, ScaledInverseChiSquared):
            self.df = self.variance.df + self.spare
            if self.variance.df == 0 and (self.spare < 1 or self.constant):
                raise InputError("Jeffreys' prior needs readings that vary about the drift")

    @cached_property
    def columns(self) -> Array:
        return np.column_stack([self.x, self.y])

    @cached_property
    def scales(self) -> Scales:
        times = self.sites.times
        interval = 1.0 if times is None else float(usual_interval(times, self.points) or 1)
        centre = (self.points.min(axis=0) + self.points.max(axis=0)) / 2
        return Scales(self.extent or 1.0, interval, self.points.shape[1], tuple(centre.tolist()))

    def warped(self, exponent: float | None) -> "Problem":
        """On the scale of a Box-Cox exponent."""
        if exponent is None or self.warp is None:
            return self
        other, values = copy.copy(self), self.readings.values
        other.exponent, other.y = exponent, self.warp.forward(values, exponent) - self.base
        other.columns = np.column_stack([self.x, other.y])
        if self.noise is not None:
            diagonal = self.noise_shape.diagonal * self.warp.slope(values, exponent) ** 2
            other.noise_shape = replace(self.noise_shape, diagonal=diagonal)
        return other

    def standing_in(self, stand_ins: StandIns, variance: float) -> "Problem":
        """With readings in place of the non-detects. Theirs is no share of σ², so that is given."""
        other = copy.copy(self)
        other.df, other.y = np.inf, stand_ins.values - self.base
        other.variance = variance if self.noise is None else self.variance
        other.columns = np.column_stack([self.x, other.y])
        other.noise_shape = replace(self.noise_shape, fixed=stand_ins.variance / variance)
        return other

    def _scale(self, readings: Readings) -> float:
        """The variance of the readings about the drift, or the best stand-in for it."""
        y = self.y
        if readings.factors is not None and self.coefficients.flat:
            y = tamed(y) - tamed(y).mean()
        own = float(y @ y) / max(self.spare, 1)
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

    def variance_scale(self, fit: Regression, nuggets: Array) -> Array:
        """S̃² for each nugget; that is σ² itself where df is infinite."""
        if self.noise is not None:
            return self.noise / nuggets
        if isinstance(self.variance, ScaledInverseChiSquared):
            return (self.variance.df * self.variance.scale + fit.squares[..., 0]) / self.df
        return np.full(nuggets.shape, float(self.variance))

    def log_evidence(self, fit: Regression, nuggets: Array) -> Array:
        """log p(y | range, nugget), up to a constant: |Ṽ|^½ |W|^-½ (S̃²)^(-df/2)."""
        scale = self.variance_scale(fit, nuggets)
        if np.isfinite(self.df):
            misfit = self.df * np.log(scale)
        else:
            misfit = self.spare * np.log(scale) + fit.squares[..., 0] / scale
        return np.asarray(-(fit.log_data + fit.log_drift + misfit) / 2)

    @property
    def log_constant(self) -> float:
        """What `log_evidence` leaves out. Under a flat drift, the density is that of contrasts."""
        log = -(self.spare * np.log(2 * np.pi) + self.noise_shape.log_determinant) / 2
        if isinstance(self.variance, ScaledInverseChiSquared):
            half, scale = self.variance.df / 2, self.variance.scale
            if half:
                log += half * np.log(half * scale / (self.noise or 1)) - special.gammaln(half)
            if np.isfinite(self.df):
                log += special.gammaln(self.df / 2) - self.df / 2 * np.log(self.df / 2)
        return float(log)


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
