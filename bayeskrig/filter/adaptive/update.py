"""Bayesian kriging with the forecast as its prior."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtrtri

from bayeskrig.filter.adaptive.fields import Kernels, Parts
from bayeskrig.filter.adaptive.settings import Settings
from blackbox.contract import Array

_ROUNDING = 1e-11  # the least noise variance, as a share of the forecast's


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
    count, diagonal = len(values), np.arange(len(values))
    # Bordering the covariance with the residual makes one batched Cholesky do the solve as well.
    bordered = np.zeros((len(settings), count + 1, count + 1))
    bordered[:, :-1, :-1] = kernels.covariance(parts, parts, settings)
    bordered[:, :-1, :-1] += parts.features @ parts.features.mT
    noise.add_to(bordered[:, :-1, :-1], parts)
    bordered[:, -1, :-1], bordered[:, -1, -1] = values - parts.mean, 1e300
    factor = np.linalg.cholesky(bordered)
    distance = (factor[:, -1, :-1] ** 2).sum(axis=1)
    log_determinant = 2 * np.log(factor[:, diagonal, diagonal]).sum(axis=1)
    return np.asarray(-(distance + log_determinant + count * np.log(2 * np.pi)) / 2)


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
        factors = np.linalg.cholesky(self.covariance)
        self.whiten = np.array([dtrtri(factor, lower=True)[0] for factor in factors])
        self.features = self.whiten @ parts.features
        residual = self.whiten @ (values - parts.mean)[..., None]
        count = self.features.shape[-1]
        prior = np.broadcast_to(np.eye(count), (len(settings), count, count))
        orthogonal, triangle = np.linalg.qr(np.concatenate([self.features, prior], axis=1))
        self.root = np.linalg.inv(triangle)
        self.weights = (self.root @ orthogonal[:, : len(values)].mT @ residual)[..., 0]
        self.residual = residual[..., 0] - (self.features @ self.weights[..., None])[..., 0]

    def apply(self, parts: Parts) -> tuple[Array, Array, Array]:
        """At other points: the mean (J, n), what the features' uncertainty adds per unit normal
        (J, n, q), and the covariance with the whitened readings (J, n, m)."""
        points, kernels = self._latest
        if not np.array_equal(points, parts.points):  # the nodes are asked about again and again
            kernels = Kernels(parts.points, self.parts.points)
            self._latest = parts.points, kernels
        gain = kernels.covariance(parts, self.parts, self.settings) @ self.whiten.mT
        shift = parts.features @ self.weights[..., None] + gain @ self.residual[..., None]
        return parts.mean + shift[..., 0], (parts.features - gain @ self.features) @ self.root, gain

    def moments(self, parts: Parts) -> tuple[Array, Array]:
        """Mean and variance, each (J, n)."""
        mean, loose, gain = self.apply(parts)
        rest = np.maximum(parts.variance - np.einsum("jnm,jnm->jn", gain, gain), 0)
        return mean, rest + (loose**2).sum(axis=-1)

    def pulls(self, departures: Array, component: Array) -> Array:
        """(m, K): a member's departure anywhere shrinks by the gain times its column.

        This is the square-root update (Andrews, 1968), which needs no noise added to the readings.
        """
        pulls = np.empty(departures.shape)
        for j, (covariance, noise) in enumerate(zip(self.covariance, self.noise, strict=True)):
            own, root = component == j, np.linalg.cholesky(noise)
            inverse = dtrtri(root, lower=True)[0]
            values, vectors = np.linalg.eigh(inverse @ covariance @ inverse.T)
            shrink = 1 / (1 + np.maximum(values, 1)[:, None] ** -0.5)
            projected = shrink * (vectors.T @ (inverse @ departures[:, own]))
            pulls[:, own] = self.whiten[j] @ (root @ (vectors @ projected))
        return pulls
