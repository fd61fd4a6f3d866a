"""The derivatives of a block's likelihood, without a new covariance matrix for each setting.

Each part of the covariance is a function of time multiplied by one of distance. So a setting
changes a small matrix of times, or the correlation's shape, or the points between which distance
is measured. Only two things are needed of such a change D: the sum of D × `surprise`, and D times
the `weights`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayeskrig.methods.adaptive.correlation import Correlation
from bayeskrig.methods.adaptive.fitting import Settings, inverse
from bayeskrig.methods.adaptive.kriged.block import Block
from bayeskrig.methods.adaptive.kriged.covariance import Pairing, Shape
from blackbox.contract import Array

_IN_TIME = {
    *("variance", "duration", "inertia", "lasting", "lasting_duration"),
    *("level", "level_duration", "slopes"),
}
_COINCIDENT = 1e-5  # of the reach. A shorter distance is rounding error, and has no direction


def changes_of(block: Block, settings: Settings, moved: Sequence[Settings]) -> tuple[Array, Array]:
    """To first order, what each of the `moved` settings adds to the log likelihood; and the
    average information of those changes. Each has one setting a little higher."""
    precision = inverse(block.covariance(settings))
    weights = precision @ block.residuals
    sums = _Sums(block.pairing, weights, np.outer(weights, weights) - precision, moved)
    sums.add_times(settings)
    for part in ("moving", "lasting"):
        sums.add_distances(part, settings)
    for k, other in enumerate(moved):
        if any(other.get(name) != settings.get(name) for name in ("site", "noise")):
            before, after = (block.with_noise(0 * precision, own) for own in (settings, other))
            sums.add(k, after - before)
    return sums.totals / 2, sums.effects.T @ precision @ sums.effects / 2


@dataclass
class _Sums:
    pairing: Pairing
    weights: Array
    surprise: Array
    moved: Sequence[Settings]

    def __post_init__(self) -> None:
        self.totals = np.zeros(len(self.moved))
        self.effects = np.zeros((len(self.weights), len(self.moved)))

    def add(self, k: int, change: Array) -> None:
        self.totals[k] += np.vdot(self.surprise, change)
        self.effects[:, k] += change @ self.weights

    def add_times(self, settings: Settings) -> None:
        pairing = self.pairing
        moments = pairing.moments
        is_at = (moments[:, None] == np.arange(moments.max() + 1)).astype(float)
        before = pairing.in_time(settings)
        after = {
            k: pairing.in_time(other)
            for k, other in enumerate(self.moved)
            if any(other.get(name) != settings.get(name) for name in _IN_TIME)
        }
        for part in before:
            if part in ("moving", "lasting"):
                in_space = pairing.in_space(part, settings)
            else:
                in_space = np.ones(self.surprise.shape) if part == "level" else pairing.drift
            by_times = is_at.T @ (self.surprise * in_space) @ is_at
            weighted = in_space @ (is_at * self.weights[:, None])
            for k, own in after.items():
                change = own[part] - before[part]
                if change.any():
                    self.totals[k] += np.vdot(by_times, change)
                    self.effects[:, k] += np.einsum("it,it->i", change[moments], weighted)

    def add_distances(self, part: str, settings: Settings) -> None:
        pairing = self.pairing
        shape = pairing.shape(part, settings)
        shapes = [pairing.shape(part, other) for other in self.moved]
        longer = max(own.reach for own in shapes)
        smoother = max(own.smoothness for own in shapes)
        in_time = pairing.spread(pairing.in_time(settings)[part])
        by_reach, by_smoothness, by_square = in_time * pairing.of_distances(
            lambda distances: self._profiles(distances, shape, longer, smoother), shape
        )
        points = pairing.placed(pairing.a, shape)
        shifts = {}
        for k, own in enumerate(shapes):
            if own.reach != shape.reach:
                self.add(k, by_reach)
            elif own.smoothness != shape.smoothness:
                self.add(k, by_smoothness)
            elif own != shape:
                shifts[k] = pairing.placed(pairing.a, own) - points
        if shifts:
            self._add_shifts(by_square, points - points.mean(axis=0), shifts)

    def _profiles(self, distances: Array, shape: Shape, longer: float, smoother: float) -> Array:
        """The correlation's change with the reach, and with the smoothness; and its slope on half
        the squared distance. To lengthen the reach is to shorten every distance."""
        families = self.pairing.model.families
        correlation = Correlation(families, np.exp(shape.reach), shape.smoothness)
        shares = dict(correlation.parts)
        others = dict(Correlation(families, correlation.reach, smoother).parts)
        profiles = np.zeros((3, *distances.shape))
        for family in {**shares, **others}:
            values = family.correlation(distances * (family.reach / correlation.reach))
            profiles[1] += (others.get(family, 0) - shares.get(family, 0)) * values
            if family in shares:
                wider = family.correlation(distances * (family.reach / np.exp(longer)))
                profiles[0] += shares[family] * (wider - values)
        squares = distances**2 + (_COINCIDENT * correlation.reach) ** 2
        np.divide(profiles[0], (shape.reach - longer) * squares, out=profiles[2])
        return profiles

    def _add_shifts(self, slope: Array, points: Array, shifts: dict[int, Array]) -> None:
        """Half a squared distance gains (p - p')·(s - s') when points p shift by s."""
        pulled = self.surprise * slope
        forces = pulled.sum(axis=1)[:, None] * points - pulled @ points
        weighted = slope * self.weights
        leverage = weighted.sum(axis=1)[:, None] * points - weighted @ points
        for k, shift in shifts.items():
            shift = shift - shift.mean(axis=0)
            self.totals[k] += 2 * np.vdot(forces, shift)
            own = (shift * leverage - points * (weighted @ shift)).sum(axis=1)
            self.effects[:, k] += own + weighted @ (points * shift).sum(axis=1)
