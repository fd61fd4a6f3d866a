"""W = R(range) + nugget × D, factored for one nugget. It is ten times as fast as a `Spectrum`."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from bayeskrig.kriging.covariances.base import Covariance
from bayeskrig.kriging.noise import NoiseShape
from bayeskrig.kriging.solvers.spectrum import whitened
from bayeskrig.kriging.solvers.vecchia import Blocks
from blackbox.contract import Array

_PIVOT = 1e-11  # a squared pivot this far below the largest may be rounding error


class Factor:
    """W⁻¹ = U diag(1 / spread) U'. U' takes each reading to its innovation, given the earlier."""

    def __init__(self, blocks: Sequence[Blocks], roots: list[Array], noise: NoiseShape) -> None:
        self._blocks, self._roots, self._noise = blocks, roots, noise
        pairs = zip(blocks, roots, strict=True)
        self._pivots = np.concatenate([r.diagonal(0, 1, 2)[:, b.given :].ravel() for b, r in pairs])
        self.spread = self._pivots**2

    @classmethod
    def attempt(
        cls,
        blocks: Sequence[Blocks],
        covariance: Covariance,
        range: float,
        noise: NoiseShape,
        nugget: float,
    ) -> "Factor | None":
        """None if W is too near to singular."""
        roots = []
        for group in blocks:
            matrices = whitened(group, covariance, range, noise)
            np.einsum("...ii->...i", matrices)[...] += nugget
            try:
                roots.append(np.linalg.cholesky(matrices))
            except np.linalg.LinAlgError:
                return None
        factor = cls(blocks, roots, noise)
        return factor if factor.spread.min() > _PIVOT * factor.spread.max() else None

    @cached_property
    def _inverse(self) -> Array:
        """U', for a single block. Multiplying by it is quicker than solving."""
        return np.asarray(lapack.dtrtri(self._roots[0][0] / self._pivots, lower=1)[0])

    def project(self, columns: Array, spoil: bool = False) -> Array:
        """U' columns. With `spoil`, they may be overwritten."""
        if spoil and len(self._blocks) == 1:
            white = self._noise.whiten(self._blocks[0].index[0], columns)
            return np.asarray(blas.dtrmm(1.0, self._inverse, white, lower=1, overwrite_b=1))
        parts = []
        for group, roots in zip(self._blocks, self._roots, strict=True):
            white = self._noise.whiten(group.index, columns[group.index])
            for root, block in zip(roots, white, strict=True):
                parts.append(lapack.dtrtrs(root.T, block, trans=1)[0][group.given :])
        return np.asarray(np.concatenate(parts) * self._pivots[:, None])
