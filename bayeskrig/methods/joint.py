"""Joint draws of a whole map, on the transformed scale."""

from collections.abc import Callable

import numpy as np

from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.methods.state import Joint, Map
from blackbox.contract import Array

Pattern = Callable[[Sites, np.random.Generator, int], Array]


def kriged_draws(posterior: Posterior) -> Joint:
    return lambda sites, rng, count: posterior.draw(sites, rng.spawn(count))[0]


def combinations(columns: Callable[[Sites], Array]) -> Pattern:
    """Random sums of departures (m, k), whose squares add up to a covariance."""

    def pattern(sites: Sites, rng: np.random.Generator, count: int) -> Array:
        departures = columns(sites)
        return np.asarray(rng.standard_normal((count, departures.shape[1])) @ departures.T)

    return pattern


def matched_draws(field: Map, pattern: Pattern) -> Joint:
    """The pattern's correlations with the map's own mean and sd, which are known more exactly."""

    def draw(sites: Sites, rng: np.random.Generator, count: int) -> Array:
        return matched(field, sites, pattern(sites, rng, count))

    return draw


def matched(field: Map, sites: Sites, draws: Array) -> Array:
    draws = (draws - draws.mean(axis=0)) / np.maximum(draws.std(axis=0), 1e-300)
    maps = [field(sites[i : i + 4096]) for i in range(0, len(sites), 4096)]
    mean, variance = np.hstack([[one.mean, one.variance] for one in maps])
    return np.asarray(mean + np.sqrt(variance) * draws)
