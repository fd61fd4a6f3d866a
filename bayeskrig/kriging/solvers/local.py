"""Kriging from each target's nearest readings, for any number of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from bayeskrig.errors import RunError
from bayeskrig.kriging.covariances.base import Pairs, Targets
from bayeskrig.kriging.solvers.factor import Factor
from bayeskrig.kriging.solvers.solution import Solution
from bayeskrig.kriging.solvers.vecchia import Blocks
from blackbox.contract import Array

JITTER = 1e-10
_ELEMENTS, _RECENT = 1_000_000, 20


@dataclass(frozen=True, eq=False)
class Local(Solution):
    """The likelihood is that of the Vecchia `blocks`, and a prediction uses `neighbours` readings.

    With a `lead`, they are the most correlated of those at least so much earlier.
    """

    blocks: Callable[[], list[Blocks]]
    neighbours: int
    lead: float | None = None

    def products(self) -> tuple[Array, Array]:
        s = self.system
        for jitter in (0, JITTER, 1e-8, 1e-6):
            factor = Factor.attempt(
                self.blocks(), s.covariance, s.range, s.noise, s.nuggets[0] + jitter
            )
            if factor is not None:
                data = factor.project(self.columns)
                return ((data.T / factor.spread) @ data)[None], np.log(factor.spread).sum()[None]
        raise RunError("the covariance is not positive definite on these points")

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.system.covariance.coordinates(self.system.sites, self.system.range))

    def _nearest(self, targets: Targets) -> Iterator[tuple[Array, Array]]:
        """Some of the targets, and the readings (targets, k) that each uses."""
        s, count = self.system, min(self.neighbours, len(self.columns))
        step = max(_ELEMENTS // count**2, 1)
        if self.lead is None:
            sites = targets.first if targets.weights is None else targets.sites.middle()
            near = self._tree.query(s.covariance.coordinates(sites, s.range), count)[1]
            for start in range(0, len(targets), step):
                rows = np.arange(start, min(start + step, len(targets)))
                yield rows, near.reshape(len(targets), count)[rows]
            return
        assert s.sites.times is not None and targets.first.times is not None
        ends = np.searchsorted(s.sites.times, targets.first.times - self.lead, "right")
        for end in np.unique(ends):
            recent, own = np.arange(max(end - _RECENT * count, 0), end), np.flatnonzero(ends == end)
            for rows in np.array_split(own, len(own) // step + 1):
                cross = targets[rows].cross(s.covariance, s.range, s.sites[recent])
                yield rows, recent[np.argsort(-cross, axis=1, kind="stable")[:, :count]]

    def systems(self, targets: Targets) -> Iterator[tuple[Array, Array]]:
        """Some of the targets, and for each [C r]'W⁻¹[C r] on its neighbours."""
        s = self.system
        for rows, near in self._nearest(targets):
            sites = s.sites[near]
            matrices = s.covariance.at(Pairs(sites, sites), s.range)
            matrices += s.noise.covariance(near, s.nuggets[0] or JITTER)
            cross = targets[rows].each(
                lambda own, sites=sites: s.covariance.at(Pairs(sites, own[:, None]), s.range)  # type: ignore[misc]
            )
            both = np.concatenate([self.columns[near], cross], axis=2)
            yield rows, both.mT @ np.linalg.solve(matrices, both)

    def krige(self, targets: Targets) -> tuple[Array, Array]:
        estimates = np.empty((self.columns.shape[1], len(targets)))
        variance = targets.variance(self.system.covariance, self.system.range).copy()
        for rows, products in self.systems(targets):
            estimates[:, rows] = products[:, :-1, -1].T
            variance[rows] -= products[:, -1, -1]
        return estimates[None], variance[None]
