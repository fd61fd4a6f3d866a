"""What every covariance offers, sums of them, and the pairs of places on which it is worked out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from bayeskrig.errors import InputError
from bayeskrig.kriging.covariances.frame import Frame
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.unknowns import Scales, Take, number, require
from blackbox.contract import Array

_KEPT = 3


class Pairs:
    """Each of the sites `a` (..., n) with each of `b` (..., m). Distances are worked out once."""

    def __init__(self, a: Sites, b: Sites) -> None:
        self.a, self.b = a, b
        self._distances: dict[Hashable, Array] = {}

    def distances(self, key: Hashable, measure: Callable[[Sites, Sites], Array]) -> Array:
        found = self._distances.pop(key, None)
        self._distances[key] = measure(self.a, self.b) if found is None else found
        if len(self._distances) > _KEPT:
            del self._distances[next(iter(self._distances))]
        return self._distances[key]

    def forget(self) -> None:
        """Free the memory of what has been worked out."""
        self._distances.clear()
        vars(self).pop("lags", None)

    @cached_property
    def lags(self) -> Array:
        """The time of a less that of b."""
        assert self.a.times is not None and self.b.times is not None
        return np.asarray(self.a.times[..., :, None] - self.b.times[..., None, :])


def euclidean(a: Array, b: Array) -> Array:
    """Between points (..., n, d) and (..., m, d)."""
    if a.ndim == b.ndim == 2:
        return np.asarray(cdist(a, b))
    squares = sum((a[..., :, None, i] - b[..., None, :, i]) ** 2 for i in range(a.shape[-1]))
    return np.asarray(np.sqrt(squares))


class Covariance(ABC):
    """The covariance of the field, over its variance σ², given one length: the range."""

    @abstractmethod
    def at(self, pairs: Pairs, range: float) -> Array:
        """A new array (..., n, m)."""

    def own(self, sites: Sites, range: float) -> Array:
        """The variance at each site."""
        return self.at(Pairs(sites[:, None], sites[:, None]), range)[:, 0, 0]

    @abstractmethod
    def coordinates(self, sites: Sites, range: float) -> Array:
        """Those in which the nearest sites are about the most correlated."""

    @property
    @abstractmethod
    def reach(self) -> float:
        """About the distance, in ranges, at which the correlation has fallen to 0.05."""

    def noise_factors(self, sites: Sites) -> Array | None:
        """What the nugget is multiplied by at each site, unless that is 1."""
        return None

    def filled(self, take: Take) -> "Covariance":
        """With a number for each parameter that is to be inferred."""
        return self

    @property
    def parts(self) -> tuple["Covariance", ...]:
        """The covariances that this one is made of."""
        return ()

    @property
    def everything(self) -> list["Covariance"]:
        """This one, its parts, and theirs."""
        return [self, *(own for part in self.parts for own in part.everything)]

    @property
    def timed(self) -> bool:
        """Whether it is one in space and time."""
        return any(part.timed for part in self.parts)

    @property
    def frame(self) -> Frame:
        return self.parts[0].frame if self.parts else Frame()

    @property
    def geometry(self) -> Hashable:
        """Two covariances with the same one have the same nearest neighbours."""
        return self

    @property
    def known(self) -> bool:
        take = Take((), Scales())
        self.filled(take)
        return not take.count

    def __add__(self, other: "Covariance") -> "Covariance":
        terms = [c.terms if isinstance(c, Sum) and c.plain else (c,) for c in (self, other)]
        return Sum(*terms[0], *terms[1])


@contextmanager
def naming(take: Take, prefix: str) -> Iterator[None]:
    before, take.prefix = take.prefix, f"{take.prefix}{prefix}_"
    yield
    take.prefix = before


@dataclass(frozen=True, init=False)
class Sum(Covariance):
    """A sum of covariances, for a field with several scales. `a + b` makes one.

    Args:
        *terms: The covariances, from the shortest range to the longest.
        weights: Each term's share of the variance. By default they are inferred, and add up to 1.
        ranges: Each term's range, as a multiple of the model's. By default they are inferred: the
            first is then 1, and each is longer than the one before.
    """

    terms: tuple[Covariance, ...]
    weights: tuple[float, ...] | None
    ranges: tuple[float, ...] | None

    def __init__(
        self,
        *terms: Covariance,
        weights: Sequence[float] | None = None,
        ranges: Sequence[float] | None = None,
    ) -> None:
        if not terms or not all(isinstance(term, Covariance) for term in terms):
            raise InputError("Sum needs covariances, such as Sum(Exponential(), Matern(2.5))")
        object.__setattr__(self, "terms", terms)
        for name, values in (("weights", weights), ("ranges", ranges)):
            if values is not None and np.shape(values) != (len(terms),):
                raise InputError(f"the sum has {len(terms)} term(s), and needs as many {name}")
            for value in () if values is None else values:
                require(f"each of the sum's {name}", number(value))
            object.__setattr__(self, name, None if values is None else tuple(map(float, values)))

    @property
    def plain(self) -> bool:
        return self.weights is None and self.ranges is None

    @property
    def parts(self) -> tuple[Covariance, ...]:
        return self.terms

    def each(self) -> list[tuple[Covariance, float, float]]:
        assert self.weights is not None and self.ranges is not None
        return list(zip(self.terms, self.weights, self.ranges, strict=True))

    def at(self, pairs: Pairs, range: float) -> Array:
        return np.asarray(sum(w * term.at(pairs, r * range) for term, w, r in self.each()))

    def coordinates(self, sites: Sites, range: float) -> Array:
        term, _, factor = max(self.each(), key=lambda part: part[0].timed)
        return term.coordinates(sites, factor * range)

    @property
    def reach(self) -> float:
        return float(np.exp(np.mean([np.log(term.reach * r) for term, _, r in self.each()])))

    def filled(self, take: Take) -> "Sum":
        terms = []
        for k, term in enumerate(self.terms, 1):
            with naming(take, f"term{k}"):
                terms.append(term.filled(take))
        weights, ranges = self.weights, self.ranges
        if weights is None:
            odds = np.exp([0, *(1.5 * take.normal() for _ in terms[1:])])
            shares = enumerate((odds / odds.sum()).tolist(), 1)
            weights = tuple(take.keep(f"term{k}_weight", share) for k, share in shares)
        if ranges is None:
            reach, ranges = terms[0].reach, (1.0,)
            for k, term in enumerate(terms[1:], 2):
                reach *= 1 + 3 * float(np.exp(take.normal()))
                ranges += (take.keep(f"term{k}_range_factor", reach / term.reach),)
        return Sum(*terms, weights=weights, ranges=ranges)


@dataclass(frozen=True)
class Targets:
    """The field at `sites` (m,), or its sums over `sites` (m, k) with `weights` (k,)."""

    sites: Sites
    weights: Array | None = None

    def __len__(self) -> int:
        return len(self.sites)

    def __getitem__(self, rows: Array | slice) -> "Targets":
        return Targets(self.sites[rows], self.weights)

    def each(self, function: Callable[[Sites], Array]) -> Array:
        """The same sums of a function that gives a row for each site."""
        if self.weights is None:
            return function(self.sites)
        return np.asarray(sum(w * function(self.sites[:, k]) for k, w in enumerate(self.weights)))

    @property
    def first(self) -> Sites:
        return self.sites if self.weights is None else self.sites[:, 0]

    def cross(self, covariance: Covariance, range: float, others: Sites) -> Array:
        """Their covariances (m, n) with other sites."""
        return self.each(lambda sites: covariance.at(Pairs(sites, others), range))

    def variance(self, covariance: Covariance, range: float) -> Array:
        if self.weights is None:
            return covariance.own(self.sites, range)
        within = covariance.at(Pairs(self.sites, self.sites), range)
        return np.asarray(within @ self.weights @ self.weights)
