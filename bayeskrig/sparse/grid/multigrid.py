"""A multigrid preconditioner, which carries information across a gap of any size."""

from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csr_array

from bayeskrig.sparse.grid import kernels
from bayeskrig.sparse.grid.spline import GridSpline
from blackbox.contract import Array

_DIRECT = 150  # pixels
_DEGREE = 3


@lru_cache(maxsize=256)
def _tables(fine: int, coarse: int, wraps: bool) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """Indices and shares for interpolating along an axis, and for the transpose, as a mean.

    The interpolation is by quadratic B-splines. A rougher one would itself have curvature.
    """
    position = (np.arange(fine) + 0.5) * coarse / fine - 0.5
    nearest = np.round(position)
    t, index = position - nearest, nearest.astype(int)[:, None] + np.arange(-1, 2)
    index = index % coarse if wraps else np.clip(index, 0, coarse - 1)
    shares = np.column_stack([(0.5 - t) ** 2 / 2, 0.75 - t**2, (0.5 + t) ** 2 / 2])
    entries = index.ravel(), np.repeat(np.arange(fine), 3)
    back = csr_array((shares.ravel() * coarse / fine, entries), (coarse, fine))
    counts = np.diff(back.indptr)
    taps = np.arange(counts.max())
    where = back.indptr[:-1, None] + np.minimum(taps, counts[:, None] - 1)
    down = back.indices[where].astype(np.uint32), back.data[where] * (taps < counts[:, None])
    return (index.astype(np.uint32), shares), down


def _along(x: Array, axis: int, table: tuple[Array, Array], onto: Array | None = None) -> Array:
    shape = (*x.shape[:axis], len(table[0]), *x.shape[axis + 1 :])
    out, outer = np.empty(shape) if onto is None else onto, int(np.prod(shape[:axis]))
    source, target = x.reshape(outer, x.shape[axis], -1), out.reshape(outer, shape[axis], -1)
    rows = outer * shape[axis]
    kernels.shared(
        kernels.resample, rows, out.size, source, *table, target, float(onto is not None)
    )
    return out


class Multigrid:
    """Only the axes with the strongest ties are coarsened, so any anisotropy is handled."""

    def __init__(self, spline: GridSpline) -> None:
        self.spline, self.coarser = spline, None
        self._axes = np.flatnonzero(
            (spline.scales > 0) & (spline.scales >= spline.scales.max() / 2.5)
        )
        # Where the weights outweigh the penalty at every pixel, relaxing is enough.
        self._direct = spline.weights.size <= _DIRECT
        if not self._direct and spline.weights.min() < spline.largest / 4:
            sizes = [(n, -(-n // 2)) for n in spline.shape]
            self._tables = {
                a: _tables(*sizes[a], bool(spline.wraps[a])) for a in self._axes.tolist()
            }
            ratios = [
                coarse / fine if a in self._axes else 1 for a, (fine, coarse) in enumerate(sizes)
            ]
            weights = self._down(spline.weights.astype(float))
            self.coarser = Multigrid(GridSpline(weights, spline.lengths * ratios, spline.wraps))
        # Chebyshev's steps, for the waves that are too short for the coarser grid.
        least = (2 * spline.scales[self._axes].min(initial=np.inf)) ** 2 / (spline.largest or 1)
        least = min(least, 0.25)
        angles = np.pi * (np.arange(_DEGREE) + 0.5) / _DEGREE
        self._steps = (2 / (1 + least + (1 - least) * np.cos(angles))).tolist()

    @property
    def gappy(self) -> bool:
        """Whether there are gaps wider than a few smoothing lengths."""
        level = self
        while level.coarser is not None and level.spline.scales.max() > 0.25:
            level = level.coarser
        return bool(
            level.spline.weights.min() < 0.1 * level.spline.weights.mean()
            or (level is self and level.coarser)
        )

    def _down(self, x: Array) -> Array:
        for axis, (_, table) in self._tables.items():
            x = _along(x, axis, table)
        return x

    @cached_property
    def _inverse(self) -> Array:
        units = np.eye(self.spline.weights.size).reshape(-1, *self.spline.shape)
        matrix = np.array([self.spline.times(unit).ravel() for unit in units])
        return np.linalg.pinv(matrix, 1e-15, hermitian=True)

    def __call__(self, b: Array, x: Array | None = None) -> Array:
        """One W-cycle, from x or from zero."""
        spline = self.spline
        if self._direct:
            return np.asarray(self._inverse @ b.ravel()).reshape(b.shape)
        x = np.zeros(b.shape) if x is None else x
        for step in self._steps:
            spline.relax(x, b, step)
        if self.coarser is not None:
            rest = self._down(spline.residual(x, b, np.empty(b.shape)))
            change = self.coarser(rest)
            if len(self._axes) > 1:
                change = self.coarser(rest, change)
            for axis, (table, _) in reversed(self._tables.items()):
                change = _along(change, axis, table, x if axis == self._axes[0] else None)
        for step in self._steps:
            spline.relax(x, b, step)
        return x
