"""Traces, determinants and variances from a few solves with random right-hand sides."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import ndimage
from scipy.linalg import eigh_tridiagonal

from bayeskrig.sparse.grid.conjugate import iterate
from bayeskrig.sparse.grid.spline import GridSpline, Spectral
from blackbox.contract import Array

TRACES = ("probing", "hutchinson")
_LANCZOS = 150


def probes(
    shape: tuple[int, ...], count: int, kind: str, rng: np.random.Generator
) -> Iterator[Array]:
    """Vectors v such that Σ v'Sv is an unbiased estimate of tr S.

    Hutchinson's (1990) have a random sign at every pixel. Probing vectors share the pixels out, so
    that those of one vector lie far apart, where S ties them little.
    """
    if kind == "hutchinson":
        for _ in range(count):
            yield rng.choice([-1.0, 1.0], shape) / np.sqrt(count)
        return
    colours = (
        sum(
            step * index
            for step, index in zip(
                _steps(shape, count), np.indices(shape, sparse=True), strict=True
            )
        )
        % count
    )
    signs = rng.choice([-1.0, 1.0], shape)
    for colour in range(count):
        yield signs * (colours == colour)


def _steps(shape: tuple[int, ...], count: int) -> tuple[int, ...]:
    """The colouring (steps · index) mod count whose nearest two pixels of a colour are furthest."""
    reach = [min(size - 1, int(np.sqrt(count)) + 1) for size in shape]
    offsets = np.indices([2 * r + 1 for r in reach]).reshape(3, -1).T - reach
    offsets, options = (
        offsets[offsets.any(axis=1)],
        np.indices((count, count, 1)).reshape(3, -1).T + np.array([0, 0, 1]),
    )
    distances = np.where(options @ offsets.T % count == 0, (offsets**2).sum(axis=1), np.inf)
    return tuple(options[distances.min(axis=1, initial=np.inf).argmax()].tolist())


def log_determinant(spline: GridSpline, vectors: Iterator[Array]) -> float:
    """log |M| + tr log(M^-½ (W + G²) M^-½), by Lanczos quadrature (Ubaru et al., 2017).

    M is the spectral preconditioner, and the Lanczos matrix comes free with conjugate gradients.
    """
    spectral = Spectral(spline)
    total = spectral.log_determinant
    for vector in vectors:
        steps = []
        for step in iterate(spline, spectral, spectral(vector, 0.5), np.zeros(spline.shape)):
            steps.append(step)
            if len(steps) == _LANCZOS or step.energy < 1e-5 * steps[0].energy:
                break
        if steps:
            lengths, turns = np.array([(step.length, step.turn) for step in steps]).T
            diagonal = 1 / lengths + turns / np.roll(lengths, 1)
            nodes, basis = eigh_tridiagonal(diagonal, np.sqrt(np.abs(turns[1:])) / lengths[:-1])
            total += steps[0].energy * basis[0] ** 2 @ np.log(nodes)
    return float(total)


def variances(
    spline: GridSpline, solve: Callable[[Array], Array], count: int, rng: np.random.Generator
) -> Array:
    """The diagonal of (W + G²)⁻¹, from draws that have it as their covariance.

    Each pixel's variance given the others is known, and only the rest is estimated (Sidén et al.,
    2018). That rest is then averaged with its neighbours' of like weight.
    """
    diagonal, total = spline.diagonal().astype(np.float32), np.zeros(spline.shape, np.float32)
    for _ in range(count):
        b = spline.curvature(rng.standard_normal(spline.shape)).copy()
        b += np.sqrt(spline.weights) * rng.standard_normal(spline.shape, np.float32)
        own = (b / diagonal).astype(np.float32)
        total += np.square(solve(b) - own, dtype=np.float32)
    size = np.where(spline.scales > 0, 3, 1)
    for alike in (spline.weights > 0, spline.weights == 0):
        share = ndimage.uniform_filter(alike.astype(np.float32), size)
        np.divide(ndimage.uniform_filter(total * alike, size), share, out=total, where=alike)
    return np.asarray(total / count + 1 / diagonal)
