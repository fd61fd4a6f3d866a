"""Step 3 of Faye et al. (2015): priors with the mean and variance of K fitted parameters."""

import numpy as np

from bayeskrig.kriging.inference.map_fits import MapFits
from bayeskrig.kriging.priors import Gamma, InverseGamma, Prior, ScaledInverseChiSquared
from blackbox.contract import Array

LEAST_SPREAD = 0.75  # sd / mean. K smooth maps can agree exactly, and a point prior learns nothing


def _moments(estimates: Array) -> tuple[float, float]:
    """The mean m, and m² / variance."""
    mean = float(estimates.mean())
    return mean, 1 / max(float((estimates / mean).var()), LEAST_SPREAD**2)


def match_gamma(estimates: Array) -> Gamma:
    mean, sharpness = _moments(estimates)
    return Gamma(sharpness, mean / sharpness)


def match_inverse_gamma(estimates: Array) -> InverseGamma:
    mean, sharpness = _moments(estimates)
    return InverseGamma(2 + sharpness, mean * (1 + sharpness))


def match_chi_squared(estimates: Array) -> ScaledInverseChiSquared:
    mean, sharpness = _moments(estimates)
    df = 4 + 2 * sharpness
    return ScaledInverseChiSquared(df, mean * (df - 2) / df)


def matched_prior(fits: MapFits, noise_variances: Array | None) -> Prior:
    """The black box smooths away noise that the next readings will have, so each member's noise
    variance is added back to its nugget. Without one, the nugget's prior is left open."""
    nugget = None
    if noise_variances is not None:
        nugget = match_inverse_gamma(fits.nugget + noise_variances / fits.variance)
    return Prior(
        range=match_gamma(fits.range),
        nugget=nugget,
        variance=match_chi_squared(fits.variance),
        drift_mean=fits.drift.mean(axis=0),
        drift_covariance=np.atleast_2d(np.cov(fits.drift.T, ddof=0)) / fits.variance.mean(),
    )
