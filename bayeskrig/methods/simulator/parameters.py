"""The black box's parameters: fixed numbers, or priors."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import special

from bayeskrig.errors import InputError
from blackbox.contract import Array, Model, bounds_of, check_bounds, names_taken
from blackbox.errors import nearest_hint
from blackbox.variables import RandomField


@dataclass(frozen=True)
class Normal:
    """What is believed about a parameter, before it is cut at the model's bounds.

    The adaptive filter gives up a prior that the readings refute, and lets the parameter drift if
    they ask for that.

    Args:
        mean: Your best guess.
        sd: How far off that guess may well be.
        exact: Take the prior at its word, and keep the parameter constant.
    """

    mean: float
    sd: float
    _: KW_ONLY
    exact: bool = False

    def __post_init__(self) -> None:
        if np.size(self.mean) != 1 or np.size(self.sd) != 1:
            raise InputError(
                "Normal is the prior of one number. For a parameter that is a field, use "
                "RandomField(mean, sd, range=...), whose mean may be an array."
            )
        if not (np.isfinite(self.mean) and 0 <= self.sd < np.inf):
            raise InputError(f"a prior needs a finite mean and an sd of at least 0, not {self}")

    def cdf(self, x: Array) -> Array:
        return np.asarray(special.ndtr((x - self.mean) / self.sd))

    def ppf(self, q: Array) -> Array:
        return np.asarray(self.mean + self.sd * special.ndtri(q))

    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf


class Distribution(Protocol):
    """`Normal`, or a frozen continuous scipy.stats distribution."""

    def cdf(self, x: Array, /) -> Any: ...
    def ppf(self, q: Array, /) -> Any: ...
    def support(self) -> Any: ...


class Uncertain:
    """One parameter's prior, cut at its bounds."""

    def __init__(self, name: str, prior: Distribution, lower: float, upper: float) -> None:
        self.prior = prior
        self.exact = isinstance(prior, Normal) and prior.exact
        self.lower, self.upper = max(lower, prior.support()[0]), min(upper, prior.support()[1])
        self._below, self._above = prior.cdf(np.array([self.lower, self.upper]))
        if not self._above - self._below > 1e-9:
            raise InputError(
                f"the prior of {name} lies outside the model's bounds, {lower:g} to {upper:g}"
            )

    def quantile(self, q: Array) -> Array:
        inside = np.clip(self._below + q * (self._above - self._below), 1e-16, 1 - 1e-16)
        return np.asarray(np.clip(self.prior.ppf(inside), self.lower, self.upper))

    @cached_property
    def _scale(self) -> tuple[float, float, float]:
        """The softness of the bounds that makes the prior most nearly symmetric; and on that
        unbounded scale, the prior's centre and sd. Hard bounds suit a normal, soft a lognormal."""
        quantiles = self.quantile(special.ndtr(np.array([-1.0, 0, 1])))
        softness = np.ptp(quantiles) * np.geomspace(0.25, 250, 16)[:, None]
        low, middle, high = self._unbounded(quantiles, softness).T
        best = np.argmin(np.abs(low + high - 2 * middle) / (high - low) + 0.01 * np.arange(16))
        return float(softness[best, 0]), float(middle[best]), float(high[best] - low[best]) / 2

    def _unbounded(self, values: Array, softness: Array | float) -> Array:
        below = np.maximum(-np.expm1((self.lower - values) / softness), 1e-300)
        above = np.maximum(-np.expm1((values - self.upper) / softness), 1e-300)
        return np.asarray(values + softness * np.log(below / above))

    def towards(self, start: float, target: float, spread: float) -> float:
        """Where a step that is linear about `start` really leads, all three being standardised.

        Near a bound the standardised scale flattens, and a linear step on it would overshoot
        wildly. So the step is taken in the parameter's own units, and stops short of the bounds.
        """
        low, here, high = self.restore(start + spread * np.array([-1.0, 0, 1]))
        step = (high - low) / (2 * spread) * (target - start)
        step = np.clip(step, 0.85 * (self.lower - here), 0.85 * (self.upper - here))
        softness, centre, sd = self._scale
        reached = (self._unbounded(here + step, softness) - centre) / sd
        return float(np.clip(reached, min(start, target), max(start, target)))

    def restore(self, standard: Array) -> Array:
        """From a scale with no bounds, on which the prior is about N(0, 1)."""
        softness, centre, sd = self._scale
        free = centre + sd * standard
        below, above = (self.lower - free) / softness, (free - self.upper) / softness
        # Two softplus functions, written so that a value next to a bound keeps its digits.
        lift, drop = (softness * np.log1p(np.exp(-np.abs(side))) for side in (below, above))
        values = np.clip(free, self.lower, self.upper) + lift - drop
        inside = np.nextafter([self.lower, self.upper], [np.inf, -np.inf])
        return np.asarray(np.clip(values, *inside))


def _is_array(value: object) -> bool:
    """A list is not, since (mean, sd) would then pass for one."""
    return hasattr(value, "__array__") and np.asarray(value).dtype.kind in "fiub"


class ParameterSpace:
    """The uncertain numbers are kept in the order of their names.

    The `arrays` are known. The `fields` are not, and they are part of the state.
    """

    def __init__(self, given: Mapping[str, Any], model: Model | None) -> None:
        self.fixed: dict[str, float] = {}
        self.arrays: dict[str, Array] = {}
        self.fields: dict[str, RandomField] = {}
        self.uncertain: dict[str, Uncertain] = {}
        known = names_taken(model)
        check_bounds(model, given)
        for name in getattr(model, "required", ()):
            if name not in given:
                raise InputError(f"the model needs the parameter {name!r}. Give it a value.")
        for name, value in sorted(given.items()):
            if known is not None and name not in known:
                raise InputError(
                    f"the model has no parameter {name!r}. {nearest_hint(name, known)}"
                )
            lower, upper = bounds_of(model, name)
            if isinstance(value, Normal) and value.sd == 0:
                value = value.mean
            if isinstance(value, int | float | np.number):
                if not (np.isfinite(value) and lower <= value <= upper):
                    raise InputError(
                        f"{name} = {value} is outside the model's bounds, {lower:g} to {upper:g}"
                    )
                self.fixed[name] = float(value)
            elif isinstance(value, RandomField):
                self.fields[name] = value
            elif _is_array(value):
                self.arrays[name] = np.array(value)
            elif all(hasattr(value, a) for a in ("cdf", "ppf", "support")) and not (
                hasattr(value, "pmf") or callable(value)
            ):
                self.uncertain[name] = Uncertain(name, value, lower, upper)
            else:
                raise InputError(
                    f"parameter {name} must be a number, a Normal, an array, a RandomField or a "
                    f"frozen continuous scipy.stats distribution, not {value!r}"
                )

    def __len__(self) -> int:
        return len(self.uncertain)

    def draw(self, rngs: Sequence[np.random.Generator]) -> Array:
        """One row (K, p) of prior draws from each generator."""
        values = np.array([rng.random(len(self)) for rng in rngs])
        for column, parameter in zip(values.T, self.uncertain.values(), strict=True):
            column[:] = parameter.quantile(column)
        return values

    def restore(self, standard: Array) -> Array:
        """Values (K, p) from standardised ones."""
        values = np.empty(standard.shape)
        for i, parameter in enumerate(self.uncertain.values()):
            values[:, i] = parameter.restore(standard[:, i])
        return values

    def towards(self, start: Array, target: Array, spread: Array) -> Array:
        steps = zip(self.uncertain.values(), start, target, spread, strict=True)
        return np.array([parameter.towards(*step) for parameter, *step in steps])

    def named(self, values: Array) -> list[dict[str, float]]:
        """What the model is given, for each row of values."""
        return [self.fixed | dict(zip(self.uncertain, row, strict=True)) for row in values.tolist()]
