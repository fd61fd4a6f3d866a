"""Maximum-likelihood and REML fits of the kriging parameters."""

from dataclasses import replace

import numpy as np

from bayeskrig.errors import InputError, RunError, TooFewError
from bayeskrig.kriging.data import Readings
from bayeskrig.kriging.inference.landscape import Cell, Landscape
from bayeskrig.kriging.inference.mode import one_thread, summit
from bayeskrig.kriging.inference.newton import ascend
from bayeskrig.kriging.inference.regression import Regression, regress
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.kriging.priors import Discrete, Prior
from bayeskrig.kriging.problem import KrigingModel, Problem
from bayeskrig.kriging.solvers.spectrum import Spectrum, stable
from blackbox.contract import Array

_Fit = tuple[float, Cell, float]  # the log likelihood, the parameters, and the variance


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


def maximise(model: KrigingModel, readings: Readings, restricted: bool) -> Posterior:
    """Fit whatever is not fixed, keep the best of the covariances, and plug the fit in."""
    prior = model.prior
    given = (prior.range, prior.nugget, prior.variance)
    if prior.drift_mean is not None or not all(isinstance(p, int | float | None) for p in given):
        raise InputError("a likelihood fit takes no priors, only a fixed range, nugget or variance")
    problem = Problem(model, readings)
    if problem.constant or problem.spare < 2 or not problem.extent:
        raise TooFewError("a likelihood fit needs readings from several places that vary")
    fits = []
    for covariance in model.covariances:
        landscape = Landscape(problem, covariance)
        plain = covariance.known and not (problem.warp or landscape.solvers.markov or model.solvers)
        fits.append((_profiled if plain else _climbed)(landscape, restricted))
    log, cell, variance = max(fits, key=lambda fit: fit[0])
    noise_known = problem.noise is not None or (prior.nugget is None and cell.nugget == 0)
    fixed = Prior(range=cell.range, nugget=None if noise_known else cell.nugget, variance=variance)
    problem = Problem(replace(model, covariances=[cell.covariance], prior=fixed), readings)
    posterior = Posterior(problem, [Landscape(problem, cell.covariance).slice(cell)])
    posterior.log_likelihood, posterior.found = log, cell.found
    return posterior


def _climbed(landscape: Landscape, restricted: bool) -> _Fit:
    def best(cell: Cell, problem: Problem, regression: Regression) -> _Fit:
        known = problem.variance_scale(regression, np.array([cell.nugget]))[:, None]
        logs, variances = log_likelihood(
            regression, len(problem.y), restricted, None if np.isfinite(problem.df) else known
        )
        return logs[0, 0] - problem.noise_shape.log_determinant / 2, cell, float(variances[0, 0])

    def fit(vector: Array) -> _Fit:
        cell = landscape.cell(vector)
        try:
            return best(cell, *landscape.regression(cell)[:2])
        except (RunError, np.linalg.LinAlgError):
            return -np.inf, cell, np.nan

    with one_thread():
        if landscape.solvers.differentiable and landscape.size:
            return fit(ascend(landscape, lambda *given: best(*given)[0]).vector)
        return fit(summit(landscape, lambda vector: fit(vector)[0], tolerance=1e-3))


def _profiled(landscape: Landscape, restricted: bool) -> _Fit:
    """With only the range and the nugget to find, a search that cannot miss the highest peak."""
    from scipy.optimize import minimize_scalar  # slow to import, and rarely needed

    problem, covariance, blocks = (
        landscape.problem,
        landscape.solvers.guide,
        landscape.solvers.blocks,
    )
    prior, columns = problem.model.prior, problem.columns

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
    cell = Cell(covariance, length, nugget, None, {}, 0.0)
    return value - problem.noise_shape.log_determinant / 2, cell, variance
