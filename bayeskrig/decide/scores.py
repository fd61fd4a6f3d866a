"""How good predictions are, and which sites to hold out to find out."""

import numpy as np

from bayeskrig.kriging.transform import Transform
from blackbox.contract import Array

LEVELS = np.round(np.arange(0.05, 1, 0.1), 2)  # the ends make a 90% interval


def score(mean: Array, quantiles: Array, values: Array, transform: Transform) -> dict[str, float]:
    """`quantiles` (LEVELS, n). CRPS is twice the mean pinball loss, so skew counts as it should."""
    errors, excess = mean - values, values - quantiles
    found = {
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "mae": float(np.mean(np.abs(errors))),
        "crps": float(2 * np.mean(excess * (LEVELS[:, None] - (excess < 0)))),
        "coverage": float(np.mean((quantiles[0] <= values) & (values <= quantiles[-1]))),
    }
    if transform.exponent is None:
        return found
    middle = transform.simulated(quantiles[np.abs(LEVELS - 0.5) < 0.1]).mean(axis=0)
    return found | {
        "median_rmse": float(np.sqrt(np.mean((middle - transform.forward(values)) ** 2)))
    }


def site_folds(sites: Array, folds: int, seed: int) -> Array:
    """A fold for each reading, such that all of a site's readings share one."""
    return np.asarray(np.random.default_rng(seed).permutation(sites.max() + 1)[sites] % folds)
