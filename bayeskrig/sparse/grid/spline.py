"""The equations (W + G²) x = W y of a smoothing spline, and their spectral preconditioner."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import fft

from bayeskrig.sparse.grid import kernels
from blackbox.contract import Array


class GridSpline:
    """On `weights` of three dimensions. G = -Σ length² × the second difference along each axis.

    An axis that `wraps` is periodic. At the ends of the others the slope is zero.
    """

    def __init__(
        self, weights: Array, lengths: Sequence[float] | Array, wraps: Sequence[bool] | Array
    ) -> None:
        self.weights, self.shape = np.ascontiguousarray(weights, np.float32), weights.shape
        self.lengths = np.where(np.array(self.shape) > 1, lengths, 0.0)
        self.scales, self.wraps = self.lengths**2, np.array(wraps, bool)
        self.largest = float(4 * self.scales.sum()) ** 2  # of G²'s eigenvalues
        self._rows = self.shape[0] * self.shape[1], weights.size

    @cached_property
    def _bent(self) -> Array:
        return np.empty(self.shape)

    def curvature(self, x: Array) -> Array:
        """G x, in an array that the next call overwrites."""
        kernels.shared(kernels.curvature, *self._rows, x, self.scales, self.wraps, self._bent)
        return self._bent

    def _finish(self, x: Array, b: Array, out: Array, step: float) -> Array:
        given = self.curvature(x), self.scales, self.wraps, self.weights, x, b, out
        kernels.shared(kernels.finish, *self._rows, *given, step, self.largest + 1e-300)
        return out

    def times(self, x: Array, out: Array | None = None) -> Array:
        return self._finish(x, x, np.empty(self.shape) if out is None else out, 0.0)

    def residual(self, x: Array, b: Array, out: Array) -> Array:
        return self._finish(x, b, out, -1.0)

    def relax(self, x: Array, b: Array, step: float) -> None:
        self._finish(x, b, x, step)

    def diagonal(self) -> Array:
        """That of W + G²."""
        own, beside = [], []
        for size, scale, wraps in zip(self.shape, self.scales, self.wraps, strict=True):
            count = 2.0 - (not wraps) * np.isin(np.arange(size), [0, size - 1])
            own.append(scale * count)
            beside.append(scale**2 * (count if size > 2 else count**2))
        return np.asarray(self.weights + sum(np.ix_(*own)) ** 2 + sum(np.ix_(*beside)))


class Spectral:
    """M = mean(W) + G², which cosines make diagonal, or on periodic axes the Fourier basis."""

    def __init__(self, spline: GridSpline) -> None:
        rough = [axis for axis in range(3) if spline.scales[axis]]
        self._open = [axis for axis in rough if not spline.wraps[axis]]
        self._closed = [axis for axis in rough if spline.wraps[axis]]
        each = zip(spline.shape, spline.scales, spline.wraps, strict=True)
        waves = [s * 4 * np.sin((1 + w) * np.pi / 2 * np.arange(n) / n) ** 2 for n, s, w in each]
        self._values = np.square(sum(np.ix_(*waves)))
        self._values += spline.weights.mean(dtype=float)

    @property
    def log_determinant(self) -> float:
        return float(np.log(self._values).sum())

    @property
    def log_penalty(self) -> tuple[float, int]:
        """The log of the product of G²'s eigenvalues that are not zero, and how many are."""
        own = self._values - self._values.flat[0]
        return float(np.log(own[own > 0]).sum()), int(np.sum(own <= 0))

    def __call__(self, b: Array, power: float = -1.0) -> Array:
        """M^power b."""
        x, values = (
            fft.dctn(b, axes=self._open, norm="ortho", workers=-1) if self._open else b.copy(),
            self._values,
        )
        sizes = [b.shape[axis] for axis in self._closed]
        if sizes:
            x = fft.rfftn(x, axes=self._closed, workers=-1)
            values = values[tuple(map(slice, x.shape))]
        x /= values if power == -1 else values**-power
        if sizes:
            x = fft.irfftn(x, sizes, axes=self._closed, workers=-1)
        if self._open:
            x = fft.idctn(x, axes=self._open, norm="ortho", overwrite_x=True, workers=-1)
        return np.ascontiguousarray(x)
