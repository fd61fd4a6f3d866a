"""The posterior of the range and the nugget, by quadrature that follows it."""

from collections.abc import Callable, Sequence

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.kriging.blocks import Blocks, partition
from bayeskrig.kriging.censoring import StandIns, stand_ins
from bayeskrig.kriging.covariance import Covariance
from bayeskrig.kriging.data import Readings
from bayeskrig.kriging.posterior import Posterior, Slice
from bayeskrig.kriging.priors import Density, Discrete, as_distribution, default_range
from bayeskrig.kriging.problem import KrigingModel, Problem
from bayeskrig.kriging.quadrature import follow, gauss_rule, log_sum
from bayeskrig.kriging.regression import regress
from bayeskrig.kriging.spectrum import Spectrum, stable
from blackbox.contract import Array

EXACT_SEARCH = 800  # with more readings, the range and the nugget are found by block Vecchia
_CENSORED_ROUNDS = 4  # of refitting the stand-ins for non-detects, and then the parameters
_NUGGETS = (1e-11, 1e5)


def condition(model: KrigingModel, readings: Readings) -> Posterior:
    """Bayesian kriging: the drift and the variance exactly, the rest by quadrature."""
    posterior = _solve(Problem(model, readings))
    for _ in range(_CENSORED_ROUNDS if readings.below.any() else 0):
        posterior = _solve(Problem(model, readings, *_stand_ins(posterior, readings)))
    return posterior


def _stand_ins(posterior: Posterior, readings: Readings) -> tuple[StandIns, float]:
    """For the non-detects, under the posterior's mean covariance; and its typical σ²."""
    problem, variance = (
        posterior.problem,
        float(np.exp(posterior.weights @ np.log(posterior.scales))),
    )
    covariance = posterior.mean_covariance(problem.points) + posterior.mean_noise()
    # If nothing is detected, a flat prior would let the level fall for ever.
    width = 10 * len(readings) if problem.coefficients.flat else 1
    covariance += width * variance * problem.x @ problem.x.T
    mean = problem.model.drift.design(readings.sites) @ problem.coefficients.origin
    return stand_ins(mean, covariance, readings.values, readings.below), variance


def _solve(problem: Problem) -> Posterior:
    searches = [_Search(problem, covariance) for covariance in problem.model.covariances]
    evidence = np.array([search.log_evidence for search in searches])
    shares = np.exp(evidence - log_sum(evidence))
    shares[shares < 1e-3 * shares.max()] = 0
    slices = [
        part
        for search, share in zip(searches, shares / shares.sum(), strict=True)
        if share
        for part in search.slices(share)
    ]
    return Posterior(problem, slices)


class _Search:
    """The posterior for one covariance family."""

    def __init__(self, problem: Problem, covariance: Covariance) -> None:
        self.problem, self.covariance = problem, covariance
        prior = as_distribution(problem.model.prior.range)
        if prior is None and not problem.extent:
            raise InputError("kriging needs readings from at least two places, or a range prior")
        self.prior = prior or default_range(problem.extent, covariance.reach)
        both_discrete = isinstance(self.prior, Discrete) and isinstance(problem.nugget, Discrete)
        self.blocks: Sequence[Blocks] = partition(
            problem.points, covariance, np.inf if both_discrete else EXACT_SEARCH
        )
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
        problem, columns = self.problem, np.column_stack([self.problem.x, self.problem.y])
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
        return [
            Slice(self.problem, self.covariance, *cell)
            for cell in zip(ranges[0], nuggets, weights, strict=True)
        ]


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
