"""Bayesian kriging with the forecast as its prior."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsv
from scipy.linalg.lapack import dtrtri

from bayeskrig.kriging.solvers.cholesky import cholesky, factor_in_place
from bayeskrig.methods.adaptive.fields import Kernels, Parts
from bayeskrig.methods.adaptive.hyperparameters.settings import Settings
from blackbox.contract import Array

_ROUNDING = 1e-11  # the least noise variance, as a share of the forecast's
_STRIP = 128  # rows of a triangle that are multiplied at a time, without the zeros beyond them


@dataclass(frozen=True)
class Noise:
    """Variances (N, m) with their `correlation` (m, m), if any; and the stand-ins' `extra` (m,)."""

    variance: Array
    correlation: Array | None
    extra: Array

    def add_to(self, matrices: Array, parts: Parts) -> None:
        each = np.arange(len(self.extra))
        variance = np.maximum(self.variance, _ROUNDING * parts.total_variance + 1e-200)
        matrices[:, each, each] += variance + self.extra
        if self.correlation is not None:
            sd = np.sqrt(variance)
            matrices += sd[:, :, None] * (self.correlation - np.eye(len(each))) * sd[:, None]


def log_likelihood(
    parts: Parts, kernels: Kernels, settings: Settings, values: Array, noise: Noise
) -> Array:
    """The log density of the values under each setting."""
    matrices, white = kernels.covariance(parts, parts, settings), values - parts.mean
    noise.add_to(matrices, parts)
    for matrix, features, residual in zip(matrices.mT, parts.features, white, strict=True):
        dsyrk(1.0, features.T, 1.0, matrix, trans=1, lower=1, overwrite_c=1)
        factor_in_place(matrix)
        residual[:] = dtrsv(matrix, residual, lower=1)
    distance, log_determinant = (white**2).sum(axis=1), 2 * np.log(matrices.diagonal(0, 1, 2))
    return np.asarray(-(distance + (log_determinant + np.log(2 * np.pi)).sum(axis=1)) / 2)


class Update:
    """The readings, taken in under each of J settings.

    With C = LL' the covariance apart from the features W, everything is kept multiplied by L⁻¹.
    The features' weights then have mean `weights` (J, q) and covariance `root` `root`'.
    """

    def __init__(
        self, parts: Parts, kernels: Kernels, settings: Settings, values: Array, noise: Noise
    ) -> None:
        self.parts, self.settings, self._latest = parts, settings, (parts.points, kernels)
        self.noise = np.zeros((len(settings), len(values), len(values)))
        noise.add_to(self.noise, parts)
        self.covariance = kernels.covariance(parts, parts, settings) + self.noise
        factors = cholesky(self.covariance)
        self.whiten = np.array([dtrtri(factor, lower=True)[0] for factor in factors])
        self.features = self.whiten @ parts.features
        residual = self.whiten @ (values - parts.mean)[..., None]
        count = self.features.shape[-1]
        prior = np.broadcast_to(np.eye(count), (len(settings), count, count))
        orthogonal, triangle = np.linalg.qr(np.concatenate([self.features, prior], axis=1))
        self.root = np.linalg.inv(triangle)
        self.weights = (self.root @ orthogonal[:, : len(values)].mT @ residual)[..., 0]
        self.residual = residual[..., 0] - (self.features @ self.weights[..., None])[..., 0]
        whitened = np.concatenate([self.residual[..., None], self.features], axis=-1)
        self._solved = self.whiten.mT @ whitened

    def apply(self, parts: Parts) -> tuple[Array, Array, Array]:
        """At other points: the mean (J, n), what the features' uncertainty adds per unit normal
        (J, n, q), and the covariance with the readings (J, n, m)."""
        points, kernels = self._latest
        if not np.array_equal(points, parts.points):  # the nodes are asked about again and again
            kernels = Kernels(parts.points, self.parts.points)
            self._latest = parts.points, kernels
        cross = kernels.covariance(parts, self.parts, self.settings)
        kriged = cross @ self._solved
        mean = parts.mean + (parts.features @ self.weights[..., None] + kriged[..., :1])[..., 0]
        return mean, (parts.features - kriged[..., 1:]) @ self.root, cross

    def moments(self, parts: Parts) -> tuple[Array, Array]:
        """Mean and variance, each (J, n)."""
        mean, loose, cross = self.apply(parts)
        explained = np.zeros(mean.shape)
        for start in range(0, cross.shape[-1], _STRIP):
            stop = start + _STRIP
            gain = cross[..., :stop] @ self.whiten[:, start:stop, :stop].mT
            explained += np.einsum("jnm,jnm->jn", gain, gain)
        return mean, np.maximum(parts.variance - explained, 0) + (loose**2).sum(axis=-1)

    def pulls(self, departures: Array, component: Array) -> Array:
        """(m, K): a member's departure anywhere shrinks by `apply`'s covariance times its column.

        This is the square-root update (Andrews, 1968), which needs no noise added to the readings.
        """
        pulls = np.empty(departures.shape)
        for j, (covariance, noise) in enumerate(zip(self.covariance, self.noise, strict=True)):
            own, root = component == j, np.linalg.cholesky(noise)
            inverse = dtrtri(root, lower=True)[0]
            values, vectors = np.linalg.eigh(inverse @ covariance @ inverse.T)
            shrink = 1 / (1 + np.maximum(values, 1)[:, None] ** -0.5)
            projected = shrink * (vectors.T @ (inverse @ departures[:, own]))
            pulls[:, own] = self.whiten[j].T @ (self.whiten[j] @ (root @ (vectors @ projected)))
        return pulls
