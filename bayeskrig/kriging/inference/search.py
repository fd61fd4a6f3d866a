"""The posterior of the range and the nugget, by quadrature that follows it."""

from collections.abc import Callable, Sequence

import numpy as np

from bayeskrig.kriging.inference.cells import Slice
from bayeskrig.kriging.inference.landscape import Landscape
from bayeskrig.kriging.inference.quadrature import follow, gauss_rule, log_sum, walk
from bayeskrig.kriging.inference.regression import Regression, regress
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.kriging.priors import Density, Discrete, as_distribution, default_range
from bayeskrig.kriging.solvers.choice import EXACT_SEARCH
from bayeskrig.kriging.solvers.spectrum import Spectrum, Tridiagonal, stable
from bayeskrig.kriging.solvers.vecchia import partition
from bayeskrig.progress import counted
from blackbox.contract import Array

_NUGGETS = (1e-11, 1e5)
_FEW = 200  # readings. More give the range a clear peak, and make each trial of one costly
_VAGUE = 1.2  # sd of the log of the range. Beyond it, three ranges are too few for a map of noise


def integrate(landscapes: Sequence[Landscape]) -> Posterior:
    """The covariances are averaged by their evidence."""
    problem = landscapes[0].problem
    searches: list[_Search] = []
    for own in counted("fitting the covariance", landscapes):
        searches.append(_Search(own, max(searches, key=lambda s: s.log_evidence, default=None)))
    evidence = np.array([search.log_evidence for search in searches])
    shares = np.exp(evidence - log_sum(evidence))
    shares[shares < 1e-3 * shares.max()] = 0
    slices = [
        part
        for search, share in zip(searches, shares / shares.sum(), strict=True)
        if share
        for part in search.slices(share)
    ]
    posterior = Posterior(problem, slices)
    posterior.log_evidence = float(log_sum(evidence) - np.log(len(evidence))) + problem.log_constant
    return posterior


class _Search:
    """The posterior for one covariance family. A `rival` is that of the best so far."""

    def __init__(self, landscape: Landscape, rival: "_Search | None") -> None:
        self.problem, self.solvers = problem, solvers = landscape.problem, landscape.solvers
        self.covariance = covariance = solvers.guide
        prior = as_distribution(problem.model.prior.range)
        self.prior = prior or default_range(problem.extent, covariance.reach)
        both_discrete = isinstance(self.prior, Discrete) and isinstance(problem.nugget, Discrete)
        exact = both_discrete and solvers.dense
        self.blocks = partition(problem.sites, covariance, np.inf) if exact else solvers.blocks
        length = problem.extent / covariance.reach
        window = (length * 1e-3, length * 3e2)
        self.few = len(problem.y) <= _FEW
        if self.few or isinstance(self.prior, Discrete):
            self.ranges, self.log_mass = _scan(self.prior, self._log_likelihood, 1, window, size=18)
        else:
            self.ranges, self.log_mass = self._walked(self.prior, window, rival)
        self.log_evidence = float(log_sum(self.log_mass)[0])

    def _log_likelihood(self, ranges: Array) -> Array:
        return log_sum(self._nuggets(ranges[0])[1])[None]

    def _walked(
        self, prior: Density, window: tuple[float, float], rival: "_Search | None"
    ) -> tuple[Array, Array]:
        density, low, high = _on_logs(prior, self._log_likelihood, window)
        start = float(prior.median())
        if rival is not None:
            peak = rival.ranges[0, rival.log_mass.argmax()]
            start = peak * rival.covariance.reach / self.covariance.reach
        # The ends of a bounded prior are kept just inside it, where it has a density.
        logs, log_mass = walk(
            lambda log: float(density(np.array([[log]]))[0, 0]),
            float(np.log(start)),
            low + 1e-9,
            high - 1e-9,
            -np.inf if rival is None else rival.log_evidence,
        )
        return np.exp(logs), log_mass

    def _nuggets(self, ranges: Array) -> tuple[Array, Array]:
        """For each range, the nuggets that matter and the log of their joint mass with the data."""
        problem = self.problem
        is_one_large_block = len(self.blocks) == 1 and not self.few
        fit_of = self._by_reduction(ranges) if is_one_large_block else self._by_spectra(ranges)

        def log_evidence(nuggets: Array) -> Array:
            return problem.log_evidence(fit_of(nuggets), nuggets)

        return _scan(problem.nugget, log_evidence, len(ranges), _NUGGETS, size=32)

    def _by_spectra(self, ranges: Array) -> Callable[[Array], Regression]:
        """What fits the drift for some nuggets (ranges, V)."""
        problem = self.problem
        values, projections = [], []
        for length in ranges:
            spectrum = Spectrum(self.blocks, self.covariance, length, problem.noise_shape)
            values.append(spectrum.values)
            projections.append(spectrum.project(problem.columns))
        eigenvalues, data = np.array(values), np.array(projections)

        def fit_of(nuggets: Array) -> Regression:
            spread = eigenvalues[:, None] + stable(eigenvalues, nuggets)[..., None]
            flat = problem.coefficients.flat
            return regress(spread, spectrum.signs, data[..., :-1], data[..., -1:], flat)

        return fit_of

    def _by_reduction(self, ranges: Array) -> Callable[[Array], Regression]:
        """The same, for one block."""
        problem = self.problem
        reduced = [
            Tridiagonal(self.blocks[0], self.covariance, own, problem.noise_shape, problem.columns)
            for own in ranges
        ]

        def fit_of(nuggets: Array) -> Regression:
            each = [matrix.products(own) for matrix, own in zip(reduced, nuggets, strict=True)]
            products, logs = (np.array(own) for own in zip(*each, strict=True))
            return Regression.of(products, logs, problem.coefficients.flat)

        return fit_of

    @property
    def _sd_of_log_range(self) -> float:
        mass = np.exp(self.log_mass[0] - self.log_evidence)
        logs = np.log(self.ranges[0])
        return float(np.sqrt(mass @ (logs - mass @ logs) ** 2))

    def slices(self, share: float) -> list[Slice]:
        """The few cells that stand for the whole posterior. Many readings pin it down to fewer."""
        is_exact = len(self.problem.y) <= EXACT_SEARCH
        is_vague = self.few or (is_exact and self._sd_of_log_range > _VAGUE)
        ranges, outer = _rule(self.prior, self.ranges, self.log_mass, 6 if is_vague else 3)
        nuggets, inner = _rule(self.problem.nugget, *self._nuggets(ranges[0]), 4 if is_exact else 2)
        weights = share * outer.T * inner
        cells = list(zip(ranges[0], nuggets, weights, strict=True))
        if not self.solvers.dense:  # the other solvers take one nugget at a time
            cells = [(r, n[[k]], w[[k]]) for r, n, w in cells for k in range(len(n))]
        return [Slice(self.problem, self.solvers, self.covariance, *cell) for cell in cells]


def _scan(
    prior: Density | Discrete,
    log_likelihood: Callable[[Array], Array],
    rows: int,
    window: tuple[float, float],
    size: int,
) -> tuple[Array, Array]:
    """Values (rows, k) of a parameter, and the log of prior mass × likelihood at each."""
    if isinstance(prior, Discrete):
        values = np.tile(prior.values, (rows, 1))
        return values, log_likelihood(values) + np.log(prior.weights)
    log_density, low, high = _on_logs(prior, log_likelihood, window)
    logs, log_mass = follow(log_density, np.full((rows, 1), low), np.full((rows, 1), high), size)
    return np.exp(logs), log_mass


def _on_logs(
    prior: Density, log_likelihood: Callable[[Array], Array], window: tuple[float, float]
) -> tuple[Callable[[Array], Array], float, float]:
    """The log density of the parameter's logarithm, and the ends between which its mass lies."""
    centre, (lowest, highest) = float(prior.median()), prior.support()
    low = max(min(window[0] or np.inf, centre * 1e-3), lowest)
    high = min(max(window[1], centre * 1e2), highest)

    def log_density(log: Array) -> Array:
        log_prior = np.maximum(prior.logpdf(np.exp(log)), -1e250)
        return np.asarray(log_likelihood(np.exp(log)) + log_prior + log)

    return log_density, float(np.log(low)), float(np.log(high))


def _rule(
    prior: Density | Discrete, values: Array, log_mass: Array, order: int
) -> tuple[Array, Array]:
    if isinstance(prior, Discrete):
        return values, np.exp(log_mass - log_sum(log_mass)[:, None])
    nodes, weights = gauss_rule(np.log(values), log_mass, order)
    return np.exp(nodes), weights
