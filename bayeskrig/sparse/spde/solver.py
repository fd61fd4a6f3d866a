"""The SPDE solver, as the kriging model calls it."""

from functools import partial

import numpy as np

from bayeskrig.errors import InputError, warn
from bayeskrig.kriging.covariances.base import Covariance
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.noise import NoiseShape
from bayeskrig.kriging.solvers.choice import Factory, Solvers
from bayeskrig.kriging.solvers.solution import Solution, System
from bayeskrig.sparse.spde.layout import Region, terms_of
from bayeskrig.sparse.spde.solution import Design, Sparse
from blackbox.contract import Array

_REHEARSED = 40_000  # readings, from which a search is first made on a part


class SpdeSolvers(Solvers):
    dense = markov = vecchia = False
    differentiable = True

    def __init__(
        self, region: Region, sites: Sites, noise: NoiseShape, guide: Covariance, range: float
    ) -> None:
        super().__init__(sites, noise, guide, range)
        if not noise.independent:
            raise InputError("the SPDE solver takes no correlated noise. Use the method 'kriging'.")
        assert sites.given is not None
        self.layout = region.layout(sites.given, sites.times, guide)
        self.design = Design(self.layout, sites, noise)
        self._latest: Sparse | None = None

    @property
    def spacing(self) -> float:
        """That of the finest field's nodes, among the readings."""
        elements = self.layout.bases[0].elements
        nodes = self.design.read[:, self.layout.blocks[0]].indices % len(elements.mass)
        return float(np.median(elements.mass[nodes]) ** (1 / elements.dimensions))

    def rehearsal(self) -> tuple[Array, Factory] | None:
        """The eighth of the readings that is nearest to their middle."""
        region, points = self.layout.region, self.sites.given
        assert points is not None
        if len(points) < _REHEARSED or self.guide.timed or not region.divisible:
            return None
        offsets = np.abs(points - np.median(points, axis=0)) / (points.std(axis=0) + 1e-300)
        rows = np.sort(np.argsort(offsets.max(axis=1), kind="stable")[: len(points) // 8])
        return rows, partial(SpdeSolvers, region.around(points[rows]))

    def for_search(self, system: System, columns: Array) -> Solution:
        """The search ends on the cell that the maps then use, so the latest is kept."""
        last = self._latest
        if (
            last is not None
            and last.system.same_as(system)
            and np.array_equal(last.columns, columns)
        ):
            return last
        for prior, _ in last.priors if last else ():
            prior.release()
        self._latest = Sparse(system, columns, self.design)
        return self._latest

    def for_maps(self, system: System, columns: Array, weights: Array) -> Solution:
        reach = max(term.reach * own for term, own, _ in terms_of(system.covariance, system.range))
        if reach < self.spacing:
            warn(
                f"correlation dies out within {reach:.3g}, which cells of {self.spacing:.3g} "
                "cannot resolve, so the SPDE's intervals are too narrow. Use a finer grid or mesh, "
                "or the method 'kriging'."
            )
        return self.for_search(system, columns)
