"""Predictions of readings that are left out, with the covariance as it was fitted."""

import copy
from dataclasses import replace

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.kriging.covariances.base import Targets
from bayeskrig.kriging.data import Readings
from bayeskrig.kriging.inference.cells import Slice
from bayeskrig.kriging.inference.regression import Regression
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.problem import Problem
from bayeskrig.kriging.solvers.choice import Solvers
from bayeskrig.kriging.solvers.dense import Dense
from bayeskrig.kriging.solvers.local import Local
from bayeskrig.kriging.solvers.markov import Markov
from bayeskrig.kriging.solvers.network import Network
from blackbox.contract import Array

_MOST_SOLVES = 1000


def leave_out(posterior: Posterior, groups: Array) -> Predictive:
    """Each reading, noise included, from the readings of the other groups."""
    order = np.argsort(groups, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
    problem = posterior.problem
    # X is orthonormal, so the others tell nothing of a direction that a group holds whole.
    held = (np.linalg.norm(problem.x[rows], 2) > 1 - 1e-9 for rows in members)
    if problem.coefficients.flat and any(held):
        raise InputError("with some of the readings left out, the rest cannot tell the drift")
    parts = [
        _closed_form(part, part.solution, members)
        if isinstance(part.solution, Dense)
        else _solved_again(part, members)
        for part in posterior.slices
    ]
    centre, share = np.concatenate(parts, axis=1)
    square = posterior.scales[:, None] * share
    return posterior.mixture(problem.base + centre, square, np.zeros((1, 1)))


def _closed_form(part: Slice, solution: Dense, members: list[Array]) -> Array:
    """With Q = W⁻¹ - W⁻¹XṼX'W⁻¹, a group's errors are Q_gg⁻¹(Qy)_g, of covariance σ² Q_gg⁻¹.

    That is Dubrule (1983). The drift is estimated afresh each time.
    """
    x, y, q = part.problem.x, part.problem.y, solution.precisions()
    weighted = q @ x
    q -= weighted @ part.fit.covariance @ weighted.mT
    pull, result = q @ y, np.empty((2, len(q), len(y)))
    for size in {len(rows) for rows in members}:
        index = np.array([rows for rows in members if len(rows) == size])
        inverse = np.linalg.inv(q[:, index[:, :, None], index[:, None]])
        result[0][:, index] = y[index] - (inverse @ pull[:, index, None])[..., 0]
        result[1][:, index] = inverse.diagonal(0, -2, -1)
    fixed = part.problem.noise_shape.fixed  # a stand-in's variance is not a new reading's
    result[1] -= 0 if fixed is None else fixed
    return result


def _solved_again(part: Slice, members: list[Array]) -> Array:
    """Local neighbourhoods keep the drift of all the readings, unless they have their own."""
    if len(members) > _MOST_SOLVES:
        raise InputError(
            f"with this many readings there is no closed form, and {len(members):,} groups are too "
            "many to leave out one by one. Leave out whole sites, or use validate."
        )
    problem, system = part.problem, part.solution.system
    result, other = np.empty((2, 1, len(problem.y))), copy.copy(part)
    for rows in members:
        kept = np.delete(np.arange(len(problem.y)), rows)
        rest = replace(system, sites=system.sites[kept], noise=system.noise[kept])
        if isinstance(part.solution, Local):
            other.solution = replace(part.solution, system=rest, columns=problem.columns[kept])
        else:
            if problem.model.solvers:
                solvers = problem.model.solvers(rest.sites, rest.noise, part.covariance, part.range)
                other.solution = solvers.for_search(rest, problem.columns[kept])
            else:
                other.solution = Markov(
                    rest, problem.columns[kept], Network(rest.sites, rest.noise)
                )
            other.fit = Regression.of(*other.solution.products(), problem.coefficients.flat)
        centre, square = other.predict(Targets(system.sites[rows]), problem.x[rows])
        noise = part.nuggets * system.noise.diagonal[rows]
        result[0][:, rows], result[1][:, rows] = centre, square / part.scale + noise
    return result


def from_earlier(posterior: Posterior, readings: Readings, lead: float) -> Posterior:
    """One that predicts from those of the `readings` that are at least `lead` earlier.

    The drift, like the other parameters, stays as it was fitted.
    """
    later, slices = Problem(posterior.problem.model, readings), []
    old, design = posterior.problem, later.model.drift.design(readings.sites)
    later.warp, later.base = old.warp, design @ old.coefficients.origin
    later.x, later.y = design @ old.coefficients.basis, readings.values - later.base
    if old.noise and later.noise:  # the nuggets are shares of the old mean noise
        diagonal = later.noise_shape.diagonal * later.noise / old.noise
        later.noise_shape = replace(later.noise_shape, diagonal=diagonal)
    for part in posterior.slices:
        if len(part.nuggets) > 1:
            raise InputError("forecasts are scored with inference 'mode', 'mcmc', 'ml' or 'reml'")
        own, other = later.warped(part.problem.exponent), copy.copy(part)
        system = replace(part.solution.system, sites=own.sites, noise=own.noise_shape)
        solvers = Solvers(
            own.sites, own.noise_shape, part.covariance, part.range, own.model.neighbours
        )
        other.solution = solvers.for_forecasts(system, own.columns, lead)
        slices.append(other)
    return Posterior(old, slices)
