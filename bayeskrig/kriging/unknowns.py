"""Parameters that are to be inferred, laid out as one vector with no bounds."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.kriging.priors import Density, Discrete

# A number fixes a parameter. A prior, or None for the default one, has it inferred.
Setting: TypeAlias = Density | Discrete | float | None


def is_number(setting: object) -> bool:
    return isinstance(setting, int | float | np.number) and not isinstance(setting, bool)


def number(setting: Setting) -> float:
    if not isinstance(setting, int | float | np.number):
        raise InputError("this covariance has a parameter that is still to be inferred")
    return float(setting)


def require(name: str, setting: Setting, most: float = np.inf, zero: bool = False) -> None:
    """The parameter must be positive, or perhaps `zero`, wherever its prior has mass."""
    if setting is None:
        return
    if hasattr(setting, "support"):
        low, high = setting.support()
        valid = low >= 0 and high <= most
    elif isinstance(setting, Discrete) or is_number(setting):
        values = setting.values if isinstance(setting, Discrete) else np.array(setting)
        valid = np.all((values >= 0 if zero else values > 0) & (values <= most) & (values < np.inf))
    else:
        raise InputError(f"{name} must be a number, a prior or None, not {setting!r}")
    if not valid:
        limit = f" and at most {most:g}" if math.isfinite(most) else ""
        least = "0 or positive" if zero else "positive"
        raise InputError(f"{name} must be {least}{limit}, not {setting}")


@dataclass(frozen=True)
class Scales:
    """What default priors go by: the sites' extent, and the usual time between readings."""

    extent: float = 1.0
    interval: float = 1.0
    dimensions: int = 2
    centre: tuple[float, ...] = (0.0, 0.0)


class Take:
    """Hands out the entries of a vector as parameters, and adds up their log prior density.

    Past the vector's end it hands out the priors' centres, so an empty one counts the unknowns.
    """

    def __init__(self, vector: Iterable[float], scales: Scales) -> None:
        self._entries, self.scales = iter(vector), scales
        self.count, self.log_prior, self.stepped = 0, 0.0, False
        self.prefix = ""
        self.found: dict[str, float] = {}
        self.index: dict[str, int] = {}  # of the last entry that each was made from

    @property
    def names(self) -> list[str]:
        """One for each entry so far. A parameter that took two names the first by the second."""
        names = {entry: name for name, entry in reversed(self.index.items())}
        return [names.get(k) or f"before {names.get(k + 1)}" for k in range(self.count)]

    def _next(self) -> float:
        self.count += 1
        return float(next(self._entries, 0.0))

    def normal(self) -> float:
        """A standard normal."""
        u = self._next()
        self.log_prior -= (u * u + math.log(2 * math.pi)) / 2
        return u

    def keep(self, name: str, value: float) -> float:
        self.found[self.prefix + name], self.index[self.prefix + name] = value, self.count - 1
        return value

    def __call__(self, name: str, given: Setting, default: Density | Discrete) -> float:
        prior = default if given is None else given
        if isinstance(prior, int | float | np.number):
            return float(prior)
        if isinstance(prior, Discrete):
            if len(prior.values) == 1:
                return float(prior.values[0])
            self.stepped, share = True, (1 + math.erf(self.normal() / math.sqrt(2))) / 2
            return self.keep(name, float(prior.values[(prior.weights.cumsum()[:-1] < share).sum()]))
        u, (low, high) = self._next(), prior.support()
        if math.isfinite(high):
            share = 1 / (1 + math.exp(-u))
            value, slope = low + (high - low) * share, (high - low) * share / (1 + math.exp(u))
        else:
            slope = (prior.median() - low) * math.exp(u)
            value = low + slope
        self.log_prior += float(prior.logpdf(np.asarray(value))) + math.log(slope)
        return self.keep(name, float(value))
