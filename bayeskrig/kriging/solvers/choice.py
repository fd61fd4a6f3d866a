"""Which solver suits a set of readings."""

import logging
from collections.abc import Callable
from functools import cached_property

import numpy as np

from bayeskrig.kriging.covariances.autoregressive import Layered
from bayeskrig.kriging.covariances.base import Covariance
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.noise import NoiseShape
from bayeskrig.kriging.solvers.dense import Dense
from bayeskrig.kriging.solvers.local import Local
from bayeskrig.kriging.solvers.markov import Markov
from bayeskrig.kriging.solvers.network import Network
from bayeskrig.kriging.solvers.solution import Solution, System
from bayeskrig.kriging.solvers.vecchia import Blocks, partition
from blackbox.contract import Array

EXACT_SEARCH = 800  # with more readings, the parameters are found by block Vecchia
MANY_READINGS = 5000  # more are left to an SPDE, if one can stand in
MOST_READINGS = 8000  # for the dense solver
MOST_POOLED = 3000  # the same in space and time, where there are many maps to make
NEIGHBOURS = 64
_MOST_STATES, _MOST_STORED = 500, 6e7


Factory = Callable[[Sites, NoiseShape, Covariance, float], "Solvers"]


class Solvers:
    """For one set of sites. What does not depend on the parameters is laid out once.

    `guide` and `range` are typical of the covariances to come, and decide who is whose neighbour.
    """

    differentiable = False

    def __init__(
        self,
        sites: Sites,
        noise: NoiseShape,
        guide: Covariance,
        range: float,
        neighbours: int | None = None,
    ) -> None:
        self.sites, self.noise, self.guide, self.range = sites, noise, guide, range
        self.neighbours = neighbours

    @cached_property
    def blocks(self) -> list[Blocks]:
        return partition(self.sites, self.guide, EXACT_SEARCH, self.range)

    @cached_property
    def network(self) -> Network | None:
        """None unless a Kalman filter applies, and the sites are few enough for one."""
        if not isinstance(self.guide, Layered) or self.neighbours:
            return None
        network = Network(self.sites, self.noise)
        axes = self.sites.covariates[:, self.guide.frame.covariates]
        if (
            axes != network.at(0.0).covariates[network.place][:, self.guide.frame.covariates]
        ).any():
            return None
        sites, times = len(network.points), len(network.times)
        busiest = np.diff(network.ends, prepend=0).max()
        fits = max(sites, busiest) <= _MOST_STATES and times * sites**2 <= _MOST_STORED
        return network if fits else None

    @cached_property
    def markov(self) -> bool:
        """Few readings are solved exactly, even with a velocity."""
        return len(self.sites) > EXACT_SEARCH and self.network is not None

    @property
    def spacing(self) -> float:
        """The shortest length that is resolved."""
        return 0.0

    def rehearsal(self) -> tuple[Array, Factory] | None:
        """Some readings on which a search can cheaply get near its end, and their solvers."""
        return None

    @property
    def vecchia(self) -> bool:
        """Whether the search rests on a choice of neighbours."""
        return not self.markov and len(self.sites) > EXACT_SEARCH

    @cached_property
    def dense(self) -> bool:
        most = MOST_POOLED if self.guide.timed else MOST_READINGS
        return not (self.markov or self.neighbours) and len(self.sites) <= most

    def for_search(self, system: System, columns: Array) -> Solution:
        """One whose `products` are quick."""
        if self.markov and self.network:
            return Markov(system, columns, self.network)
        return Local(system, columns, lambda: self.blocks, self.neighbours or NEIGHBOURS)

    def for_maps(self, system: System, columns: Array, weights: Array) -> Solution:
        if self.dense:
            return Dense(system, columns, weights)
        name = "a Kalman smoother" if self.markov else "local neighbourhoods"
        logging.getLogger(__name__).info("using %s on %d readings", name, len(self.sites))
        return self.for_search(system, columns)

    def for_forecasts(self, system: System, columns: Array, lead: float) -> Solution:
        """One that uses only the readings made at least `lead` before a target."""
        if self.network:
            return Markov(system, columns, self.network, lead)
        return Local(system, columns, lambda: self.blocks, self.neighbours or NEIGHBOURS, lead)
