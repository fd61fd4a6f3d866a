"""Draws of a posterior's parameters, as ArviZ lays them out, and its evidence."""

import numpy as np

from bayeskrig.kriging.inference.landscape import Landscape
from bayeskrig.kriging.inference.mcmc import by_name
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.kriging.solvers.choice import EXACT_SEARCH
from blackbox.contract import Array


def parameter_draws(posterior: Posterior, rng: np.random.Generator, count: int) -> dict[str, Array]:
    """(chains, count / chains) of the range, nugget, variance, noise and all else that is inferred.

    MCMC has a chain for each ensemble. About a mode, the draws are of Laplace's approximation.
    """
    draws = _draws(posterior, rng, count)
    return draws | {"noise": np.sqrt(draws["variance"] * draws["nugget"])}


def _draws(posterior: Posterior, rng: np.random.Generator, count: int) -> dict[str, Array]:
    landscape, peak, chains = posterior.landscape, posterior.peak, posterior.chains
    if landscape is None or peak is None:
        cells, variances = posterior.draw_cells(rng, count)
        named = {name: np.full(count, value) for name, value in posterior.found.items()}
        named |= {"range": posterior.ranges[cells], "nugget": posterior.nuggets[cells]}
        return {name: values[None] for name, values in (named | {"variance": variances}).items()}
    if chains is None:
        vectors, centre = peak.draw(rng, count, heavy=False)[None], peak.centre
        level, slopes = np.log(posterior.scales[0]), peak.scale
        if slopes is None:
            ends = [_log_scale(landscape, centre + step) for step in 1e-3 * np.eye(len(centre))]
            slopes = (np.array(ends) - _log_scale(landscape, centre)) / 1e-3
        logs = level + (vectors - centre) @ slopes
    else:
        vectors = chains.thinned(count // len(chains.vectors))
        logs = np.array([[_log_scale(landscape, vector) for vector in own] for own in vectors])
    df, fixed = posterior.df, {"range": posterior.ranges[0], "nugget": posterior.nuggets[0]}
    variances = np.exp(logs) * (df / rng.chisquare(df, logs.shape) if np.isfinite(df) else 1)
    named = {name: np.full(logs.shape, value) for name, value in fixed.items()}
    return named | by_name(landscape, vectors) | {"variance": variances}


def _log_scale(landscape: Landscape, vector: Array) -> float:
    cell = landscape.cell(vector)
    problem, fit, _ = landscape.regression(cell)
    return float(np.log(problem.variance_scale(fit, np.array([cell.nugget]))[0]))


def log_evidence(posterior: Posterior) -> float | None:
    """log p(readings | model), on the transformed scale. A likelihood fit has none."""
    landscape, peak = posterior.landscape, posterior.peak
    if landscape is None:
        return posterior.log_evidence
    if peak is None:
        return landscape(np.zeros(0))
    few = len(posterior.problem.y) <= EXACT_SEARCH and not landscape.solvers.differentiable
    sampled = posterior.chains is not None or few
    return peak.log_evidence(landscape, 1000 * sampled)
