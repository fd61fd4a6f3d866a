"""The posterior of a field: predictions, joint draws and parameter moments."""

from collections.abc import Sequence

import numpy as np

from bayeskrig.errors import warn
from bayeskrig.kriging.blocks import partition
from bayeskrig.kriging.covariance import Covariance
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.predictive import Predictive
from bayeskrig.kriging.problem import Problem
from bayeskrig.kriging.regression import regress
from bayeskrig.kriging.simulation import Simulator
from bayeskrig.kriging.spectrum import Spectrum, stable
from blackbox.contract import Array

_CHUNK = 4096


class Slice:
    """The cells of the quadrature that share one range, and so one eigendecomposition."""

    def __init__(
        self, problem: Problem, covariance: Covariance, range: float, nuggets: Array, weights: Array
    ) -> None:
        self.problem, self.covariance, self.range = problem, covariance, range
        self.nuggets, self.weights = nuggets, weights
        whole = partition(problem.points, covariance, np.inf)
        self.spectrum = Spectrum(whole, covariance, range, problem.noise_shape)
        raised = stable(self.spectrum.values, nuggets)
        if weights[raised > nuggets].sum() > 1e-3:
            warn(
                "the covariance matrix is singular to working precision (repeated sites with no "
                "noise, or a very smooth covariance), so a jitter of 1e-14 of its norm was added"
            )
        self.spread = self.spectrum.values + raised[:, None]
        data = self.spectrum.project(np.column_stack([problem.x, problem.y]))
        self.x, self.y = data[:, :-1], data[:, -1:]
        self.fit = regress(
            self.spread, self.spectrum.signs, self.x, self.y, problem.coefficients.flat
        )
        self.scale = problem.variance_scale(self.fit, nuggets)

    def cross(self, points: Array) -> Array:
        """U'r (n, m), with r the correlations between the readings and the points."""
        distances = self.covariance.distances(self.problem.points, points)
        return self.spectrum.project(self.covariance.correlation(distances / self.range))

    def predict(self, points: Array, x0: Array) -> tuple[Array, Array]:
        """Centre x0'ẽ + r'W⁻¹(y - Xẽ) and squared scale S̃²(1 - r'W⁻¹r + u'Ṽu), each (V, m)."""
        r, precision = self.cross(points), 1 / self.spread
        u = x0.T - (precision[:, None] * self.x.T) @ r
        centre = (precision * self.y.T) @ r + (self.fit.mean * u).sum(axis=1)
        share = 1 - precision @ r**2 + (u * (self.fit.covariance @ u)).sum(axis=1)
        return centre, self.scale[:, None] * np.maximum(share, 0)


class Posterior:
    """A mixture, over cells of (covariance, range, nugget), of conjugate posteriors."""

    def __init__(self, problem: Problem, slices: Sequence[Slice]) -> None:
        self.problem, self.slices, self.df = problem, slices, problem.df
        self.weights = np.concatenate([part.weights for part in slices])
        self.ranges = np.concatenate([np.full(len(part.weights), part.range) for part in slices])
        self.nuggets = np.concatenate([part.nuggets for part in slices])
        self.scales = np.concatenate([part.scale for part in slices])
        origin, basis = problem.coefficients.origin, problem.coefficients.basis
        self.drift_means = origin + np.concatenate([s.fit.mean[..., 0] for s in slices]) @ basis.T
        self.drift_covariances = (
            basis @ np.concatenate([s.fit.covariance for s in slices]) @ basis.T
        )

    def _standard(self, sites: Sites) -> tuple[Array, Array, Array]:
        model, coefficients = self.problem.model, self.problem.coefficients
        design = model.drift.design(sites)
        return model.embed(sites.points), design @ coefficients.basis, design @ coefficients.origin

    def predict(self, sites: Sites) -> Predictive:
        points, x0, base = self._standard(sites)
        centres, squares = zip(*(part.predict(points, x0) for part in self.slices), strict=True)
        centre, noise = base + np.concatenate(centres), (self.scales * self.nuggets)[:, None]
        return Predictive(self.weights, centre, np.concatenate(squares), noise, self.df)

    def draw_cells(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Cells, and a variance σ² for each."""
        cells = rng.choice(len(self.weights), count, p=self.weights)
        factor = self.df / rng.chisquare(self.df, count) if np.isfinite(self.df) else 1
        return cells, self.scales[cells] * factor

    def draw(
        self, sites: Sites, rngs: Sequence[np.random.Generator], simulator: Simulator | None = None
    ) -> tuple[Array, Array]:
        """One map (K, m) from each generator, and the noise sd (K,) that goes with it.

        A map is an unconditional one plus the kriged misfit to the readings. `simulator`, if
        given, must stand on the readings' points followed by the sites'.
        """
        problem, count = self.problem, len(self.problem.y)
        points, x0, base = self._standard(sites)
        simulator = simulator or Simulator(np.vstack([problem.points, points]))
        cells, variances = np.concatenate([self.draw_cells(rng, 1) for rng in rngs], axis=1)
        cells = cells.astype(int)
        maps, first = np.empty((len(rngs), len(points))), 0
        for part in self.slices:
            members = np.flatnonzero((cells >= first) & (cells < first + len(part.weights)))
            if len(members):
                own, sd = cells[members] - first, np.sqrt(variances[members])
                streams = [rngs[k] for k in members.tolist()]
                free = sd * simulator.draw(part.covariance, part.range, streams).T
                pairs = zip(part.nuggets[own], streams, strict=True)
                noise = sd * np.column_stack([problem.noise_shape.draw(*pair) for pair in pairs])
                white = np.array([rng.standard_normal((x0.shape[1], 1)) for rng in streams])
                wobble = np.linalg.cholesky(part.fit.covariance[own]) @ white
                drift = part.fit.mean[own, :, 0].T + sd * wobble[..., 0].T
                simulated = problem.x @ drift + free[:count] + noise
                pull = (part.y - part.spectrum.project(simulated)) / part.spread[own].T
                chunks = np.array_split(points, len(points) // _CHUNK + 1)
                kriged = np.vstack([part.cross(chunk).T @ pull for chunk in chunks])
                maps[members] = base + (x0 @ drift + free[count:] + kriged).T
            first += len(part.weights)
        return maps, np.sqrt(variances * self.nuggets[cells])

    def mean_covariance(self, points: Array) -> Array:
        """The field's prior covariance, averaged over the posterior of its parameters."""
        return np.asarray(
            sum(
                part.weights
                @ part.scale
                * part.covariance.correlation(
                    part.covariance.distances(points, points) / part.range
                )
                for part in self.slices
            )
        )

    def mean_noise(self) -> Array:
        """The same of the readings' noise, with a trace that lets sites coincide."""
        variance = (self.weights * self.scales) @ (self.nuggets + 1e-9)
        return np.asarray(
            variance * self.problem.noise_shape.matrix(np.arange(len(self.problem.y)))
        )

    def variance_moments(self, factor: Array | float = 1.0) -> tuple[float, float]:
        """Mean and variance of σ² × factor; the nuggets as factor give the noise variance's."""
        if self.df <= 2:
            return np.inf, np.inf
        means = self.scales * factor / (1 - 2 / self.df)
        mean = float(self.weights @ means)
        if self.df <= 4:
            return mean, np.inf
        return mean, float(self.weights @ (2 * means**2 / (self.df - 4) + (means - mean) ** 2))

    def drift_moments(self) -> tuple[Array, Array]:
        """Mean and covariance of β."""
        mean = self.weights @ self.drift_means
        offsets = self.drift_means - mean
        between = offsets.T @ (self.weights[:, None] * offsets)
        if self.df <= 2:
            return mean, between + np.inf
        variances = self.weights * self.scales / (1 - 2 / self.df)
        return mean, between + np.tensordot(variances, self.drift_covariances, 1)
