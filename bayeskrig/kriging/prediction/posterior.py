"""The posterior of a field: predictions, joint draws and parameter moments."""

from collections.abc import Sequence

import numpy as np

from bayeskrig.kriging.boxcox import Warped
from bayeskrig.kriging.covariances.base import Covariance, Pairs, Targets
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.inference.cells import Slice
from bayeskrig.kriging.inference.landscape import Landscape
from bayeskrig.kriging.inference.mcmc import Chains
from bayeskrig.kriging.inference.mode import Peak
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.prediction.simulation import Simulator
from bayeskrig.kriging.problem import Problem
from bayeskrig.kriging.solvers.solution import Differentiable
from blackbox.contract import Array

_CHUNK = 4096


class Posterior:
    """A mixture, over cells of (covariance, range, nugget), of conjugate posteriors.

    If the cells were found on a `landscape`, `peak` sums it up, and `chains` are MCMC's draws.
    `rivals` has the log evidence of each covariance from which one was chosen.
    """

    log_evidence: float | None = None
    log_likelihood: float | None = None

    def __init__(
        self,
        problem: Problem,
        slices: Sequence[Slice],
        landscape: Landscape | None = None,
        peak: Peak | None = None,
        chains: Chains | None = None,
    ) -> None:
        self.problem, self.slices, self.df = problem, slices, slices[0].problem.df
        self.landscape, self.peak, self.chains = landscape, peak, chains
        self.found: dict[str, float] = {}  # the estimates of a likelihood fit
        self.rivals: dict[Covariance, float] = {}
        # Only slices of one cell have an exponent.
        self.exponents = np.array([[part.problem.exponent or 0.0] for part in slices])
        self.weights = np.concatenate([part.weights for part in slices])
        self.ranges = np.concatenate([np.full(len(part.weights), part.range) for part in slices])
        self.nuggets = np.concatenate([part.nuggets for part in slices])
        self.scales = np.concatenate([part.scale for part in slices])
        origin, basis = problem.coefficients.origin, problem.coefficients.basis
        self.drift_means = origin + np.concatenate([s.fit.mean[..., 0] for s in slices]) @ basis.T
        self.drift_covariances = (
            basis @ np.concatenate([s.fit.covariance for s in slices]) @ basis.T
        )

    def _standard(self, sites: Sites, weights: Array | None = None) -> tuple[Targets, Array, Array]:
        model, coefficients = self.problem.model, self.problem.coefficients
        design = Targets(sites, weights).each(model.drift.design)
        targets = Targets(model.locate(sites), weights)
        return targets, design @ coefficients.basis, design @ coefficients.origin

    def predict(self, sites: Sites, weights: Array | None = None) -> Predictive:
        """At sites (m,), or of sums over sites (m, k) with `weights` (k,)."""
        targets, x0, base = self._standard(sites, weights)
        centres, squares = zip(*(part.predict(targets, x0) for part in self.slices), strict=True)
        noise = (self.scales * self.nuggets)[:, None]
        square = np.concatenate(squares)
        if sites.doubts is not None and weights is None and self.problem.model.drift.external:
            last = self.drift_means.shape[1] - 2 * len(self.problem.model.drift.cycles)
            slopes = self.drift_means[:, last - sites.doubts.shape[1] : last]
            square = square + slopes**2 @ sites.doubts.T
        return self.mixture(base + np.concatenate(centres), square, noise)

    def mixture(self, centre: Array, square: Array, noise: Array) -> Predictive:
        parts = self.weights, centre, square, noise, self.df
        warp = self.problem.warp
        if warp is None:
            return Predictive(*parts, heavy_tails=self.problem.model.heavy_tails)
        return Warped(*parts, warp, self.exponents)

    def draw_cells(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Cells, and a variance σ² for each."""
        cells = rng.choice(len(self.weights), count, p=self.weights)
        factor = self.df / rng.chisquare(self.df, count) if np.isfinite(self.df) else 1
        return cells, self.scales[cells] * factor

    def draw(
        self,
        sites: Sites,
        rngs: Sequence[np.random.Generator],
        simulator: Simulator | None = None,
        noisy: bool = False,
    ) -> tuple[Array, Array]:
        """One map (K, m) from each generator, and the noise sd (K,), which a `noisy` map includes.

        A map is an unconditional one plus the kriged misfit to the readings. `simulator`, if
        given, must stand on the readings' points followed by the sites'.
        """
        problem, count = self.problem, len(self.problem.y)
        targets, x0, base = self._standard(sites)
        simulator = simulator or Simulator(problem.sites.then(targets.sites))
        guide = None
        if self.landscape and not self.landscape.covariance.timed:
            guide = self.landscape.cell(np.zeros(0)).covariance
        cells, variances = np.concatenate([self.draw_cells(rng, 1) for rng in rngs], axis=1)
        cells = cells.astype(int)
        maps, first = np.empty((len(rngs), len(targets))), 0
        for part in self.slices:
            members = np.flatnonzero((cells >= first) & (cells < first + len(part.weights)))
            if len(members):
                own, sd = cells[members] - first, np.sqrt(variances[members])
                streams = [rngs[k] for k in members.tolist()]
                if isinstance(part.solution, Differentiable):
                    drift = _drifts(part, own, sd, streams)
                    estimates = part.solution.krige(targets)[0][0]
                    rest = estimates[-1, :, None] - estimates[:-1].T @ drift
                    rest += sd * part.solution.errors(targets, streams)
                else:
                    free = sd * simulator.draw(part.covariance, part.range, streams, guide).T
                    pairs = zip(part.nuggets[own], streams, strict=True)
                    noise = sd * np.column_stack([part.problem.noise_shape.draw(*p) for p in pairs])
                    drift = _drifts(part, own, sd, streams)
                    simulated = problem.x @ drift + free[:count] + noise
                    misfit = part.solution.given(part.problem.y[:, None] - simulated)
                    chunks = (
                        targets[i : i + _CHUNK] for i in range(0, max(len(targets), 1), _CHUNK)
                    )
                    each = (misfit.krige(chunk)[0][own, np.arange(len(own))] for chunk in chunks)
                    rest = free[count:] + np.hstack(list(each)).T
                maps[members] = base + (x0 @ drift + rest).T
            first += len(part.weights)
        noise_sd = np.sqrt(variances * self.nuggets[cells])
        if noisy:
            maps += noise_sd[:, None] * np.array([rng.standard_normal(len(sites)) for rng in rngs])
        if problem.warp is not None:
            maps = problem.warp.inverse(maps, self.exponents[cells])
        return maps, noise_sd

    def mean_covariance(self, sites: Sites) -> Array:
        """The field's prior covariance at located sites, averaged over its parameters."""
        pairs = Pairs(sites, sites)
        return np.asarray(
            sum(s.weights @ s.scale * s.covariance.at(pairs, s.range) for s in self.slices)
        )

    def mean_noise(self) -> Array:
        """The same of the readings' noise, with a trace that lets sites coincide."""
        rows, total = np.arange(len(self.problem.y)), np.zeros(())
        for part in self.slices:
            shares = part.weights * part.scale
            nugget = shares @ part.nuggets / (shares.sum() or 1) + 1e-9
            total = total + shares.sum() * part.problem.noise_shape.covariance(rows, nugget)
        return total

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


def _drifts(part: Slice, cells: Array, sd: Array, rngs: Sequence[np.random.Generator]) -> Array:
    """A draw (p, K) of the drift's coefficients for each of some cells, given its σ."""
    white = np.array([rng.standard_normal((part.fit.mean.shape[1], 1)) for rng in rngs])
    wobble = np.linalg.cholesky(part.fit.covariance[cells]) @ white
    return np.asarray(part.fit.mean[cells, :, 0].T + sd * wobble[..., 0].T)
