"""Finding the parameters when they are too uncertain for the black box to look linear."""

from collections.abc import Callable

import numpy as np

from bayeskrig.kriging.data import Readings
from bayeskrig.kriging.inference.quadrature import log_sum
from bayeskrig.methods.adaptive.hyperparameters.belief import tempered
from bayeskrig.methods.adaptive.parameters.linearise import Response, Runs
from blackbox.contract import Array

_FEWEST_READINGS = 5
_WRONG_PEAK = 0.1  # the chance that all that was learned of the parameters is wrong


def search(
    runs: Runs,
    first: Response,
    readings: Readings,
    read: Callable[[Array], Array],
    rng: np.random.Generator,
) -> Response | None:
    """A response about better parameters, or None if the linearisation can be left to find them.

    This is adaptive importance sampling. Every run so far is weighted by its fit and its prior,
    over the density of all the proposals. The fit is by least squares: kriging evidence forgives
    large smooth errors, and so has false peaks. `read` takes fields (n, k) to the readings.
    """

    def misfit(outputs: Array) -> Array:
        return np.asarray(readings.errors(read(outputs.T)).var(axis=0) + 1e-300)

    values = readings.values
    present = misfit(first.value[None])[0]
    if len(values) < _FEWEST_READINGS or not first.curved or present < 0.02 * values.var():
        return None
    stated = np.zeros(len(first.centre)), np.eye(len(first.centre))
    batches, spare = [first], runs.left - runs.carry_cost - runs.batch
    if first.centre.any() and spare >= runs.batch:
        batches.append(runs.respond(*stated, min(2 * runs.batch, spare), rng))
    if min(misfit(batch.outputs).min() for batch in batches) > 0.6 * present:
        return None

    response = first
    while runs.left - runs.batch >= runs.carry_cost:
        tried = np.vstack([batch.tried for batch in batches])
        fits = np.concatenate([misfit(batch.outputs) for batch in batches])
        densities = [np.log(len(b.tried)) + _log_normal(tried, b.centre, b.root) for b in batches]
        log = np.logaddexp(
            _log_normal(tried, first.centre, first.root),
            _log_normal(tried, *stated) + np.log(_WRONG_PEAK),
        )
        log -= (len(values) - 1) / 2 * np.log(fits) + log_sum(np.transpose(densities))
        weights, _ = tempered(log, tried.shape[1] + 1)
        centre = weights @ tried
        # A few runs understate the spread, so the last proposal counts as one more of them.
        covariance = (tried - centre).T * weights @ (tried - centre)
        covariance += (weights @ weights) * response.root @ response.root.T
        response = runs.respond(centre, np.linalg.cholesky(covariance), runs.batch, rng)
        batches.append(response)
        if not response.curved:
            break
    return None if response is first else response


def _log_normal(points: Array, mean: Array, root: Array) -> Array:
    z = np.linalg.solve(root, (points - mean).T)
    return np.asarray(-(z**2).sum(axis=0) / 2 - np.log(np.diag(root)).sum())
