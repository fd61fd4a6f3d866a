"""Predictive distributions at many points: mixtures of Student t, or of normals."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import special

from blackbox.contract import Array

CUT = 1e-3  # the probability left out of each tail when a mean is taken in the original units
_TABLE = 8192


@dataclass(frozen=True)
class Predictive:
    """C components at m points, with `weights` (C,), `centre` (C, m) and squared scale (C, m).

    `noise` (C, 1 or m) is what a new measurement adds to the squared scale.
    """

    weights: Array
    centre: Array
    square: Array
    noise: Array
    df: float = np.inf

    @classmethod
    def normal(cls, mean: Array, variance: Array, noise: float) -> "Predictive":
        return cls(np.ones(1), mean[None], variance[None], np.full((1, 1), noise))

    def measured(self) -> "Predictive":
        """The distribution of a new reading."""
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
        scale = np.maximum(np.sqrt(self.square[:, columns]), 1e-150)
        cdf, pdf = standard((values - self.centre[:, columns]) / scale, self.df)
        return self.weights @ cdf, self.weights @ (pdf / scale)

    def components(self, deviate: float) -> Array:
        """(C, m): where each component is at a deviate of the standard t."""
        return np.asarray(self.centre + np.sqrt(self.square) * deviate)

    def widths(self, deviate: float) -> Array:
        """How fast that changes with the deviate."""
        return np.asarray(np.sqrt(self.square))

    def quantile(self, probability: float) -> Array:
        """By Newton's method, kept between the lowest and highest of the components' quantiles."""
        deviate = float(special.stdtrit(self.df, probability))
        own = self.components(deviate)
        low, high, x = own.min(axis=0), own.max(axis=0), self.weights @ own
        tolerance = 1e-7 * (self.weights @ self.widths(deviate)) + 1e-14 * (high - low)
        active = np.flatnonzero(high - low > tolerance)
        for _ in range(60):
            if not len(active):
                break
            here = x[active]
            cdf, pdf = self.distribution(here, active)
            low[active] = np.where(cdf < probability, here, low[active])
            high[active] = np.where(cdf < probability, high[active], here)
            newton = here - (cdf - probability) / np.maximum(pdf, 1e-300)
            inside = (newton >= low[active]) & (newton <= high[active])
            x[active] = np.where(inside, newton, (low[active] + high[active]) / 2)
            # Newton's error is about the square of its last step.
            active = active[np.abs(x[active] - here) > np.where(inside, 1e3, 1) * tolerance[active]]
        return np.asarray(x)


def standard(z: Array, df: float) -> tuple[Array, Array]:
    """cdf and pdf of a standard t. A table is thirty times as fast as stdtr, and good to 1e-7."""
    z = np.clip(z, -1e12, 1e12)
    if np.isinf(df):
        return special.ndtr(z), np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    table, slopes = _table(df)
    shrink = 1 / (2 + np.abs(z))
    position = (1 + z * shrink) * (_TABLE / 2)
    cell = position.astype(np.intp)
    slope = slopes.take(cell)
    return table.take(cell) + (position - cell) * slope, _TABLE * slope * shrink**2


@lru_cache(maxsize=64)
def _table(df: float) -> tuple[Array, Array]:
    u = np.linspace(-1, 1, _TABLE + 1)[1:-1]
    table = np.concatenate([[0], special.stdtr(df, 2 * u / (1 - np.abs(u))), [1]])
    return table, np.diff(table, append=1)
