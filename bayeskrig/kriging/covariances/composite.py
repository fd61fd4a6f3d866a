"""Covariances made of others: drift coefficients that vary, and several variables."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayeskrig.kriging.covariances.base import Covariance, Pairs, Sum, euclidean
from bayeskrig.kriging.covariances.families import SAME_SITE, Family
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.priors import LogNormal
from bayeskrig.kriging.unknowns import Setting, Take, number
from blackbox.contract import Array

Matrix = tuple[tuple[float, ...], ...]


class Wrapper(Covariance):
    """One that takes its distances from a `base`."""

    base: Covariance

    @property
    def parts(self) -> tuple[Covariance, ...]:
        return (self.base,)

    def coordinates(self, sites: Sites, range: float) -> Array:
        return self.base.coordinates(sites, range)

    @property
    def reach(self) -> float:
        return self.base.reach


@dataclass(frozen=True)
class Pinned(Wrapper):
    """base, plus a variance of each place's own that no other place shares.

    Unlike noise it is part of the field, so a map passes close to its readings.
    """

    base: Family
    own_variance: float

    def at(self, pairs: Pairs, range: float) -> Array:
        same = self.base.scaled(pairs, range) < SAME_SITE
        return np.asarray(self.base.at(pairs, range) + self.own_variance * same)

    def own(self, sites: Sites, range: float) -> Array:
        return np.full(len(sites), 1 + self.own_variance)


@dataclass(frozen=True)
class Slope:
    """The coefficient of a covariate, as a random field. The covariate is standardised."""

    name: str
    column: int
    centre: float
    sd: float
    weight: Setting = None
    range_factor: Setting = None


@dataclass(frozen=True)
class Varying(Wrapper):
    """base + Σ weight × φ(a) φ(b) × base at another range: the slope on each φ is a field."""

    base: Covariance
    slopes: tuple[Slope, ...]

    def at(self, pairs: Pairs, range: float) -> Array:
        total = self.base.at(pairs, range)
        for slope in self.slopes:
            a, b = (
                (sites.covariates[..., slope.column] - slope.centre) / slope.sd
                for sites in (pairs.a, pairs.b)
            )
            field = self.base.at(pairs, range * number(slope.range_factor))
            total += number(slope.weight) * a[..., :, None] * b[..., None, :] * field
        return total

    def filled(self, take: Take) -> "Varying":
        base = self.base.filled(take)
        slopes = tuple(
            replace(
                s,
                weight=take(f"slope{k}_weight", s.weight, LogNormal(0.3, 2.0)),
                range_factor=take(f"slope{k}_range_factor", s.range_factor, LogNormal(2.0, 1.0)),
            )
            for k, s in enumerate(self.slopes, 1)
        )
        return Varying(base, slopes)


@dataclass(frozen=True)
class Coregional(Wrapper):
    """sills[k][i, j] × term k, between variables i and j; `noise`[i, j] is added within a sample.

    The matrices are for variables of about unit variance. Those that are None are inferred.
    """

    base: Sum
    variables: int
    sills: tuple[Matrix, ...] | None = None
    noise: Matrix | None = None

    def at(self, pairs: Pairs, range: float) -> Array:
        a, b = pairs.a, pairs.b
        assert self.sills and a.variables is not None and b.variables is not None
        index = a.variables[..., :, None], b.variables[..., None, :]
        parts = zip(self.base.terms, self.base.ranges or (), self.sills, strict=True)
        total = sum(np.array(sill)[index] * term.at(pairs, r * range) for term, r, sill in parts)
        if a.samples is not None and b.samples is not None:
            same = a.samples[..., :, None] == b.samples[..., None, :]
            total = total + same * np.array(self.noise)[index]
        return np.asarray(total)

    def filled(self, take: Take) -> "Coregional":
        base, share = self.base.filled(take), 1 / len(self.base.terms)
        sills = self.sills or tuple(
            self._matrix(take, f"term{k}_sill", share, 1.2) for k, _ in enumerate(base.terms, 1)
        )
        noise = self.noise or self._matrix(take, "noise", 0.05, 2.0)
        return Coregional(base, self.variables, sills, noise)

    def _matrix(self, take: Take, name: str, variance: float, spread: float) -> Matrix:
        """Lognormal variances, and correlations from rows of unit length."""
        sd = np.sqrt(variance * np.exp([spread * take.normal() for _ in range(self.variables)]))
        root = np.eye(self.variables)
        below = np.tril_indices(self.variables, -1)
        root[below] = [take.normal() for _ in below[0]]
        root *= (sd / np.linalg.norm(root, axis=1))[:, None]
        matrix = (root @ root.T).tolist()
        for i, j in zip(*np.triu_indices(self.variables), strict=True):
            take.keep(f"{name}_{i + 1}_{j + 1}", matrix[i][j])
        return tuple(map(tuple, matrix))


@dataclass(frozen=True, eq=False)
class Stated(Covariance):
    """A covariance given whole, with no range: `between` two sets of points (n, d), (m, d)."""

    between: Callable[[Array, Array], Array]
    variance: Callable[[Array], Array]

    @classmethod
    def of_distance(
        cls, function: Callable[[Array], Array], embed: Callable[[Array], Array]
    ) -> "Stated":
        return cls(
            lambda a, b: function(euclidean(embed(a), embed(b))),
            lambda a: function(np.zeros(len(a))),
        )

    def at(self, pairs: Pairs, range: float) -> Array:
        a, b = pairs.a.points, pairs.b.points
        if a.ndim == 2:
            return np.array(self.between(a, b), float)
        return np.array([self.between(*pair) for pair in zip(a, b, strict=True)], float)

    def own(self, sites: Sites, range: float) -> Array:
        return self.variance(sites.points)

    def coordinates(self, sites: Sites, range: float) -> Array:
        return sites.points

    @property
    def reach(self) -> float:
        return 1.0
