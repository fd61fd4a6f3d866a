"""Heavy tails for the noise and for the simulator's error.

A reading that lies far from what all the others imply is given a variance of its own, just large
enough to explain it. So is a bump of model error that explains several neighbours at once. That
is the mode of a scale mixture, found one term at a time (Tipping and Faul, 2003).
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bayeskrig.kriging.covariances.base import euclidean
from bayeskrig.methods.adaptive.constants import (
    BUMP_WIDTHS,
    MOST_OUTLYING,
    OUTLYING,
    SOURCE_SENSORS,
)
from blackbox.contract import Array

_SD_PER_MEDIAN = 1.4826  # of a normal's absolute value


@dataclass(frozen=True)
class Bump:
    """A local error of the simulator, such as a new source."""

    centre: Array
    width: float
    variable: int
    sd: float = 1.0

    def __call__(self, points: Array, variables: Array) -> Array:
        squares = ((points - self.centre) ** 2).sum(axis=1)
        height = self.sd * (variables == self.variable)
        return np.asarray(height * np.exp(-squares / (2 * self.width**2)))


class Places(NamedTuple):
    """Where readings are, and the variable of each. That is -1 if it can have no bump."""

    points: Array
    variables: Array


@dataclass(frozen=True)
class Screened:
    """For each reading, the variance to add to its noise, and its offset if it is a spike."""

    doubt: Array
    offset: Array
    bumps: list[Bump] = field(default_factory=list)

    @classmethod
    def nothing(cls, count: int) -> "Screened":
        return cls(np.zeros(count), np.zeros(count))


def screen(
    precision: Array, weights: Array, last_offset: Array, places: Places | None = None
) -> Screened:
    """`weights` are the `precision` (m, m) of the readings times their residuals.

    Spikes are independent, so a sensor that lies out twice running is believed, unless it does so
    by the same offset. Bumps are looked for only if the readings' `places` are given.
    """
    count = len(weights)
    found = Screened.nothing(count)
    precision = precision.copy()
    weights = weights.copy()
    # If most readings are surprising, the fault lies with the variances and not with a sensor.
    typical = np.sort(np.abs(weights) / np.sqrt(precision.diagonal()))[(count - 1) // 2]
    bar = OUTLYING * max(_SD_PER_MEDIAN * typical, 1) if count > 2 else OUTLYING
    open_to_doubt = np.ones(count, bool)
    for _ in range(max(int(MOST_OUTLYING * count), 1)):
        z = open_to_doubt * np.abs(weights) / np.sqrt(np.maximum(precision.diagonal(), 1e-300))
        worst = int(np.argmax(z))
        if z[worst] < bar:
            break
        offset = weights[worst] / precision[worst, worst]
        last = last_offset[worst]
        jumped = z[worst] > 2 * bar and is_same_offset(offset, last, z[worst])
        spike = last * offset <= 0 or jumped
        bump, saved = _best_bump(precision, weights, places, worst, bar)
        if bump is not None and (not spike or saved > SOURCE_SENSORS):
            assert places is not None
            shape = bump(*places)
        elif spike:
            bump = None
            shape = np.eye(1, count, worst)[0]
        else:
            open_to_doubt[worst] = False
            found.offset[worst] = offset
            continue
        column = precision @ shape
        strength = shape @ column
        variance = max((shape @ weights) ** 2 - strength, 0) / strength**2
        if bump is None:
            # The weight falls off smoothly, since a reading just past the bar may well be real.
            variance = min(variance, ((z[worst] / bar) ** 4 - 1) / strength)
            open_to_doubt[worst] = False
            found.doubt[worst] += variance
            found.offset[worst] = offset
        else:
            found.bumps.append(replace(bump, sd=float(np.sqrt(variance))))
        shrink = variance / (1 + variance * strength)
        weights -= shrink * (shape @ weights) * column
        precision -= shrink * np.outer(column, column)
    return found


def is_same_offset(offset: Array, last: Array, z: Array | float = 1.5 * OUTLYING) -> Array:
    """Whether two offsets, each so many sds from zero, differ by no more than chance allows."""
    return np.asarray(np.abs(offset - last) * z < OUTLYING * np.abs(offset))


def _best_bump(
    precision: Array, weights: Array, places: Places | None, worst: int, bar: float
) -> tuple[Bump | None, float]:
    """Among those at a reading or halfway to a neighbour, and about as wide as their spacing."""
    if places is None or places.variables[worst] < 0:
        return None, 0.0
    points, variables = places
    distances = euclidean(points[[worst]], points)[0] * (variables == variables[worst])
    neighbours = [k for k in np.argsort(distances) if distances[k] > 0][:3]
    if not neighbours:
        return None, 0.0
    spacing = distances[neighbours].mean()
    centres = (points[[worst, *neighbours]] + points[worst]) / 2
    bumps = [
        Bump(centre, share * spacing, variables[worst])
        for centre in centres
        for share in BUMP_WIDTHS
    ]
    shapes = np.array([bump(*places) for bump in bumps])
    columns = shapes @ precision
    strengths = (columns * shapes).sum(axis=1)
    best = int(np.argmax((shapes @ weights) ** 2 / strengths))
    after = weights - columns[best] * (shapes[best] @ weights) / strengths[best]
    outlying = np.minimum(np.array([weights, after]) ** 2 / precision.diagonal() / bar**2, 1).sum(
        axis=1
    )
    return bumps[best], float(outlying[0] - outlying[1])
