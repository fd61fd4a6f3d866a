"""The covariance of the readings apart from the field: nugget × D, plus a part that is fixed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from blackbox.contract import Array


@dataclass(frozen=True)
class NoiseShape:
    """D has the `diagonal` (n,), and the `correlation` between two readings of one of `sensors`.

    `fixed` (n,) is a variance that the nugget does not scale, as a share of the field's.
    `correlations` (n, n), if given, are those between all the readings' noise.
    """

    diagonal: Array
    sensors: Array | None = None
    correlation: float = 0.0
    fixed: Array | None = None
    correlations: Array | None = None

    def __getitem__(self, rows: Array) -> "NoiseShape":
        sensors, fixed = (None if a is None else a[rows] for a in (self.sensors, self.fixed))
        full = None if self.correlations is None else self.correlations[np.ix_(rows, rows)]
        return replace(
            self, diagonal=self.diagonal[rows], sensors=sensors, fixed=fixed, correlations=full
        )

    @cached_property
    def independent(self) -> bool:
        return self.sensors is None and self.correlations is None

    @cached_property
    def even(self) -> bool:
        """Whether D is the identity."""
        return self.independent and bool((self.diagonal == 1).all())

    @cached_property
    def log_determinant(self) -> float:
        log = np.log(self.diagonal).sum()
        if self.correlations is not None:
            log += np.linalg.slogdet(self.correlations)[1]
        elif self.sensors is not None:
            others = np.unique(self.sensors, return_counts=True)[1] - 1
            log += np.sum(
                others * np.log1p(-self.correlation) + np.log1p(others * self.correlation)
            )
        return float(log)

    def covariance(self, index: Array, nugget: float) -> Array:
        """nugget × D, and the fixed part, on the readings `index` (..., k)."""
        size, fixed = index.shape[-1], 0 if self.fixed is None else self.fixed[index]
        if not self.independent:
            return np.asarray(
                nugget * self.matrix(index) + np.expand_dims(fixed, -1) * np.eye(size)
            )
        matrix = np.zeros((*index.shape, size))
        np.einsum("...ii->...i", matrix)[...] = nugget * self.diagonal[index] + fixed
        return matrix

    def matrix(self, index: Array) -> Array:
        """D (..., k, k) on the readings `index` (..., k)."""
        sd, shared = np.sqrt(self.diagonal[index]), np.eye(index.shape[-1])
        if self.correlations is not None:
            shared = self.correlations[index[..., :, None], index[..., None, :]]
        elif self.sensors is not None:
            same = self.sensors[index][..., :, None] == self.sensors[index][..., None, :]
            shared = self.correlation * same + (1 - self.correlation) * shared
        return np.asarray(sd[..., :, None] * shared * sd[..., None, :])

    def whiten(self, index: Array, array: Array, transposed: bool = False) -> Array:
        """L⁻¹ array, or L⁻ᵀ array, with D = LL' on the readings `index`."""
        if self.even:
            return array
        if self.independent:
            return np.asarray(array / np.sqrt(self.diagonal[index])[..., None])
        root = np.linalg.cholesky(self.matrix(index))
        return np.asarray(np.linalg.solve(root.mT if transposed else root, array))

    def draw(self, nugget: float, rng: np.random.Generator) -> Array:
        white = rng.standard_normal(len(self.diagonal))
        if self.correlations is not None:
            white = np.linalg.cholesky(self.correlations) @ white
        elif self.sensors is not None:
            sensor = np.unique(self.sensors, return_inverse=True)[1]
            bias = rng.standard_normal(sensor.max() + 1)[sensor]
            white = np.sqrt(self.correlation) * bias + np.sqrt(1 - self.correlation) * white
        noise = np.sqrt(nugget * self.diagonal) * white
        if self.fixed is not None:
            noise += np.sqrt(self.fixed) * rng.standard_normal(len(noise))
        return np.asarray(noise)
