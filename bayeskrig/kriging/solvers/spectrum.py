"""W = R(range) + nugget × D, diagonalised once for every nugget and every data vector."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from bayeskrig.errors import RunError
from bayeskrig.kriging.covariances.base import Covariance
from bayeskrig.kriging.noise import NoiseShape
from bayeskrig.kriging.solvers.vecchia import Blocks
from blackbox.contract import Array

_CONDITION = 1e-14  # an eigenvalue this far below the largest is rounding error


class Spectrum:
    """For one block, W⁻¹ = U diag(1 / (values + nugget)) U'.

    A conditional block is a joint density divided by that of its condition, so its terms enter
    every sum twice, with opposite `signs`.
    """

    def __init__(
        self, blocks: Sequence[Blocks], covariance: Covariance, range: float, noise: NoiseShape
    ) -> None:
        self._parts: list[tuple[Array, Array]] = []
        values, signs = [], []
        for group in blocks:
            scaled = whitened(group, covariance, range, noise)
            for size, sign in ((group.index.shape[1], 1.0), (group.given, -1.0)):
                if size:
                    index = group.index[:, :size]
                    eigenvalues, vectors = np.linalg.eigh(scaled[:, :size, :size])
                    self._parts.append((index, noise.whiten(index, vectors, transposed=True)))
                    values.append(eigenvalues.ravel())
                    signs.append(np.full(eigenvalues.size, sign))
        self.values, self.signs = np.concatenate(values), np.concatenate(signs)

    def project(self, columns: Array, spoil: bool = False) -> Array:
        """U' columns. They are never spoilt."""
        parts = [vectors.mT @ columns[index] for index, vectors in self._parts]
        return np.concatenate(
            [part.reshape(len(part) * part.shape[1], columns.shape[1]) for part in parts]
        )


class Tridiagonal:
    """For one block and a few `columns`. It takes a quarter of the time of a `Spectrum`, and each
    nugget then costs one pass along the diagonal."""

    def __init__(
        self, block: Blocks, covariance: Covariance, range: float, noise: NoiseShape, columns: Array
    ) -> None:
        matrix = whitened(block, covariance, range, noise)[0].T
        room = int(lapack.dsytrd_lwork(len(matrix), lower=1)[0])
        reflectors, diagonal, beside, scales, _ = lapack.dsytrd(matrix, 1, room, overwrite_a=1)
        turned = np.array(noise.whiten(block.index, columns[block.index])[0], order="F")
        turned[1:] = lapack.dormqr("L", "T", reflectors[1:, :-1], scales, turned[1:], room)[0]
        self._diagonal, self._beside, self._turned = diagonal, beside, turned
        self._least = _CONDITION * (diagonal.max() + 2 * np.abs(beside).max())

    def products(self, nuggets: Array) -> tuple[Array, Array]:
        """As a `Solution` gives them. A nugget is raised until the matrix can be factored."""
        products = []
        logs = []
        for nugget in nuggets:
            for jitter in self._least * 10.0 ** np.arange(9):
                diagonal = self._diagonal + max(nugget, jitter)
                pivots, _, solved, failed = lapack.dptsv(diagonal, self._beside, self._turned)
                if not failed:
                    break
            else:
                raise RunError("the covariance is not positive definite on these points")
            products.append(self._turned.T @ solved)
            logs.append(np.log(pivots).sum())
        return np.array(products), np.array(logs)


def whitened(group: Blocks, covariance: Covariance, range: float, noise: NoiseShape) -> Array:
    """L⁻¹ R L⁻ᵀ on each block, with D = LL'. R includes the fixed part of the noise."""
    scaled = covariance.at(group.pairs, range).reshape(len(group.index), -1, group.index.shape[1])
    if noise.fixed is not None:
        scaled += noise.fixed[group.index][..., None] * np.eye(scaled.shape[-1])
    return noise.whiten(group.index, noise.whiten(group.index, scaled).mT)


def stable(values: Array, nuggets: Array) -> Array:
    """The nuggets (..., V), raised where W would be singular to working precision."""
    floor = _CONDITION * values.max(axis=-1, keepdims=True) - values.min(axis=-1, keepdims=True)
    return np.asarray(np.maximum(nuggets, floor))
