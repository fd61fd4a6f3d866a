"""Predictive distributions at many points: mixtures of Student t, or of normals."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from bayeskrig.kriging import tails
from blackbox.contract import Array

CUT = 1e-3  # the probability left out of each tail when a mean is taken in the original units
_TABLE = 8192


@dataclass(frozen=True)
class Predictive:
    """C components at m points, with `weights` (C,), `centre` (C, m) and squared scale (C, m).

    `noise` (C, 1 or m) is what a new measurement adds to the squared scale. With `heavy_tails`
    that noise is Student's t.
    """

    weights: Array
    centre: Array
    square: Array
    noise: Array
    df: float = np.inf
    heavy_tails: bool = field(default=False, kw_only=True)

    @classmethod
    def normal(cls, mean: Array, variance: Array, noise: float) -> "Predictive":
        return cls(np.ones(1), mean[None], variance[None], np.full((1, 1), noise))

    def measured(self) -> "Predictive":
        """The distribution of a new reading."""
        if self.heavy_tails:
            return Predictive(
                np.outer(tails.CHANCES, self.weights).ravel(),
                np.tile(self.centre, (len(tails.FACTORS), 1)),
                np.vstack([self.square + factor * self.noise for factor in tails.FACTORS]),
                np.zeros((1, 1)),
                self.df,
            )
        return replace(self, square=self.square + self.noise, noise=np.zeros((1, 1)))

    def with_noise(self, sd: Array) -> "Predictive":
        """With a known sd of a new reading at each point."""
        return replace(self, noise=sd[None] ** 2)

    def blended(self, other: "Predictive", share: float) -> "Predictive":
        """A mixture of normals in which `other` has this share. Variances are kept."""
        pair = [(p, 1 / (1 - 2 / p.df)) for p in (self, other)]
        return Predictive(
            np.concatenate([(1 - share) * self.weights, share * other.weights]),
            np.vstack([self.centre, other.centre]),
            np.vstack([factor * p.square for p, factor in pair]),
            np.vstack([factor * p.noise for p, factor in pair]),
        )

    def held(self, where: Array, values: Array) -> "Predictive":
        """With the field known to equal `values` at some of the points."""
        centre = np.where(where, values, self.centre)
        return replace(self, centre=centre, square=np.where(where, 0.0, self.square))

    @property
    def mean(self) -> Array:
        return np.asarray(self.weights @ self.centre)

    @property
    def variance(self) -> Array:
        if self.df <= 2:
            return np.full(self.centre.shape[1], np.inf)
        within = self.square / (1 - 2 / self.df)
        return np.asarray(self.weights @ (within + (self.centre - self.mean) ** 2))

    def distribution(
        self, values: Array, columns: Array | slice = slice(None)
    ) -> tuple[Array, Array]:
        """The distribution function and the density, at one value for each point."""
        sharpness = self._sharpness[:, columns]
        deviates = values - self.centre[:, columns]
        deviates *= sharpness
        cdf, pdf = standard(deviates, self.df)
        pdf *= sharpness
        return self.weights @ cdf, self.weights @ pdf

    @cached_property
    def _sharpness(self) -> Array:
        return np.asarray(1 / np.maximum(np.sqrt(self.square), 1e-150))

    def relative_densities(self, middle: Array, unit: Array, steps: Array) -> Array:
        """(k, m) at middle + unit × steps (k, m), each point's up to a factor of its own.

        They are only weights in a quadrature, so single precision serves, at a third of the time.
        """
        sharpness = np.minimum(unit * self._sharpness, 1e8)
        offsets = np.clip((self.centre - middle) / unit, -1e8, 1e8).astype(np.float32)
        heights = (self.weights[:, None] * sharpness).astype(np.float32)
        sharpness = (sharpness / np.sqrt(2 if np.isinf(self.df) else self.df)).astype(np.float32)
        densities = np.empty(steps.shape)
        for step, density in zip(steps.astype(np.float32), densities, strict=True):
            logs = step - offsets
            logs *= sharpness
            logs *= logs
            if np.isfinite(self.df):
                np.log1p(logs, out=logs)
            logs *= -1 if np.isinf(self.df) else -(float(self.df) + 1) / 2
            np.maximum(logs, -60, out=logs)  # numbers near underflow are slow
            density[:] = np.einsum("cm,cm->m", np.exp(logs, out=logs), heights)
        return densities

    def columns(self, which: Array | slice) -> "Predictive":
        """At some of its points."""
        noise = self.noise if self.noise.shape[1] == 1 else self.noise[:, which]
        return replace(
            self, centre=self.centre[:, which], square=self.square[:, which], noise=noise
        )

    def components(self, deviate: float) -> Array:
        """(C, m): where each component is at a deviate of the standard t."""
        return np.asarray(self.centre + np.sqrt(self.square) * deviate)

    def widths(self, deviate: float) -> Array:
        """How fast that changes with the deviate."""
        return np.asarray(np.sqrt(self.square))

    def quantile(self, probability: float, within: float = 1e-7) -> Array:
        """By Newton's method, kept between the lowest and highest of the components' quantiles.

        It is `within` that share of the scale.
        """
        deviate = float(special.stdtrit(self.df, probability))
        own = self.components(deviate)
        low, high, x = own.min(axis=0), own.max(axis=0), self.weights @ own
        tolerance = within * (self.weights @ self.widths(deviate)) + 1e-14 * (high - low)
        active = np.flatnonzero(high - low > tolerance)
        for _ in range(60):
            if not len(active):
                break
            here = x[active]
            cdf, pdf = self.distribution(here, active if len(active) < len(x) else slice(None))
            low[active] = np.where(cdf < probability, here, low[active])
            high[active] = np.where(cdf < probability, high[active], here)
            newton = here - (cdf - probability) / np.maximum(pdf, 1e-300)
            inside = (newton >= low[active]) & (newton <= high[active])
            x[active] = np.where(inside, newton, (low[active] + high[active]) / 2)
            # Newton's error is about the square of its last step.
            enough = np.where(inside, np.sqrt(0.1 / within), 1) * tolerance[active]
            active = active[np.abs(x[active] - here) > enough]
        return np.asarray(x)


def standard(z: Array, df: float) -> tuple[Array, Array]:
    """cdf and pdf of a standard t. A table is thirty times as fast as stdtr, and good to 1e-7."""
    z = np.clip(z, -1e12, 1e12)
    if np.isinf(df) and (z.ndim < 2 or len(z) == 1):  # one normal alone is exact
        return special.ndtr(z), np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    intercepts, slopes = _table(df)
    shrink = np.abs(z)
    shrink += 2
    np.reciprocal(shrink, out=shrink)
    position = z
    position *= shrink
    position += 1
    position *= _TABLE / 2
    cell = position.astype(np.intp)
    slope = slopes.take(cell, mode="clip")
    position *= slope
    position += intercepts.take(cell, mode="clip")
    shrink *= shrink
    shrink *= slope
    shrink *= _TABLE
    return position, shrink


@lru_cache(maxsize=64)
def _table(df: float) -> tuple[Array, Array]:
    """The intercept and the slope of the line in each cell."""
    u = np.linspace(-1, 1, _TABLE + 1)[1:-1]
    table = np.concatenate([[0], special.stdtr(df, 2 * u / (1 - np.abs(u))), [1]])
    slopes = np.diff(table, append=1)
    return table - slopes * np.arange(len(table)), slopes
