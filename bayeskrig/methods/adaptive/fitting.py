"""The most probable settings of a Gaussian model, by Newton's method.

The curvature is the average information (Gilmour et al., 1995), which needs no second derivative.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dtrtrs

from bayeskrig.methods.adaptive.constants import Hyperprior
from blackbox.contract import Array

Settings = Mapping[str, float]
# For some settings: stacks of residuals (blocks, m), each with its covariance (blocks, m, m).
Moments = Callable[[Settings], Iterable[tuple[Array, Array]]]
# What moving from some settings to each of several others adds to the log likelihood, and the
# average information of those moves.
Changes = Callable[[Settings, Sequence[Settings]], tuple[Array, Array]]

_DIFFERENCE = 0.003  # in prior sds
_BOUND = 6.0  # in prior sds, beyond which matrices overflow or lose rank
_GAIN = 0.2  # a step that would raise the log posterior by less is not worth taking
_MOST_STEPS = 12
_ROUNDING = 1e-9  # of each variance is added to it, so that readings may coincide


class Units(NamedTuple):
    """The sizes by which the priors are stated.

    `variance` is that of the first variable. A state of several parts has `variances` too: that of
    each one's readings, or NaN if it has none.
    """

    variance: float
    length: float
    interval: float
    variances: tuple[float, ...] = ()

    def of_variable(self, variable: int) -> float:
        return self.variances[variable] if variable else self.variance

    def prior(self, stated: Hyperprior) -> tuple[float, float]:
        """Its centre and sd, in the problem's own units."""
        if stated.unit == "speed":
            return stated.centre, stated.sd * self.length / self.interval
        sizes = {**self._asdict(), "rate": 1 / self.interval, "none": 1.0}
        sizes["variance"] = self.of_variable(stated.variable)
        return stated.centre + float(np.log(sizes[stated.unit])), stated.sd


@dataclass(frozen=True)
class Estimate:
    """The posterior's mode, and the sd of each setting there."""

    values: dict[str, float]
    sds: dict[str, float]

    @classmethod
    def from_priors(cls, priors: Mapping[str, Hyperprior], units: Units) -> "Estimate":
        both = {name: units.prior(stated) for name, stated in priors.items()}
        return cls(
            {n: pair[0] for n, pair in both.items()}, {n: pair[1] for n, pair in both.items()}
        )


def fit(
    priors: Mapping[str, Hyperprior],
    units: Units,
    moments: Moments,
    starts: Sequence[Settings],
    ceilings: Settings | None = None,
    changes: Changes | None = None,
) -> Estimate:
    """Climb from the best of the `starts`. A missing setting starts at its prior's centre.

    A model may have a quicker way to its `changes` than by differences of its moments.
    """
    changes = changes or partial(changes_by_differences, moments)
    posterior = _Posterior(
        list(priors), np.array([units.prior(p) for p in priors.values()]), moments, ceilings or {}
    )
    is_variance = np.array([stated.unit in ("variance", "rate") for stated in priors.values()])
    tried = [posterior.standardised(start) for start in starts]
    height, point = max(((posterior(start), start) for start in tried), key=lambda pair: pair[0])
    curvature = np.eye(len(point))
    for _ in range(_MOST_STEPS if np.isfinite(height) else 0):
        gradient, information = posterior.derivatives(point, changes)
        curvature = information + np.eye(len(point))
        free = (point < posterior.highest) | (gradient < point)
        newton = np.zeros(len(point))
        newton[free] = np.linalg.solve(curvature[np.ix_(free, free)], (gradient - point)[free])
        steps = _leaps(gradient, information, posterior.sds, is_variance & free)
        if newton @ (gradient - point) / 2 > _GAIN:
            steps.append(newton / max(np.abs(newton).max(), 1))
        reached = [_along(posterior, point, step, height) for step in steps]
        best, best_point = max(reached, key=lambda pair: pair[0], default=(height, point))
        gain = best - height
        height = best
        point = best_point
        if gain < _GAIN:
            break
    sds = posterior.sds * np.sqrt(np.diag(np.linalg.inv(curvature)))
    return Estimate(posterior.settings(point), dict(zip(priors, sds.tolist(), strict=True)))


def _leaps(gradient: Array, information: Array, sds: Array, is_variance: Array) -> list[Array]:
    """Steps for the variances that the data ask to raise, by Newton's method on a linear scale.

    The slope in the log of a negligible variance vanishes, so small steps would never leave it.
    """
    own = np.diag(information) + 1e-300
    wanted = is_variance & (gradient > 0) & (gradient**2 > 3 * own) & (own < sds**2)
    steps = np.diag(np.log1p(np.where(wanted, gradient / own * sds, 0)) / sds)
    return list(steps[wanted])


def _along(
    posterior: "_Posterior", point: Array, step: Array, height: float
) -> tuple[float, Array]:
    """The highest of a few points along a step: further while that gains, or else nearer."""
    best = (height, point)
    for lengths in ((1, 2, 4), (0.3,), (0.1,)):
        for length in lengths:
            candidate = np.clip(point + length * step, -_BOUND, posterior.highest)
            reached = posterior(candidate)
            if reached <= best[0]:
                break
            gain = reached - best[0]
            best = (reached, candidate)
            if gain < 10 * _GAIN:
                break
        if best[0] > height:
            break
    return best


class _Posterior:
    """The log posterior, on a scale on which each prior is N(0, 1)."""

    def __init__(
        self, names: list[str], priors: Array, moments: Moments, ceilings: Settings
    ) -> None:
        self.names = names
        self.centres = priors[:, 0]
        self.sds = priors[:, 1]
        self.moments = moments
        tops = np.array([ceilings.get(name, np.inf) for name in names])
        self.highest = np.clip((tops - self.centres) / self.sds, -_BOUND, _BOUND)

    def settings(self, point: Array) -> dict[str, float]:
        return dict(zip(self.names, (self.centres + self.sds * point).tolist(), strict=True))

    def standardised(self, settings: Settings) -> Array:
        values = np.array([settings.get(name, np.nan) for name in self.names])
        return np.asarray(
            np.clip(np.nan_to_num((values - self.centres) / self.sds), -_BOUND, self.highest)
        )

    def __call__(self, point: Array) -> float:
        stacks = self.moments(self.settings(point))
        return sum(log_density(*stack) for stack in stacks) - float(point @ point) / 2

    def derivatives(self, point: Array, changes: Changes) -> tuple[Array, Array]:
        """The gradient of the log likelihood, and its average information."""
        moved = [self.settings(point + _DIFFERENCE * unit) for unit in np.eye(len(point))]
        gains, information = changes(self.settings(point), moved)
        return gains / _DIFFERENCE, information / _DIFFERENCE**2


def changes_by_differences(
    moments: Moments, settings: Settings, moved: Sequence[Settings]
) -> tuple[Array, Array]:
    count = len(moved)
    gains = np.zeros(count)
    information = np.zeros((count, count))
    others = [iter(moments(own)) for own in moved]
    for residual, covariance in moments(settings):
        precision = np.array([inverse(block) for block in covariance])
        weights = precision @ residual[..., None]
        surprise = weights * weights.mT - precision
        effects = np.empty((*residual.shape, 2, count))
        for k, stacks in enumerate(others):
            other_residual, other_covariance = next(stacks)
            change = other_covariance - covariance
            shift = other_residual - residual
            gains[k] += np.vdot(surprise, change) / 2 - np.vdot(weights, shift)
            effects[..., 0, k] = (change @ weights)[..., 0] / np.sqrt(2)
            effects[..., 1, k] = shift
        weighted = precision @ effects.reshape(*residual.shape, -1)
        information += effects.reshape(-1, count).T @ weighted.reshape(-1, count)
    return gains, information


def _factor(covariance: Array) -> tuple[Array, int]:
    matrix = np.array(covariance, order="F")
    matrix.flat[:: len(matrix) + 1] *= 1 + _ROUNDING
    factor, failure = dpotrf(matrix, lower=True, overwrite_a=True)
    return factor, failure


def log_density(residuals: Array, covariances: Array) -> float:
    """Of a stack of normal residuals."""
    total = -residuals.size * np.log(2 * np.pi) / 2
    for residual, covariance in zip(residuals, covariances, strict=True):
        factor, failure = _factor(covariance)
        if failure:
            return -np.inf
        white = dtrtrs(factor, residual, lower=True)[0]
        total -= white @ white / 2 + np.log(factor.diagonal()).sum()
    return float(total) if np.isfinite(total) else -np.inf


def inverse(covariance: Array) -> Array:
    factor, failure = _factor(covariance)
    if failure:
        return np.linalg.pinv(covariance, rcond=_ROUNDING, hermitian=True)
    lower = dpotri(factor, lower=True, overwrite_c=True)[0]
    whole = lower + lower.T
    whole.flat[:: len(whole) + 1] /= 2
    return np.asarray(whole)
