"""Whether MCMC has converged, judged on independent ensembles.

The walkers of one ensemble move by one another, so they are not independent chains. Each ensemble
counts as one. Both figures are on ranks, as in Vehtari et al. (2021).
"""

import numpy as np
from scipy import special

from blackbox.contract import Array

MOST_R_HAT, LEAST_ESS = 1.01, 400


def _normal_scores(draws: Array) -> Array:
    _, inverse, counts = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - counts / 2)[inverse.ravel()]
    return np.asarray(special.ndtri(ranks / draws.size).reshape(draws.shape))


def r_hat(draws: Array) -> float:
    """For draws (ensembles, steps, walkers), with each ensemble split into halves in time.

    It is the larger of the figures for the draws, and for their distance from the median.
    """
    half, worst = draws.shape[1] // 2, 1.0
    for values in (draws, np.abs(draws - np.median(draws))):
        scores = _normal_scores(values[:, : 2 * half]).reshape(2 * len(draws), -1)
        within, between = scores.var(axis=1).mean(), scores.mean(axis=1).var(ddof=1)
        worst = max(worst, float(np.sqrt(1 + between / max(within, 1e-12))))
    return worst


def effective_size(draws: Array) -> float:
    """The variance of a draw over that of the grand mean.

    The latter comes from the series of each ensemble's mean, so it allows for the dependence
    between walkers. Its autocovariances are summed in pairs while positive (Geyer, 1992).
    """
    scores = _normal_scores(draws)
    means, steps = scores.mean(axis=2) - scores.mean(), draws.shape[1]
    power = np.abs(np.fft.rfft(means, 2 * steps)) ** 2
    covariances = np.fft.irfft(power)[:, : steps - steps % 2].mean(axis=0) / steps
    pairs = np.minimum.accumulate(covariances.reshape(-1, 2).sum(axis=1))
    total = 2 * pairs[pairs > 0].sum() - covariances[0]
    size = scores.var() * means.size / total if total > 0 else draws.size
    return float(min(size, draws.size))
