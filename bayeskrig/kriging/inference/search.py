"""The posterior of the range and the nugget, by quadrature that follows it."""

from collections.abc import Callable, Sequence

import numpy as np

from bayeskrig.kriging.inference.cells import Slice
from bayeskrig.kriging.inference.landscape import Landscape
from bayeskrig.kriging.inference.quadrature import follow, gauss_rule, log_sum
from bayeskrig.kriging.inference.regression import regress
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.kriging.priors import Density, Discrete, as_distribution, default_range
from bayeskrig.kriging.solvers.choice import EXACT_SEARCH
from bayeskrig.kriging.solvers.spectrum import Spectrum, stable
from bayeskrig.kriging.solvers.vecchia import partition
from blackbox.contract import Array

_NUGGETS = (1e-11, 1e5)


def integrate(landscapes: Sequence[Landscape]) -> Posterior:
    """The covariances are averaged by their evidence."""
    problem, searches = landscapes[0].problem, [_Search(own) for own in landscapes]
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
    """The posterior for one covariance family."""

    def __init__(self, landscape: Landscape) -> None:
        self.problem, self.solvers = problem, solvers = landscape.problem, landscape.solvers
        self.covariance = covariance = solvers.guide
        prior = as_distribution(problem.model.prior.range)
        self.prior = prior or default_range(problem.extent, covariance.reach)
        both_discrete = isinstance(self.prior, Discrete) and isinstance(problem.nugget, Discrete)
        exact = both_discrete and solvers.dense
        self.blocks = partition(problem.sites, covariance, np.inf) if exact else solvers.blocks
        length = problem.extent / covariance.reach
        self.ranges, self.log_mass = _scan(
            self.prior,
            lambda ranges: log_sum(self._nuggets(ranges[0])[1])[None],
            rows=1,
            window=(length * 1e-3, length * 3e2),
            size=18,
        )
        self.log_evidence = float(log_sum(self.log_mass)[0])

    def _nuggets(self, ranges: Array) -> tuple[Array, Array]:
        """For each range, the nuggets that matter and the log of their joint mass with the data."""
        problem, columns = self.problem, self.problem.columns
        values, projections = [], []
        for length in ranges:
            spectrum = Spectrum(self.blocks, self.covariance, length, problem.noise_shape)
            values.append(spectrum.values)
            projections.append(spectrum.project(columns))
        eigenvalues, data = np.array(values), np.array(projections)

        def log_evidence(nuggets: Array) -> Array:
            spread = eigenvalues[:, None] + stable(eigenvalues, nuggets)[..., None]
            flat = problem.coefficients.flat
            fit = regress(spread, spectrum.signs, data[..., :-1], data[..., -1:], flat)
            return problem.log_evidence(fit, nuggets)

        return _scan(problem.nugget, log_evidence, len(ranges), _NUGGETS, size=32)

    def slices(self, share: float) -> list[Slice]:
        """The few cells that stand for the whole posterior. Many readings pin it down to fewer."""
        few = len(self.problem.y) <= EXACT_SEARCH
        ranges, outer = _rule(self.prior, self.ranges, self.log_mass, 6 if few else 3)
        nuggets, inner = _rule(self.problem.nugget, *self._nuggets(ranges[0]), 4 if few else 2)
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
    centre, (lowest, highest) = float(prior.median()), prior.support()
    low = max(min(window[0] or np.inf, centre * 1e-3), lowest)
    high = min(max(window[1], centre * 1e2), highest)

    def log_density(log: Array) -> Array:
        log_prior = np.maximum(prior.logpdf(np.exp(log)), -1e250)
        return np.asarray(log_likelihood(np.exp(log)) + log_prior + log)

    ends = (np.full((rows, 1), np.log(end)) for end in (low, high))
    logs, log_mass = follow(log_density, next(ends), next(ends), size)
    return np.exp(logs), log_mass


def _rule(
    prior: Density | Discrete, values: Array, log_mass: Array, order: int
) -> tuple[Array, Array]:
    if isinstance(prior, Discrete):
        return values, np.exp(log_mass - log_sum(log_mass)[:, None])
    nodes, weights = gauss_rule(np.log(values), log_mass, order)
    return np.exp(nodes), weights
