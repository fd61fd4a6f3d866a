"""Smoothing splines as kriging: how much to smooth, and the splines of a line, plane or volume.

A spline minimises Σ (y - f)² / d + λ × bending energy, with d each reading's share of the noise.
It is the posterior mean under a prior of scale b, with noise of variance b λ d (Wahba, 1990).
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import special
from scipy.linalg import lu_factor, lu_solve
from scipy.spatial.distance import cdist

from bayeskrig.errors import InputError, TooFewError
from bayeskrig.kriging.data import Readings, Sites, extent
from bayeskrig.kriging.drift import Coefficients, DriftError
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.solvers.choice import MOST_READINGS
from blackbox.contract import Array

Smoothing = float | str
CRITERIA = ("likelihood", "gcv")


def check_splinable(readings: Readings) -> None:
    if len(readings) > MOST_READINGS:
        raise InputError(f"a spline takes {MOST_READINGS:,} readings. Use the method 'spde'.")


class Spline(ABC):
    """`smoothing` is λ, or what chooses it. `scale` is b, and `noise` a typical variance."""

    def __init__(self, readings: Readings, smoothing: Smoothing) -> None:
        check_splinable(readings)
        self.readings, self.shares, self._known = readings, np.ones(len(readings)), None
        if readings.noise is not None and readings.noise.any():
            self._known = float(np.median(readings.noise[readings.noise > 0] ** 2))
            self.shares = np.maximum(readings.noise**2 / self._known, 1e-8)
        elif readings.noise is not None and isinstance(smoothing, str):
            smoothing = 0.0
        self.level = float(readings.values.mean())
        self._values, vectors = self._modes()
        if len(self._values) < 3:
            raise TooFewError(f"{len(readings)} readings are too few for a spline with error bars")
        self._squares = (vectors.T @ ((readings.values - self.level) / np.sqrt(self.shares))) ** 2
        if smoothing == 0 and self._values.min() < 1e-13 * self._values.max():
            raise InputError(
                "readings are too close together to be interpolated exactly: at one place, or too "
                "many in one triangle. Let the spline smooth, or refine the mesh."
            )
        self.smoothing = self._best(smoothing) if isinstance(smoothing, str) else float(smoothing)
        self.df, self.scale = float(len(self._values)), self._scale(self.smoothing)
        if self._known and smoothing == "likelihood":
            self.df, self.scale = np.inf, self._known / self.smoothing
        self.noise = self._known or self.scale * self.smoothing
        if smoothing == "gcv" and not self._known:  # RSS / (n - tr S)
            self.noise = self.gcv(self.smoothing) * (1 - self.effective_df / len(readings))

    @abstractmethod
    def _modes(self) -> tuple[Array, Array]:
        """The prior's variances (k,) along orthonormal contrasts (n, k) of the readings over √d."""

    @abstractmethod
    def _moments(self, points: Array) -> tuple[Array, Array]:
        """The mean less the `level`, and the variance over b."""

    @abstractmethod
    def errors(self, points: Array, rng: np.random.Generator, count: int) -> Array:
        """Joint draws (count, m) of the error, over √b."""

    def predict(self, sites: Sites) -> Predictive:
        mean, variance = self._moments(sites.points)
        square, noise = self.scale * np.maximum(variance, 0), np.full((1, 1), self.noise)
        return Predictive(np.ones(1), (self.level + mean)[None], square[None], noise, self.df)

    def _scale(self, smoothing: float) -> float:
        return float(np.mean(self._squares / (self._values + smoothing)))

    def gcv(self, smoothing: float) -> float:
        """n RSS / (n - tr S)²."""
        inverse = 1 / (self._values + smoothing)
        return float(len(self.readings) * (self._squares @ inverse**2) / inverse.sum() ** 2)

    @property
    def effective_df(self) -> float:
        return len(self.readings) - float(np.sum(self.smoothing / (self._values + self.smoothing)))

    def _deviance(self, smoothing: float) -> float:
        found = max(self._scale(smoothing), 1e-300)
        scale = self._known / smoothing if self._known else found
        return float(np.log(self._values + smoothing).mean() + np.log(scale) + found / scale)

    def _best(self, criterion: str) -> float:
        badness, top = self.gcv if criterion == "gcv" else self._deviance, self._values.max()
        logs = np.linspace(
            np.log(max(self._values.min(), 1e-10 * top) / 1e4), np.log(1e4 * top), 80
        )
        for _ in range(5):
            best = int(np.argmin([badness(value) for value in np.exp(logs)]))
            found, around = logs[best], logs[max(best - 1, 0) : best + 2]
            logs = np.linspace(around[0], around[-1], 21)
        return float(np.exp(found))


class FlatSpline(Spline):
    """The natural cubic spline on a line, and the thin-plate spline in a plane or a volume."""

    @cached_property
    def _frame(self) -> tuple[Array, float]:
        points = self.readings.sites.points
        return points.mean(axis=0), extent(points) or 1.0

    def _design(self, points: Array) -> Array:
        return np.column_stack([np.ones(len(points)), (points - self._frame[0]) / self._frame[1]])

    def _kernel(self, a: Array, b: Array) -> Array:
        """The fundamental solution of Δ². In the plane, r² log(unit) is dropped, to no effect."""
        r, dimensions = cdist(a, b), a.shape[1]
        if dimensions == 2:
            return np.asarray(special.xlogy(r**2, r / self._frame[1]) / (8 * np.pi))
        return np.asarray(r**3 / 12 if dimensions == 1 else -r / (8 * np.pi))

    def _modes(self) -> tuple[Array, Array]:
        points, root = self.readings.sites.points, np.sqrt(self.shares)[:, None]
        try:
            Coefficients.free(self._design(points), self.readings.values)
        except DriftError:
            raise TooFewError(
                "a spline needs sites that span every axis. For sites on a surface, give its mesh."
            ) from None
        free = np.linalg.qr(self._design(points) / root, "complete")[0][:, points.shape[1] + 1 :]
        values, vectors = np.linalg.eigh(
            (free / root).T @ self._kernel(points, points) @ (free / root)
        )
        return np.maximum(values, 0), free @ vectors

    @cached_property
    def _system(self) -> tuple[tuple[Array, Array], float, Array]:
        """The bordered matrix, factored; the size that its border is scaled to; and the weights."""
        points = self.readings.sites.points
        kernel, design = self._kernel(points, points), self._design(points)
        size, terms = float(np.abs(kernel).max()) + self.smoothing, design.shape[1]
        kernel += np.diag(self.smoothing * self.shares)
        factors = lu_factor(
            np.block([[kernel, size * design], [size * design.T, np.zeros((terms, terms))]])
        )
        return (
            factors,
            size,
            lu_solve(factors, np.pad(self.readings.values - self.level, (0, terms))),
        )

    def _cross(self, points: Array) -> Array:
        kernel = self._kernel(points, self.readings.sites.points)
        return np.hstack([kernel, self._system[1] * self._design(points)])

    def _moments(self, points: Array) -> tuple[Array, Array]:
        cross, (factors, _, weights) = self._cross(points), self._system
        return cross @ weights, -np.einsum("mk,km->m", cross, lu_solve(factors, cross.T))

    def errors(self, points: Array, rng: np.random.Generator, count: int) -> Array:
        cross = self._cross(points)
        covariance = self._kernel(points, points) - cross @ lu_solve(self._system[0], cross.T)
        root = np.linalg.cholesky(covariance + 1e-8 * self._system[1] * np.eye(len(points)))
        return np.asarray(rng.standard_normal((count, len(points))) @ root.T)

    def derivative(self, x: Array, order: int) -> Array:
        """The first or second, on a line."""
        offsets, weights = x[:, None] - self.readings.sites.points[:, 0], self._system[2]
        if order == 2:
            return np.asarray(np.abs(offsets) / 2 @ weights[:-2])
        slope = weights[-1] * self._system[1] / self._frame[1]
        return np.asarray(offsets * np.abs(offsets) / 4 @ weights[:-2] + slope)
