"""Finding the parameters when they are too uncertain for the black box to look linear."""

import numpy as np

from bayeskrig.filter.adaptive.belief import tempered
from bayeskrig.filter.adaptive.linearise import Response, Runs
from bayeskrig.kriging.blocks import partition
from bayeskrig.kriging.covariance import Covariance
from bayeskrig.kriging.data import Readings
from bayeskrig.kriging.quadrature import log_sum
from bayeskrig.kriging.regression import regress
from bayeskrig.kriging.spectrum import Spectrum
from blackbox.contract import Array
from bayeskrig.filter.adaptive.settings import O

_REACHES = (0.05, 0.12, 0.3, 0.8)
_NUGGETS = np.array([1e-4, 1e-3, 1e-2, 1e-1, 1.0])
_TRUSTS = (1.0, 0.7)
FEWEST_READINGS = 5


class Judge:
    """Scores a run by its kriging evidence: how easily what it gets wrong is interpolated."""

    def __init__(
        self, readings: Readings, points: Array, read: Array, family: Covariance, extent: float
    ) -> None:
        """`points` are the readings' for distance, and `read` takes a field to them."""
        self._values, self._read = readings.values, read
        blocks, ones = partition(points, family, 300), np.ones(len(points))
        self._spectra = [Spectrum(blocks, family, r * extent / family.reach, ones) for r in _REACHES]

    def __call__(self, outputs: Array) -> Array:
        forecasts, logs = self._read @ outputs.T, []
        for spectrum in self._spectra:
            level = spectrum.project(np.ones((len(self._values), 1)))
            for trust in _TRUSTS:
                errors = self._values[:, None] - trust * forecasts
                errors = spectrum.project(errors - errors.mean(axis=0))
                fit = regress(spectrum.values + _NUGGETS[:, None], spectrum.signs, level, errors, True)
                misfit = (len(self._values) - 1) * np.log(fit.squares + 1e-300)
                logs.append(-((fit.log_data + fit.log_drift)[:, None] + misfit) / 2)
        return log_sum(np.vstack(logs).T)


def search(
    runs: Runs,
    response: Response,
    prior: tuple[Array, Array],
    judge: Judge,
    size: int,
    rng: np.random.Generator,
) -> Response:
    """Move the runs towards the parameters that the data favour, until the model looks linear.

    This is adaptive importance sampling. Every run so far is weighted by its evidence and its
    prior, N(mean, root root'), over the density of all the proposals.
    """
    tried, evidence, batches = response.tried, judge(response.outputs), [response]
    while response.curved and runs.left - size >= runs.carry_cost:
        densities = [np.log(len(b.tried)) + _log_normal(tried, b.centre, b.root) for b in batches]
        log = evidence + _log_normal(tried, *prior) - log_sum(np.transpose(densities))
        weights, settled = tempered(log, O.get("ess", 1.) * (tried.shape[1] + 1))
        centre = weights @ tried
        # A few runs understate the spread, so the last proposal counts as one more of them.
        few = weights @ weights
        covariance = (tried - centre).T * weights @ (tried - centre)
        covariance += O.get("few", 1.) * few * response.root @ response.root.T
        response = runs.respond(centre, np.linalg.cholesky(covariance), size, rng)
        if O.get("v"): print("  search", centre.round(2), response.spread.round(2), response.curvature.round(2), evidence.max().round(1), settled)
        tried = np.vstack([tried, response.tried])
        evidence = np.concatenate([evidence, judge(response.outputs)])
        batches.append(response)
        if settled and few < 1 / size:
            break
    return response


def _log_normal(points: Array, mean: Array, root: Array) -> Array:
    z = np.linalg.solve(root, (points - mean).T)
    return np.asarray(-(z**2).sum(axis=0) / 2 - np.log(np.diag(root)).sum())
