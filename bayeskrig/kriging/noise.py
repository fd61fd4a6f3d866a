"""The covariance of the readings apart from the field: nugget × D, plus a part that is fixed."""

from dataclasses import dataclass

import numpy as np

from blackbox.contract import Array


@dataclass(frozen=True)
class NoiseShape:
    """D has the `diagonal` (n,), and the `correlation` between two readings of one of `sensors`.

    `fixed` (n,) is a variance that the nugget does not scale, as a share of the field's.
    """

    diagonal: Array
    sensors: Array | None = None
    correlation: float = 0.0
    fixed: Array | None = None

    def matrix(self, index: Array) -> Array:
        """D (..., k, k) on the readings `index` (..., k)."""
        sd, shared = np.sqrt(self.diagonal[index]), np.eye(index.shape[-1])
        if self.sensors is not None:
            same = self.sensors[index][..., :, None] == self.sensors[index][..., None, :]
            shared = self.correlation * same + (1 - self.correlation) * shared
        return np.asarray(sd[..., :, None] * shared * sd[..., None, :])

    def whiten(self, index: Array, array: Array, transposed: bool = False) -> Array:
        """L⁻¹ array, or L⁻ᵀ array, with D = LL' on the readings `index`."""
        if self.sensors is None:
            return np.asarray(array / np.sqrt(self.diagonal[index])[..., None])
        root = np.linalg.cholesky(self.matrix(index))
        return np.asarray(np.linalg.solve(root.mT if transposed else root, array))

    def draw(self, nugget: float, rng: np.random.Generator) -> Array:
        white = rng.standard_normal(len(self.diagonal))
        if self.sensors is not None:
            sensor = np.unique(self.sensors, return_inverse=True)[1]
            bias = rng.standard_normal(sensor.max() + 1)[sensor]
            white = np.sqrt(self.correlation) * bias + np.sqrt(1 - self.correlation) * white
        noise = np.sqrt(nugget * self.diagonal) * white
        if self.fixed is not None:
            noise += np.sqrt(self.fixed) * rng.standard_normal(len(noise))
        return np.asarray(noise)
