"""Transforms for quantities that are bounded, counted, or angles."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import special

from bayeskrig.errors import InputError
from bayeskrig.kriging.data import Readings
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.transform import Transform
from blackbox.contract import Array

NAMES = ("logit", "counts", "direction")
_MARGIN = 0.005  # of the span: half of the last digit of a whole percentage
_ANSCOMBE = 3 / 8


def transform_for(name: str | float | None, low: float | None, high: float | None) -> Transform:
    """From the options of a map."""
    if low is None and high is None and name not in NAMES:
        return Transform.named(name)
    bounds = (-np.inf if low is None else float(low), np.inf if high is None else float(high))
    if not bounds[0] < bounds[1]:
        raise InputError(f"the lower bound must be below the upper, not {low} and {high}")
    if name == "logit":
        return Logit(bounds=(0.0 if low is None else bounds[0], bounds[1]))
    if name == "counts":
        return Counts(bounds=(max(bounds[0], 0), bounds[1]))
    if name in ("direction", "boxcox") and (low, high) != (None, None):
        raise InputError(f"the transform {name} takes no bounds")
    if name == "direction":
        return Direction()
    return Bounded(Transform.named(name).exponent, bounds=bounds)


@dataclass(frozen=True)
class Bounded(Transform):
    """A reading at the lower bound, such as no rain, says that the hidden field is at or below it.

    That is Tobin's (1958) model. The upper bound only cuts the map off.
    """

    @property
    def limits(self) -> tuple[float, float]:
        return self.bounds or (-np.inf, np.inf)

    @property
    def skews(self) -> bool:
        return True

    @property
    def refusal(self) -> str:
        low, high = self.limits
        return f"is outside the bounds of {low:g} and {high:g}, or too low for the transform."

    def accepts(self, values: Array) -> Array:
        low, high = self.limits
        within = (values >= low) & (values <= high)
        return np.asarray(within & (super().accepts(values) | ((values == low) & (low == 0))))

    def forward(self, values: Array) -> Array:
        if self.exponent is not None and self.exponent <= 0:
            values = np.where(values > 0, values, 5 * self.floor)  # half of the least reading
        return super().forward(values)

    def readings(self, readings: Readings) -> Readings:
        censored = readings.below | (readings.values <= self.limits[0])
        return replace(super().readings(readings), censored=censored)


@dataclass(frozen=True)
class Logit(Bounded):
    """The log of the odds, with a margin so that a reading may lie on a bound."""

    @property
    def limits(self) -> tuple[float, float]:
        low, high = super().limits
        return low, high if np.isfinite(high) else 100.0

    def suited_to(self, values: Array) -> Transform:
        """With no upper bound given, the values are percentages, or fractions if none is over 1."""
        is_fraction = np.isinf(super().limits[1]) and values.max(initial=0) <= 1
        return replace(self, bounds=(self.limits[0], 1.0 if is_fraction else self.limits[1]))

    def forward(self, values: Array) -> Array:
        low, high = self.limits
        share = np.clip((values - low) / (high - low), 0, 1)
        return np.asarray(special.logit((share + _MARGIN) / (1 + 2 * _MARGIN)))

    def _unbounded_inverse(self, z: Array) -> Array:
        low, high = self.limits
        return np.asarray(low + (high - low) * (special.expit(z) * (1 + 2 * _MARGIN) - _MARGIN))

    def noise(self, values: Array, sd: Array | float) -> Array:
        low, high = self.limits
        middle = np.clip(values, low + sd, high - sd)
        return np.asarray(self.forward(middle + sd / 2) - self.forward(middle - sd / 2))


@dataclass(frozen=True)
class Counts(Transform):
    """√(y + 3/8), under which Poisson counts have about one variance (Anscombe, 1948).

    The field is the rate whose counts have that root on average (Mäkitalo and Foi, 2011). Squaring
    would leave out the counts' own variance, and come out too low.
    """

    counted: bool = False

    @property
    def skews(self) -> bool:
        return True

    @property
    def of_measurements(self) -> Transform:
        return replace(self, counted=True)

    @property
    def refusal(self) -> str:
        return "is no count: it is negative, or beyond a bound."

    def accepts(self, values: Array) -> Array:
        low, high = self.bounds or (0, np.inf)
        return np.asarray((values >= low) & (values <= high))

    def forward(self, values: Array) -> Array:
        return np.asarray(np.sqrt(np.maximum(values, 0) + _ANSCOMBE))

    def of_threshold(self, value: float) -> Array:
        if self.counted:
            return self.forward(np.floor(np.array(value)) + 0.5)
        rates, roots = _mean_roots()
        return np.asarray(np.interp(value, rates, roots, right=np.sqrt(max(value, 0) + 1 / 8)))

    def _unbounded_inverse(self, z: Array) -> Array:
        squares = np.maximum(z, 0) ** 2
        if self.counted:
            return np.asarray(squares - _ANSCOMBE)
        rates, roots = _mean_roots()
        return np.where(z < roots[-1], np.interp(z, roots, rates), squares - 1 / 8)

    def noise(self, values: Array, sd: Array | float) -> Array:
        return np.asarray(sd / (2 * self.forward(values)))


@cache
def _mean_roots() -> tuple[Array, Array]:
    """Rates, and the mean of √(y + 3/8) at each. Beyond them it is √(rate + 1/8)."""
    rates = np.linspace(0, 5, 200) ** 2
    counts = np.arange(100)[:, None]
    chances = np.exp(special.xlogy(counts, rates) - rates - special.gammaln(counts + 1))
    return rates, (np.sqrt(counts + _ANSCOMBE) * chances).sum(axis=0)


@dataclass(frozen=True)
class Direction(Transform):
    """Degrees, of which the sine and the cosine are kriged. It only brings them into 0 to 360."""

    @property
    def refusal(self) -> str:
        return "is no direction in degrees."

    def accepts(self, values: Array) -> Array:
        return np.asarray(np.abs(values) <= 360)

    def inverse(self, z: Array) -> Array:
        return np.asarray(z % 360)

    def moments(self, predictive: Predictive) -> tuple[Array, Array]:
        return self.inverse(predictive.mean), np.sqrt(predictive.variance)
