"""The peak of a density, the Student t that fits it there, and the evidence."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special
from threadpoolctl import ThreadpoolController

from bayeskrig.errors import InputError, RunError, warn
from bayeskrig.kriging.inference.landscape import EDGE, Landscape
from bayeskrig.kriging.inference.newton import Derivatives
from bayeskrig.kriging.inference.quadrature import log_sum
from bayeskrig.progress import stage
from blackbox.contract import Array

LogDensity = Callable[[Array], float]
_DF, _STEP = 5, 0.02
_ROUNDS, _FEW_READINGS = 8, 150
_pools = cache(ThreadpoolController)


def one_thread() -> AbstractContextManager[object]:
    """A search works on small matrices, where BLAS threads cost more than they give."""
    limits: AbstractContextManager[object] = _pools().limit(limits=1)
    return limits


def climb(density: LogDensity, start: Array, tolerance: float = 0.01) -> Array:
    """Uphill, until three steps together gain less than `tolerance` in the log."""
    from scipy.optimize import OptimizeResult, minimize  # slow to import

    if not len(start):
        return start
    level, heights = density(start), []

    def stop(intermediate_result: OptimizeResult) -> None:
        heights.append(intermediate_result.fun)
        search.advance()
        if len(heights) > 3 and heights[-4] - heights[-1] < tolerance:
            raise StopIteration

    # With no bounds, the first step has length 1, however steep the slope.
    with stage("fitting the covariance", 6 + 2 * len(start)) as search:  # its usual steps
        found = minimize(
            lambda u: min(level - density(u), 1e12) if np.abs(u).max() <= EDGE else 1e12,
            start,
            method="L-BFGS-B",
            callback=stop,
            options={"eps": 1e-6, "maxiter": 200, "maxcor": 30, "ftol": 1e-13},
        )
    if found.nit >= 200:
        warn("the search for the covariance's parameters was stopped before it had converged")
    return np.asarray(found.x)


def summit(
    landscape: Landscape, density: LogDensity, tolerance: float = 0.05, start: Array | None = None
) -> Array:
    """From the best of a fixed scatter of points about the priors' centres.

    Stand-ins for non-detects are held during a climb, and then made anew, until they settle: the
    slope is right where they were made. With many readings, the last of them stay held.
    """
    if landscape.stepped:
        raise InputError("a discrete prior has no peak to climb to. Use inference='mcmc'.")
    size, count = landscape.size, len(landscape.problem.y)
    if landscape.censored:
        landscape.held = landscape.stand_ins(
            landscape.cell(np.zeros(size) if start is None else start)
        )
    scatter = 0.8 * np.random.default_rng(0).standard_normal((4 * size + 1, size))
    scatter = scatter if start is None else start[None]
    heights = [density(point) for point in scatter]
    if not np.isfinite(max(heights)):
        raise RunError("the covariance is not positive definite on these points")
    top = scatter[np.argmax(heights)]
    if landscape.solvers.vecchia:
        top = climb(density, top, 1e-3 * count)
        landscape.settle(top)
    top = climb(density, top, tolerance)
    for _ in range(_ROUNDS * landscape.censored):
        landscape.held = landscape.stand_ins(landscape.cell(top))
        before, top = density(top), climb(density, top, tolerance)
        if density(top) < before + tolerance:
            break
    if count <= _FEW_READINGS:
        landscape.held = None
    return top


@dataclass(frozen=True)
class Peak:
    """A Student t about `centre`, whose scale matrix is root root'.

    `scale` is the gradient of the log of σ²'s scale there, if that came with the search.
    """

    centre: Array
    root: Array
    scale: Array | None = None

    @classmethod
    def of(cls, slope: Derivatives) -> "Peak":
        root = np.linalg.inv(np.linalg.cholesky(slope.information)).T
        return cls(slope.vector, root, slope.scale)

    @classmethod
    def at(cls, landscape: Landscape, centre: Array) -> "Peak":
        """From the curvature there. No direction is taken to be wider than a prior can be."""
        size = len(centre)
        rows, columns = np.tril_indices(size, -1)
        single = _STEP * np.eye(size)
        steps = np.vstack([single, single[rows] + single[columns]])
        heights = landscape.at_each(centre + np.vstack([np.zeros(size), steps, -steps]))
        curvature = np.zeros((size, size))
        with np.errstate(invalid="ignore"):
            bends = 2 * heights[0] - heights[1:].reshape(2, -1).sum(axis=0)
            np.fill_diagonal(curvature, bends[:size])
            curvature[rows, columns] = (bends[size:] - bends[rows] - bends[columns]) / 2
        curvature = np.nan_to_num(curvature, posinf=0, neginf=0) / _STEP**2
        values, vectors = np.linalg.eigh(curvature)
        return cls(centre, vectors / np.sqrt(np.maximum(values, 0.16)))

    @classmethod
    def matching(cls, points: Array) -> "Peak":
        values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
        return cls(points.mean(axis=0), vectors * np.sqrt(np.maximum(0.8 * values, 1e-10)))

    def draw(self, rng: np.random.Generator, count: int, heavy: bool = True) -> Array:
        white = rng.standard_normal((count, len(self.centre)))
        if heavy:
            white /= np.sqrt(rng.chisquare(_DF, (count, 1)) / _DF)
        return np.asarray(np.clip(self.centre + white @ self.root.T, -2 * EDGE, 2 * EDGE))

    def log_density(self, points: Array) -> Array:
        size, white = len(self.centre), np.linalg.solve(self.root, (points - self.centre).T)
        level = special.gammaln((_DF + size) / 2) - special.gammaln(_DF / 2)
        level -= size / 2 * np.log(_DF * np.pi) + np.linalg.slogdet(self.root)[1]
        return np.asarray(level - (_DF + size) / 2 * np.log1p((white**2).sum(axis=0) / _DF))

    def log_evidence(self, density: LogDensity, draws: int = 0) -> float:
        """log ∫ exp(density), by Laplace's method, or by importance sampling with some `draws`."""
        if not (draws and len(self.centre)):
            volume = np.linalg.slogdet(self.root)[1] + len(self.centre) / 2 * np.log(2 * np.pi)
            return float(density(self.centre) + volume)
        points = self.draw(np.random.default_rng(0), draws)
        logs = np.array([density(point) for point in points]) - self.log_density(points)
        return float(log_sum(logs) - np.log(draws))
