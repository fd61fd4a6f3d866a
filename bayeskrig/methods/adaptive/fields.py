"""Uncertain fields: as they are stored, and as Gaussian priors at some places."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeskrig.kriging.covariances.base import Pairs
from bayeskrig.kriging.covariances.families import Family, Matern
from bayeskrig.kriging.data import Sites
from bayeskrig.methods.adaptive.hyperparameters.settings import Settings
from blackbox.contract import Array

_TAPER = Matern(2.5)


@dataclass(frozen=True)
class Field:
    """mean (n,) + slopes (n, U) z + one of K equally likely departures, `spread` (n, K).

    z ~ N(0, I) is the standardised error of the learned coefficients. Keeping their effect out of
    the ensemble keeps it free of sampling noise.
    """

    mean: Array
    slopes: Array
    spread: Array

    @classmethod
    def known(cls, mean: Array, coefficients: int, members: int) -> "Field":
        return cls(mean, np.zeros((len(mean), coefficients)), np.zeros((len(mean), members)))

    def packed(self) -> Array:
        return np.column_stack([self.mean, self.slopes, self.spread])

    @classmethod
    def unpacked(cls, columns: Array, coefficients: int) -> "Field":
        return cls(columns[:, 0], columns[:, 1 : 1 + coefficients], columns[:, 1 + coefficients :])

    def __getitem__(self, rows: slice) -> "Field":
        return Field(self.mean[rows], self.slopes[rows], self.spread[rows])

    def scaled(self, factor: float) -> "Field":
        return Field(factor * self.mean, factor * self.slopes, factor * self.spread)

    def read(self, matrix: Array) -> "Field":
        return Field(matrix @ self.mean, matrix @ self.slopes, matrix @ self.spread)

    @property
    def variance(self) -> Array:
        return np.asarray((self.slopes**2).sum(axis=1) + self.spread.var(axis=1, ddof=1))


@dataclass(frozen=True)
class Parts:
    """For each of N settings, a Gaussian at m points as the sum of three independent parts.

    mean (N, m) + features (N, m, q) N(0, I)
                + an ensemble, `spread` (N, m, K)
                + amplitude (N, m) × a Matérn field

    A small ensemble's correlations are noisy. They are tapered, and only a share of the
    ensemble's variance, the credit, keeps them. The rest takes the Matérn's correlations, which
    is what `smooth` (N, m) stands for: the amplitude, with that rest added.
    """

    points: Array
    mean: Array
    features: Array
    spread: Array
    amplitude: Array
    smooth: Array

    @cached_property
    def variance(self) -> Array:
        """That of the ensemble and the Matérn field."""
        return np.asarray(ensemble_variance(self.spread) + self.amplitude**2)

    @property
    def total_variance(self) -> Array:
        return np.asarray(self.variance + np.einsum("nmq,nmq->nm", self.features, self.features))


def ensemble_variance(spread: Array) -> Array:
    return np.asarray(np.einsum("...k,...k->...", spread, spread) / (spread.shape[-1] - 1))


class Kernels:
    """The correlations between two sets of points, each matrix worked out once."""

    def __init__(self, a: Array, b: Array) -> None:
        self._pairs = Pairs(Sites.at(a), Sites.at(b))
        self._matrices: dict[tuple[Family, float], Array] = {}

    def _matrix(self, family: Family, length: float) -> Array:
        if (family, length) not in self._matrices:
            self._matrices[family, length] = family.at(self._pairs, length)
        return self._matrices[family, length]

    def covariance(self, a: Parts, b: Parts, settings: Settings) -> Array:
        """(N, len(a), len(b)), of the ensemble and the Matérn field."""
        share = settings.credit[:, None, None] / (a.spread.shape[-1] - 1)
        total = a.spread @ (share * b.spread).mT
        smooth, lengths = np.empty(total.shape[1:]), settings.radius / _TAPER.reach
        each = zip(total, a.smooth, b.smooth, settings.kernels, lengths.tolist(), strict=True)
        for matrix, left, right, kernel, length in each:
            matrix *= self._matrix(_TAPER, length)
            np.dot(left[:, None], right[None], out=smooth)  # three times as fast as matmul here
            smooth *= self._matrix(*kernel)
            matrix += smooth
        return np.asarray(total)
