"""The trend in one site's readings, with non-detects and serial correlation."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayeskrig.kriging.inference.censoring import stand_ins
from blackbox.contract import Array

FEWEST = 4  # readings
SURE = 0.975  # the chance that a slope has its sign, for it to be called rising or falling
_FEWEST_DETECTED = 2
_MOST = 100  # readings. More are thinned, since they add little where they are correlated
_CORRELATIONS = np.array([0.0, 0.25, 0.5, 0.7, 0.85])  # at the usual interval, each as likely
_SPREADS = np.geomspace(0.5, 6, 16)  # of the scatter, over that about the least-squares line
_DRAWS = 4000


@dataclass(frozen=True)
class Line:
    """Posterior draws of the `level` at the last time and of the `slope`, and P(slope > 0)."""

    level: Array
    slope: Array
    rising: float


def fit_line(times: Array, values: Array, below: Array, scale: float) -> Line | None:
    """values = a line + errors whose correlation fades exponentially. None if they are too few.

    A reading that is `below` lies somewhere under its value, so a limit that changes makes no
    trend. The `scale` is that of a large change: it sets weak priors, and the least scatter.
    """
    kept = np.unique(np.linspace(0, len(times) - 1, min(len(times), _MOST)).round().astype(int))
    times, values, below = times[kept], values[kept], below[kept]
    if len(times) < FEWEST or np.sum(~below) < _FEWEST_DETECTED:
        return None
    span = times[-1] - times[0]
    design = np.column_stack([np.ones(len(times)), (times - times[-1]) / span])
    centre = values[~below].mean()
    residuals = values - design @ np.linalg.lstsq(design, values)[0]
    scatter = max(np.sqrt(residuals @ residuals / (len(times) - 2)), scale / 20)
    steps = np.abs(times[:, None] - times) / np.median(np.diff(times))
    # Two samples a day apart still differ, so a little of the error is always their own.
    correlations = 0.95 * _CORRELATIONS[:, None, None] ** steps + 0.05 * np.eye(len(times))
    errors = np.kron((scatter * _SPREADS[:, None, None]) ** 2, correlations)
    prior = np.diag([(10 * scale) ** 2, (5 * scale) ** 2])
    covariances = errors + design @ prior @ design.T
    standing = np.tile(values - centre, (len(errors), 1))
    logs = np.zeros(len(errors))
    if below.any():
        found = stand_ins(np.zeros(len(times)), covariances, values - centre, below, 1e-2)
        covariances = covariances + found.variance[..., None] * np.eye(len(times))
        standing = found.values
        logs = found.log_factor
    cross = np.broadcast_to(design @ prior, (len(errors), *design.shape))
    solved = np.linalg.solve(covariances, np.concatenate([cross, standing[..., None]], axis=2))
    logs = logs - (np.linalg.slogdet(covariances)[1] + (standing * solved[..., 2]).sum(axis=1)) / 2
    weights = special.softmax(logs)
    means = (cross.mT @ solved[..., 2:])[..., 0]
    spreads = prior - cross.mT @ solved[..., :2]
    rng = np.random.default_rng(0)
    cells = rng.choice(len(weights), _DRAWS, p=weights)
    wobble = np.linalg.cholesky(spreads)[cells] @ rng.standard_normal((_DRAWS, 2, 1))
    draws = means[cells] + wobble[..., 0]
    rising = weights @ special.ndtr(means[:, 1] / np.sqrt(spreads[:, 1, 1]))
    return Line(centre + draws[:, 0], draws[:, 1] / span, float(rising))


def verdict(line: Line | None, span: float, small: float) -> str:
    """It is stable if its change over the `span` is, with a chance of 90%, under `small`."""
    if line is None:
        return "unclear"
    if max(line.rising, 1 - line.rising) > SURE:
        return "rising" if line.rising > 0.5 else "falling"
    return "stable" if np.mean(np.abs(line.slope) * span < small) > 0.9 else "unclear"


def mann_kendall(values: Array, below: Array) -> tuple[int, float]:
    """S and its two-sided p, for readings in the order of time (Gilbert, 1987).

    All that lie under the highest detection limit count as tied (Helsel, 2012).
    """
    if below.any():
        values = np.where(below | (values < values[below].max()), values.min() - 1, values)
    statistic = int(np.triu(np.sign(values - values[:, None])).sum())
    sizes = np.append(len(values), np.unique(values, return_counts=True)[1])
    terms = sizes * (sizes - 1) * (2 * sizes + 5) / 18
    variance = terms[0] - terms[1:].sum()
    if not statistic:
        return 0, 1.0
    return statistic, float(2 * special.ndtr(-(abs(statistic) - 1) / np.sqrt(variance)))
