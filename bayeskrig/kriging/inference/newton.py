"""Climbing by the average information (Gilmour et al., 1995), where a solver has derivatives.

Each step costs about three likelihoods, however many parameters there are, and ten steps do.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from bayeskrig.errors import InputError, RunError, warn
from bayeskrig.kriging.inference.landscape import EDGE, Cell, Landscape
from bayeskrig.kriging.inference.regression import Regression
from bayeskrig.kriging.problem import Problem
from bayeskrig.kriging.solvers.solution import Differentiable
from bayeskrig.progress import counted
from blackbox.contract import Array

Height = Callable[[Cell, Problem, Regression], float]
_STEP, _STRIDE, _PRIOR = 1e-5, 1.5, 0.3
_MOST_STEPS = 40
_USUAL_STEPS = 6


@dataclass(frozen=True)
class Derivatives:
    """At `vector`: the gradient, the information, and the gradient of the log of σ²'s scale."""

    vector: Array
    gradient: Array
    information: Array
    scale: Array


def slope_at(landscape: Landscape, height: Height, vector: Array) -> Derivatives:
    cell = landscape.cell(vector)
    problem, system = landscape.system(cell)
    solution, flat = (
        landscape.solvers.for_search(system, problem.columns),
        problem.coefficients.flat,
    )
    assert isinstance(solution, Differentiable)
    fit = Regression.of(*solution.products(), flat)
    combination, level = np.append(-fit.mean[0, :, 0], 1), height(cell, problem, fit)
    residual, scale = problem.columns @ combination, problem.variance_scale(fit, system.nuggets)[0]
    gradient, scales, changes, shifts = [], [], [], []
    for step in _STEP * np.eye(len(vector)):
        near = landscape.cell(vector + step)
        other, moved = landscape.system(near)
        products, log, change = solution.nearby(moved, other.columns, combination)
        again = Regression.of(products, log, flat)
        gradient.append(height(near, other, again) - level)
        scales.append(np.log(other.variance_scale(again, moved.nuggets)[0] / scale))
        changes.append(change)
        shifts.append(scales[-1] * residual - np.sqrt(2) * (other.y - problem.y))
    effects = (solution.effects(np.column_stack(changes)) + np.column_stack(shifts)) / _STEP
    information = solution.given(effects).products()[0][0] / (2 * scale)
    information = (information + information.T) / 2 + _PRIOR * np.eye(len(vector))
    return Derivatives(vector, np.array(gradient) / _STEP, information, np.array(scales) / _STEP)


def ascend(landscape: Landscape, height: Height) -> Derivatives:
    """Until a step promises less than 0.05, or a ten-thousandth for each reading.

    If the model limits the steps, stopping short is intended, and is not reported.
    """

    def level_at(vector: Array) -> float:
        try:
            cell = landscape.cell(vector)
            return height(cell, *landscape.regression(cell)[:2])
        except (RunError, np.linalg.LinAlgError):
            return -np.inf

    model = landscape.problem.model
    start = _start(landscape) if model.start is None else model.start
    level, tolerance = level_at(start), max(0.05, 1e-4 * len(landscape.problem.y))
    slope, stride = slope_at(landscape, height, start), _STRIDE
    steps = range(model.most_steps or _MOST_STEPS)
    for _ in counted("fitting the covariance", steps, usual=min(len(steps), _USUAL_STEPS)):
        step = _within(slope, stride)
        promise = step @ slope.gradient - step @ slope.information @ step / 2
        if promise < tolerance:
            return slope
        vector = np.clip(slope.vector + step, -EDGE + 1, EDGE - 1)
        gain = level_at(vector) - level
        if gain > 0:
            level, slope = level + gain, slope_at(landscape, height, vector)
        stride = min(2 * stride, _STRIDE) if gain > promise / 4 else np.abs(step).max() / 3
    if not model.most_steps:
        warn("the search for the covariance's parameters was stopped before it had converged")
    return slope


def _start(landscape: Landscape) -> Array:
    """Off the point of isotropy, where the angle has no slope, and with a range of a few cells."""
    if landscape.stepped:
        raise InputError("a discrete prior has no peak to climb to")
    if rehearsal := landscape.solvers.rehearsal():
        whole, (rows, solvers) = landscape.problem, rehearsal
        model = replace(whole.model, solvers=solvers, most_steps=_MOST_STEPS)
        with suppress(InputError):  # the part may not tell the drift
            part = Problem(model, whole.readings[rows])
            part.scales = whole.scales
            return ascend(Landscape(part, landscape.covariance), landscape.height).vector
    vector = np.full(landscape.size, 0.1)
    if "range" in landscape.index:
        wanted = 3 * landscape.solvers.spacing / landscape.cell(vector).range
        vector[landscape.index["range"]] += np.clip(np.log(wanted), -6, 0)
    return vector


def _within(slope: Derivatives, stride: float) -> Array:
    """Newton's step, damped until no entry is longer than the stride."""
    for damping in (0, *np.geomspace(1e-2, 1e12, 100)):
        step = np.linalg.solve(
            slope.information + damping * np.eye(len(slope.vector)), slope.gradient
        )
        if np.abs(step).max() <= stride:
            break
    return step
