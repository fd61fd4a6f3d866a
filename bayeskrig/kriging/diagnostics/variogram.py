"""Empirical variograms, and the model's over the same pairs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.kriging.covariances.base import Covariance, Pairs, Targets
from bayeskrig.kriging.covariances.families import Exponential
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.kriging.solvers.solution import Differentiable
from bayeskrig.kriging.transform import quantile_name
from blackbox.contract import Array

BINS, BAND = 12, (0.05, 0.5, 0.95)
_MOST_AT_A_TIME, _PAIRS, _SOLVED_PAIRS, _DRAWS = 2500, 100, 8, 400


@dataclass(frozen=True)
class Variogram:
    """For each bin: its `centre`, its count of `pairs`, two estimates, and the model's BAND."""

    centre: Array
    pairs: Array
    classical: Array
    robust: Array
    band: Array

    @property
    def columns(self) -> dict[str, Array]:
        own = {"distance": self.centre, "pairs": self.pairs}
        own |= {"classical": self.classical, "robust": self.robust}
        return own | dict(zip(map(quantile_name, BAND), self.band, strict=True))


def variogram(
    posterior: Posterior,
    rng: np.random.Generator,
    breaks: Array | None = None,
    direction: float | None = None,
    lag: float = 0.0,
) -> Variogram:
    """Of the least-squares residuals, by Matheron's estimator and by Cressie and Hawkins' (1980).

    A `direction` keeps the pairs within 22.5° of it. Pairs are `lag` apart in time.
    """
    problem, first = posterior.problem, posterior.slices[0]
    if problem.warp is not None:
        problem = problem.warped(float(posterior.weights @ posterior.exponents[:, 0]))
    if breaks is None:
        breaks = np.linspace(0, problem.extent / 2, BINS + 1)
    if direction is not None and problem.points.shape[1] != 2:
        raise InputError("a variogram has a direction only in two plane dimensions")
    residuals = problem.y - problem.x @ np.linalg.lstsq(problem.x, problem.y)[0]
    metric, bins = Exponential(great_circle=_on_great_circles(first.covariance)), len(breaks) - 1
    sums, examples = np.zeros((3, bins)), [np.zeros((3, 0), int)]
    for a, b in _pairs(problem.sites, lag, rng):
        distance = metric.distances(problem.points[a], problem.points[b])
        wanted = (distance >= breaks[0]) & (distance < breaks[-1]) & (a[:, None] < b)
        i, j = np.nonzero(wanted)
        if direction is not None:
            bearing = np.arctan2(*(problem.points[a[i]] - problem.points[b[j]]).T)
            along = np.abs(np.cos(bearing - direction)) >= np.cos(np.pi / 8)
            i, j = i[along], j[along]
        bin_of = np.searchsorted(breaks, distance[i, j], "right") - 1
        size = np.abs(residuals[a[i]] - residuals[b[j]])
        sums += [np.bincount(bin_of, weights, bins) for weights in (None, size**2, np.sqrt(size))]
        examples.append(_some(np.array([a[i], b[j], bin_of]), bins, rng))
    most = _SOLVED_PAIRS if isinstance(first.solution, Differentiable) else _PAIRS
    count = np.where(sums[0], sums[0], np.nan)
    return Variogram(
        (breaks[:-1] + breaks[1:]) / 2,
        sums[0].astype(int),
        sums[1] / count / 2,
        (sums[2] / count) ** 4 / (0.914 + 0.988 / count),
        _band(posterior, _some(np.hstack(examples), bins, rng, most), bins, rng),
    )


def _on_great_circles(covariance: Covariance) -> bool:
    return any(getattr(part, "great_circle", False) for part in covariance.everything)


def _pairs(sites: Sites, lag: float, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
    """The rows of each time, and those of the time `lag` later. A crowded time is sampled."""
    times = np.zeros(len(sites)) if sites.times is None else sites.times
    distinct = np.unique(times)
    slack = min(np.diff(distinct).min() / 2, lag / 4 or np.inf) if len(distinct) > 1 else 1e-9
    for time in distinct:
        own = []
        for when in (time, time + lag):
            rows = np.arange(*np.searchsorted(times, [when - slack, when + slack]))
            own.append(
                rng.choice(rows, _MOST_AT_A_TIME, False) if len(rows) > _MOST_AT_A_TIME else rows
            )
        yield own[0], own[1] if lag else own[0]


def _some(examples: Array, bins: int, rng: np.random.Generator, most: int = _PAIRS) -> Array:
    """At most so many columns of each bin."""
    each = [np.flatnonzero(examples[2] == k) for k in range(bins)]
    return examples[:, np.concatenate([rng.choice(e, min(len(e), most), False) for e in each])]


def _band(posterior: Posterior, examples: Array, bins: int, rng: np.random.Generator) -> Array:
    """Averaged over pairs from each bin, it holds for a covariance of any kind."""
    a, b, bin_of = examples
    count, curves = np.bincount(bin_of, minlength=bins), []
    means = (bin_of[:, None] == np.arange(bins)) / np.maximum(count, 1)
    both = posterior.problem.sites[np.column_stack([a, b])]
    pairs = Pairs(both, both)
    for part in posterior.slices:
        if isinstance(part.solution, Differentiable):
            field = part.solution.prior_variance(Targets(both, np.array([1.0, -1.0]))) / 2
        else:
            field = part.covariance.at(pairs, part.range) @ [1, -1] @ [1, -1] / 2
        noise = part.problem.noise_shape.matrix(np.column_stack([a, b])) @ [1, -1] @ [1, -1] / 2
        curves.append((field + part.nuggets[:, None] * noise) @ means)
    cells, variances = posterior.draw_cells(rng, _DRAWS)
    band = np.quantile(variances[:, None] * np.vstack(curves)[cells], BAND, axis=0)
    return np.where(count, band, np.nan)
