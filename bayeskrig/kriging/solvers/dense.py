"""The exact solver, for up to a few thousand readings."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import blas

from bayeskrig.errors import warn
from bayeskrig.kriging.covariances.base import Targets
from bayeskrig.kriging.solvers.factor import Factor
from bayeskrig.kriging.solvers.far_field import factored
from bayeskrig.kriging.solvers.solution import Solution
from bayeskrig.kriging.solvers.spectrum import Spectrum, stable
from bayeskrig.kriging.solvers.vecchia import partition
from blackbox.contract import Array

_ELEMENTS = 2_000_000  # of the covariances between readings and targets, at a time
_TOLERANCE = 1e-4  # of a prediction's own sd, and of its own variance
_CHECKED = 16


@dataclass(frozen=True, eq=False)
class Dense(Solution):
    """W⁻¹ = U diag(1 / spread) U', by Cholesky for one nugget and by eigenvectors for several.

    `weights` (V,) say how much each nugget matters, and so whether a jitter on it is reported.
    """

    weights: Array | None = None

    @cached_property
    def basis(self) -> tuple[Factor | Spectrum, Array]:
        """U, and the spread (V, n)."""
        s = self.system
        whole = partition(s.sites, s.covariance, np.inf)
        if len(s.nuggets) == 1:
            factor = Factor.attempt(whole, s.covariance, s.range, s.noise, s.nuggets[0])
            if factor is not None:
                return factor, factor.spread[None]
        spectrum = Spectrum(whole, s.covariance, s.range, s.noise)
        raised = stable(spectrum.values, s.nuggets)
        if (raised > s.nuggets) @ (np.ones(1) if self.weights is None else self.weights) > 1e-3:
            warn(
                "the covariance matrix is singular to working precision (repeated sites with no "
                "noise, or a very smooth covariance), so a jitter of 1e-14 of its norm was added"
            )
        return spectrum, spectrum.values + raised[:, None]

    @cached_property
    def _weighted(self) -> tuple[Array, Array]:
        """U'C (n, q), and C'U / spread (V, q, n)."""
        basis, spread = self.basis
        data = basis.project(self.columns)
        return data, data.T / spread[:, None]

    def products(self) -> tuple[Array, Array]:
        data, weighted = self._weighted
        return weighted @ data, np.log(self.basis[1]).sum(axis=1)

    def krige(self, targets: Targets) -> tuple[Array, Array]:
        s = self.system
        few = factored(s.covariance, s.range, targets, s.sites, len(s.nuggets))
        if few is None:
            return self._exactly(targets)
        basis, spread = self.basis
        projected = basis.project(few.columns, spoil=True)
        estimates = np.empty((len(spread), self.columns.shape[1], len(targets)))
        variance = np.empty((len(spread), len(targets)))
        for k, own in enumerate(spread):
            estimates[k] = self._times(self._times(self._weighted[1][k], projected), few.features)
            gram = self._times(projected.T, projected / own[:, None])
            variance[k] = 1 - np.einsum("km,km->m", self._times(gram, few.features), few.features)
        # A matrix that is nearly singular magnifies the error, so a few targets are checked.
        some = np.linspace(0, len(targets) - 1, _CHECKED).astype(int)
        exact, left = self._exactly(targets[some])
        scales = np.einsum("vqq->vq", self.products()[0]) / len(self.columns)
        squares = (estimates[..., some] - exact) ** 2
        is_close = squares <= _TOLERANCE**2 * scales[..., None] * left[:, None]
        if is_close.all() and (np.abs(variance[:, some] - left) <= _TOLERANCE * left).all():
            return estimates, variance
        return self._exactly(targets)

    def _exactly(self, targets: Targets) -> tuple[Array, Array]:
        (basis, spread), s = self.basis, self.system
        estimates, explained, step = [], [], max(_ELEMENTS // len(s.sites), 1)
        for start in range(0, max(len(targets), 1), step):
            cross = targets[start : start + step].cross(s.covariance, s.range, s.sites)
            r = basis.project(cross.T, spoil=True)
            weighted = self._weighted[1].reshape(-1, len(r))
            estimates.append(
                self._times(weighted, r).reshape(len(spread), self.columns.shape[1], r.shape[1])
            )
            explained.append(self._times(1 / spread, np.square(r, out=r)))
        variance = targets.variance(s.covariance, s.range) - np.concatenate(explained, axis=-1)
        return np.concatenate(estimates, axis=-1), variance

    def _times(self, a: Array, b: Array) -> Array:
        """NumPy and SciPy each have BLAS threads, which spin in the other's way. Keeping to the
        one that the basis uses halves the time."""
        return np.asarray(blas.dgemm(1.0, a, b) if isinstance(self.basis[0], Factor) else a @ b)

    def given(self, columns: Array) -> Self:
        other = super().given(columns)
        vars(other)["basis"] = self.basis
        return other

    def precisions(self) -> Array:
        """W⁻¹ (V, n, n)."""
        basis, spread = self.basis
        root = basis.project(np.eye(len(self.columns)))
        return np.asarray((root.T / spread[:, None]) @ root)
