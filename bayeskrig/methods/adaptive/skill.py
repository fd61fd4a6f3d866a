"""What the held-out sites say: how to blend the two maps, and how wide the intervals must be."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from bayeskrig.methods.adaptive.constants import (
    CALIBRATION_SDS,
    CLAIMED_READINGS,
    FEWEST_ROUNDS,
    NEGLIGIBLE_WEIGHT,
    RECENT,
    WEIGHT_PRIOR,
)
from bayeskrig.methods.adaptive.history import History
from blackbox.contract import Array

_WEIGHTS = np.linspace(0, 1, 101)
_WEIGHT_PRIOR = np.concatenate(
    [[WEIGHT_PRIOR[0]], np.full(99, (1 - sum(WEIGHT_PRIOR)) / 99), [WEIGHT_PRIOR[1]]]
)


@dataclass(frozen=True)
class Blend:
    """The kriged map has the `weight`. The variance is scaled by exp(`scale` + `slope` × height).

    The height is the blended mean, kept within `lowest` and `highest`, and then standardised.
    A factor below 1 applies only to the share `narrowing` of the variance.
    """

    weight: float = 0.0
    scale: float = 0.0
    slope: float = 0.0
    centre: float = 0.0
    sd: float = 1.0
    lowest: float = 0.0
    highest: float = 0.0
    narrowing: float = 1.0

    def __call__(
        self, means: Array, variances: Array, freedom: Array | float = 1.0
    ) -> tuple[Array, Array]:
        """From the two maps' moments (m, 2). Where the model imposes the value, it stands."""
        weight = self.weight * freedom
        gap = means[:, 1] - means[:, 0]
        variance = (1 - weight) * variances[:, 0] + weight * variances[:, 1]
        return means[:, 0] + weight * gap, variance

    def height(self, mean: Array) -> Array:
        """Compressed, or the few highest predictions of a skewed field would get huge factors."""
        within = np.clip(mean, self.lowest, self.highest)
        return np.asarray(np.arcsinh((within - self.centre) / self.sd))

    def factor(self, mean: Array) -> Array:
        factor = np.exp(self.scale + self.slope * self.height(mean))
        return np.where(factor > 1, factor, 1 - self.narrowing * (1 - factor))


def learn_blend(history: History, last: Blend, simulates: bool) -> Blend:
    scored = history[np.flatnonzero(~np.isnan(history.held_mean).any(axis=1))]
    if len(scored) < 2:
        return last
    counts = _effective_counts(scored)
    # Each map's variance over that of its shadows. It is small for a chaotic model, whose shadows
    # lose track for want of a few sensors. Their errors then say little about the map's.
    squares = counts @ (scored.value[:, None] - scored.held_mean) ** 2
    held = np.minimum(counts @ scored.held_variance, squares)
    likeness = (counts @ scored.map_variance + 1e-300) / (held + 1e-300)
    weight = _weight(scored, counts, min(likeness[0] / likeness[1], 1))
    # A simulator's parameters were fitted to the held-out sites too, so its errors there are a
    # little flattering. They may widen its share of the intervals, but not narrow it.
    narrowing = weight if simulates else 1.0
    # Nor may shadows that overstate their own variance narrow kriging's share.
    honest = [held[0] / (counts @ scored.held_variance[:, 0] + 1e-300), 1]
    scored = replace(scored, held_variance=scored.held_variance * honest)
    blend = _calibrated(Blend(weight=weight, narrowing=narrowing), scored, counts)
    heeded = float(np.sqrt(np.minimum(likeness, 1)) @ [1 - weight, weight])
    return replace(blend, scale=heeded * blend.scale, slope=heeded * blend.slope)


def _effective_counts(scored: History) -> Array:
    """Older readings fade. A site's errors are alike, so n of them count for √n."""
    latest = np.sum(scored.time == scored.time[-1])
    age = len(scored) - np.searchsorted(scored.time, scored.time, "right")
    fading = np.exp(-age / max(RECENT, FEWEST_ROUNDS * latest))
    return np.asarray(
        fading / np.sqrt(np.maximum(np.bincount(scored.place, fading), 1))[scored.place]
    )


def _weight(scored: History, counts: Array, likeness: float) -> float:
    """The posterior mean of the weight under which the blend's errors are smallest.

    The simulated map's errors, against kriging's, are the `likeness` times those of its shadows.
    """
    errors = scored.value[:, None] - scored.held_mean
    blended = errors[:, :1] + _WEIGHTS * (errors[:, 1:] - errors[:, :1])
    # Until there are errors enough, a model that claims to be the better map is taken at its word.
    # Kriging is not, since it is sure of itself wherever all its readings happen to be alike.
    own, plain = (scored.map_variance[-1] + scored.held_noise[-1]).tolist()
    claimed = min(own, plain) + _WEIGHTS**2 * max(plain - own, 0)
    squares = counts @ blended**2 + CLAIMED_READINGS * claimed
    log_likelihood = -(counts.sum() + CLAIMED_READINGS) / 2 * np.log(squares + 1e-300)
    weight = float(special.softmax(log_likelihood + np.log(_WEIGHT_PRIOR)) @ _WEIGHTS)
    odds = likeness * weight
    weight = odds / (odds + 1 - weight + 1e-300)
    # Both maps have used the same readings, so the far better one has next to nothing to gain.
    weight = min(weight, float(likeness * squares[0] / (squares[-1] + 1e-300)) ** 2)
    return 0.0 if weight < NEGLIGIBLE_WEIGHT else weight


def forecast_logs(before: Sequence[float], errors: Array, noise: float, lead: float) -> list[float]:
    """The log likelihood of each weight for forecasts, after one more round.

    Held-out sites say which map is the better between the sensors, but not which foresees a change
    that all the sensors share. That shows in the two maps' forecast `errors` (n, 2). Those of one
    round are alike, so they count for √n, and they have a scale of their own. A `lead` of less
    than one usual interval is less of a test.
    """
    count = len(errors)
    blended = errors[:, :1] + _WEIGHTS * (errors[:, 1:] - errors[:, :1])
    squares = (blended**2).sum(axis=0) + noise + 1e-300
    fading = np.exp(-lead * count / max(RECENT, FEWEST_ROUNDS * count))
    logs = fading * np.array(before or 0.0) - lead * np.sqrt(count) / 2 * np.log(squares)
    return list((logs - logs.max()).tolist())


def for_forecasts(blend: Blend, logs: Sequence[float], lead: float) -> Blend:
    """Until a forecast has been tested, it has the weight of the last map."""
    if not logs:
        return blend
    weight = float(special.softmax(logs + np.log(_WEIGHT_PRIOR)) @ _WEIGHTS)
    weight = 0.0 if weight < NEGLIGIBLE_WEIGHT else weight
    return replace(blend, weight=(1 - lead) * blend.weight + lead * weight)


def _calibrated(blend: Blend, scored: History, counts: Array) -> Blend:
    """The scale and the slope under which the blend's errors are most probable."""
    mean, variance = blend(scored.held_mean, scored.held_variance)
    _, noise = blend(scored.held_mean, scored.held_noise)
    known = ~np.isnan(scored.noise)
    scaled = variance + noise * ~known
    fixed = noise * known + 1e-200
    blend = replace(
        blend,
        centre=float(mean.mean()),
        sd=float(mean.std()) or 1.0,
        lowest=float(mean.min()),
        highest=float(mean.max()),
    )
    design = np.column_stack([np.ones(len(mean)), blend.height(mean)])
    squares = (scored.value - mean) ** 2
    prior_precision = 1 / np.array(CALIBRATION_SDS) ** 2

    def cost(coefficients: Array) -> tuple[float, Array]:
        part = scaled * np.exp(design @ coefficients)
        total = part + fixed
        value = counts @ (np.log(total) + squares / total) + prior_precision @ coefficients**2
        gradient = (
            counts * part / total * (1 - squares / total)
        ) @ design + 2 * prior_precision * coefficients
        return float(value), gradient

    scale, slope = optimize.minimize(
        cost, np.zeros(2), jac=True, method="L-BFGS-B", bounds=[(-3, 3), (-1.5, 1.5)]
    ).x
    return replace(blend, scale=float(scale), slope=float(slope))
