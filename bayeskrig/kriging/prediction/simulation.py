"""Unconditional draws of a Gaussian field with unit variance."""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy.linalg import solve_triangular

from bayeskrig.errors import RunError, warn
from bayeskrig.kriging.covariances.base import Covariance
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.solvers.cholesky import cholesky
from bayeskrig.kriging.solvers.vecchia import Blocks, partition
from blackbox.contract import Array

EXACT_DRAWS = 1500  # more points are drawn by block Vecchia
_KEPT_BYTES = 200_000_000
ROUNDING = 1e-10  # white variance that every draw carries, so that points may coincide


class Simulator:
    """Draws on one set of points. Its blocks are laid out once, and the latest factors kept."""

    def __init__(self, sites: Sites) -> None:
        self.sites = sites
        self._layouts: dict[Hashable, list[Blocks]] = {}
        self._factors: dict[tuple[Covariance, float], list[Array]] = {}

    def draw(
        self,
        covariance: Covariance,
        range: float,
        rngs: Sequence[np.random.Generator],
        guide: Covariance | None = None,
    ) -> Array:
        """One field (K, points) from each generator. A `guide` lays the blocks out in its stead."""
        guide = guide or covariance
        if guide.geometry not in self._layouts:
            self._layouts[guide.geometry] = partition(self.sites, guide, EXACT_DRAWS, range)
        fields = np.column_stack([rng.standard_normal(len(self.sites)) for rng in rngs])
        layout, key = self._layouts[guide.geometry], (covariance, range)
        shapes = [(*group.index.shape, group.index.shape[1]) for group in layout]
        self._factors[key] = self._factors.pop(key, []) or [
            _cholesky(covariance.at(group.pairs, range).reshape(shape))
            for group, shape in zip(layout, shapes, strict=True)
        ]
        while len(self._factors) > max(_KEPT_BYTES // (8 * np.prod(shapes, axis=1).sum()), 1):
            del self._factors[next(iter(self._factors))]
        for group, factors in zip(layout, self._factors[key], strict=True):
            given = group.given
            for index, factor in zip(group.index, factors, strict=True):
                white = fields[index]
                if given:
                    white[:given] = solve_triangular(
                        factor[:given, :given], white[:given], lower=True, check_finite=False
                    )
                fields[index[given:]] = factor[given:] @ white
        return fields.T

    def draw_each(
        self, kernels: Sequence[tuple[Covariance, float]], rngs: Sequence[np.random.Generator]
    ) -> Array:
        """One field (K, points) from each generator, with a covariance and range of its own."""
        fields = np.empty((len(rngs), len(self.sites)))
        for kernel in dict.fromkeys(kernels):
            members = [k for k, own in enumerate(kernels) if own == kernel]
            fields[members] = self.draw(*kernel, [rngs[k] for k in members])
        return fields


def _cholesky(matrices: Array) -> Array:
    for jitter in (ROUNDING, 1e-8, 1e-6):
        try:
            factors = cholesky(matrices, jitter)
        except np.linalg.LinAlgError:
            continue
        if jitter > ROUNDING:
            warn(f"a jitter of {jitter:g} of the variance was added to draw a very smooth field")
        return factors
    raise RunError("the covariance is not positive definite on these points")
