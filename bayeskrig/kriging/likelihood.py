"""Maximum-likelihood and REML fits of the kriging parameters."""

from dataclasses import dataclass, replace

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.kriging.blocks import partition
from bayeskrig.kriging.covariance import Covariance
from bayeskrig.kriging.data import Readings
from bayeskrig.kriging.inference import EXACT_SEARCH
from bayeskrig.kriging.priors import Discrete, Prior
from bayeskrig.kriging.problem import KrigingModel, Problem
from bayeskrig.kriging.regression import Regression, regress
from bayeskrig.kriging.spectrum import Spectrum, stable
from blackbox.contract import Array


@dataclass(frozen=True)
class Fit:
    """`model` has every fitted parameter fixed, ready for plug-in kriging."""

    model: KrigingModel
    log_likelihood: float


def log_likelihood(
    fit: Regression, count: int, restricted: bool, variance: Array | None = None
) -> tuple[Array, Array]:
    """The log likelihood (..., V, K) at σ² = `variance`, or at its best value; and that σ².

    The design must be orthonormal, which gives REML the log |X'X| term that geoR includes.
    """
    count -= restricted * fit.mean.shape[-2]
    if variance is None:
        variance = fit.squares / count
    determinants = (fit.log_data + restricted * fit.log_drift)[..., None]
    misfit = count * np.log(2 * np.pi * variance) + fit.squares / variance
    return -(determinants + misfit) / 2, variance


def maximise(model: KrigingModel, readings: Readings, restricted: bool) -> Fit:
    """Fit whatever the prior does not fix, and keep the best of the covariances."""
    prior = model.prior
    given = (prior.range, prior.nugget, prior.variance)
    if prior.drift_mean is not None or not all(isinstance(p, int | float | None) for p in given):
        raise InputError("a likelihood fit takes no priors, only a fixed range, nugget or variance")
    if readings.below.any():
        raise InputError("non-detects need inference='bayes'")
    problem = Problem(model, readings)
    if problem.constant or problem.spare < 2 or not problem.extent:
        raise InputError("a likelihood fit needs readings from several places that vary")
    fits = [_maximise(problem, covariance, restricted) for covariance in model.covariances]
    return max(fits, key=lambda fit: fit.log_likelihood)


def _maximise(problem: Problem, covariance: Covariance, restricted: bool) -> Fit:
    from scipy.optimize import minimize_scalar  # slow to import, and rarely needed

    prior, columns = problem.model.prior, np.column_stack([problem.x, problem.y])
    blocks = partition(problem.points, covariance, EXACT_SEARCH)

    def profile(length: float) -> tuple[float, float, float]:
        """The best log likelihood at one range, with its nugget and variance."""
        spectrum = Spectrum(blocks, covariance, length, problem.noise_shape)
        data = spectrum.project(columns)
        nuggets = np.geomspace(1e-11, 1e5, 49)
        if isinstance(problem.nugget, Discrete):
            nuggets = problem.nugget.values
        for _ in range(8):
            spread = spectrum.values + stable(spectrum.values, nuggets)[:, None]
            fit = regress(spread, spectrum.signs, data[:, :-1], data[:, -1:], flat=True)
            known = (
                None if np.isfinite(problem.df) else problem.variance_scale(fit, nuggets)[:, None]
            )
            logs, variances = log_likelihood(fit, len(columns), restricted, known)
            best = int(logs.argmax())
            found = float(logs[best, 0]), float(nuggets[best]), float(variances[best, 0])
            if len(nuggets) == 1:
                break
            around = nuggets[max(best - 1, 0) : best + 2]
            nuggets = np.geomspace(around[0], around[-1], 17)
        return found

    if isinstance(prior.range, int | float):
        length = float(prior.range)
    else:
        unit = problem.extent / covariance.reach
        logs = np.linspace(np.log(1e-3), np.log(1e2), 24)
        best = int(np.argmax([profile(unit * np.exp(log))[0] for log in logs]))
        peak = minimize_scalar(
            lambda log: -profile(unit * np.exp(log))[0],
            bounds=logs[max(best - 1, 0) : best + 2][[0, -1]],
            method="bounded",
            options={"xatol": 1e-7},
        )
        length = unit * float(np.exp(peak.x))
    value, nugget, variance = profile(length)
    noise_known = problem.noise is not None or (prior.nugget is None and nugget == 0)
    fixed = Prior(range=length, nugget=None if noise_known else nugget, variance=variance)
    model = replace(problem.model, covariances=[covariance], prior=fixed)
    log_noise = np.linalg.slogdet(problem.noise_shape.matrix(np.arange(len(columns))))[1]
    return Fit(model, value - float(log_noise) / 2)
