"""An uncertain field, as the filter carries it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from blackbox.contract import Array


@dataclass(frozen=True)
class Field:
    """mean (n,) + slopes (n, U) z + one of K equally likely departures, `spread` (n, K).

    z ~ N(0, I) is the standardised error of the learned coefficients. Their effect reaches over the
    whole domain, so it is kept out of the ensemble, whose covariance is tapered with distance.
    """

    mean: Array
    slopes: Array
    spread: Array

    @classmethod
    def known(cls, mean: Array, coefficients: int, members: int) -> "Field":
        return cls(mean, np.zeros((len(mean), coefficients)), np.zeros((len(mean), members)))

    @property
    def members(self) -> int:
        return int(self.spread.shape[1])

    @property
    def spread_variance(self) -> Array:
        return np.asarray(np.einsum("nk,nk->n", self.spread, self.spread) / (self.members - 1))

    @property
    def variance(self) -> Array:
        return np.asarray((self.slopes**2).sum(axis=1) + self.spread_variance)

    def mapped(self, linear: Callable[[Array], Array]) -> "Field":
        """After a linear map, such as reading it at some sites."""
        return Field(linear(self.mean), linear(self.slopes), linear(self.spread))

    def plus(self, other: "Field", factor: float = 1.0) -> "Field":
        return Field(
            self.mean + factor * other.mean,
            self.slopes + factor * other.slopes,
            self.spread + factor * other.spread,
        )

    def packed(self) -> Array:
        return np.column_stack([self.mean, self.slopes, self.spread])

    @classmethod
    def unpacked(cls, columns: Array, coefficients: int) -> "Field":
        return cls(columns[:, 0], columns[:, 1 : 1 + coefficients], columns[:, 1 + coefficients :])


def balanced_normals(rng: np.random.Generator, count: int, size: int) -> Array:
    """Normal draws (count, size) whose mean is exactly zero and, if there are enough of them,
    whose covariance is exactly the identity. Data that say nothing then change nothing."""
    if count >= 2 * size:
        half = rng.standard_normal((count // 2, size))
        draws = np.vstack([half, -half, np.zeros((count % 2, size))])
    else:
        draws = rng.standard_normal((count, size))
        draws -= draws.mean(axis=0)
    if count <= size:
        return draws
    return np.asarray(np.linalg.solve(np.linalg.cholesky(draws.T @ draws / count), draws.T).T)


def centred(draws: Array) -> Array:
    """Random additions (n, K) must widen the ensemble without moving its mean."""
    return np.asarray(draws - draws.mean(axis=1, keepdims=True))
