"""The filter's memory together with its setup: all that it knows, ready to be mapped."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeskrig.kriging.covariances.families import Family
from bayeskrig.kriging.data import Sites
from bayeskrig.methods.adaptive.constants import LOST
from bayeskrig.methods.adaptive.fitting import Units
from bayeskrig.methods.adaptive.kriged.covariance import SpaceTimeModel
from bayeskrig.methods.adaptive.kriged.map import KrigedMap
from bayeskrig.methods.adaptive.maps import BlendedMap, Component, SimulatedMap, kriged_at
from bayeskrig.methods.adaptive.memory import Memory
from bayeskrig.methods.adaptive.simulated.error import ErrorModel
from bayeskrig.methods.adaptive.simulated.filter import SimulatorFilter
from bayeskrig.methods.adaptive.simulated.runs import Budget
from bayeskrig.methods.adaptive.simulated.state import Simulated
from bayeskrig.methods.setup import Setup
from blackbox.contract import Array
from blackbox.domains.surface import Surface


@dataclass(frozen=True)
class Context:
    """What stays the same throughout a run."""

    setup: Setup
    _filter: SimulatorFilter | None

    @classmethod
    def of(cls, setup: Setup, reserved: int) -> "Context":
        if setup.simulation is None:
            return cls(setup, None)
        options = setup.options
        parameters = len(setup.simulation.parameters)
        budget = Budget.of(
            setup.members, options.runs_per_member, reserved, parameters, setup.covariates
        )
        return cls(
            setup, SimulatorFilter(setup, setup.simulation, budget, not options.trust_readings)
        )

    @property
    def simulates(self) -> bool:
        return self._filter is not None

    @property
    def filter(self) -> SimulatorFilter:
        assert self._filter is not None
        return self._filter

    @property
    def length(self) -> float:
        assert self.setup.kriging.extent
        return self.setup.kriging.extent

    def kriging(self, correlation: float, with_output: bool) -> SpaceTimeModel:
        """`with_output` puts a precomputed model's output first among the drift's terms."""
        setup = self.setup
        domain = setup.space.domain
        axes = domain.points.shape[1]
        polynomial = replace(setup.kriging.drift, external=False)

        def regressors(sites: Sites) -> Array:
            covariates = sites.covariates.copy()
            if setup.precomputed:
                covariates[:, 0] = setup.transform.simulated(covariates[:, 0])
            first = 1 if setup.precomputed and not with_output else 0
            return np.hstack([covariates[:, first:], polynomial.design(sites)[:, 1:]])

        return SpaceTimeModel(
            families=tuple(own for own in setup.kriging.covariances if isinstance(own, Family)),
            embed=domain.embed,
            regressors=regressors,
            moving_axes=0 if isinstance(domain, Surface) else min(axes, 2),
            stretchable=domain.embed(domain.points[:1]).size == axes == 2,
            correlation=correlation,
        )


@dataclass(frozen=True)
class Knowledge:
    """`kriged` uses no model, and `corrected` a precomputed one. Both need a reading."""

    context: Context
    memory: Memory
    kriged: KrigedMap | None
    corrected: KrigedMap | None

    @classmethod
    def of(cls, context: Context, memory: Memory) -> "Knowledge":
        if memory.history is None:
            return cls(context, memory, None, None)
        kriged = KrigedMap(
            context.kriging(memory.correlation, False),
            memory.kriged.estimate.values,
            memory.history,
        )
        corrected = KrigedMap(
            context.kriging(memory.correlation, True),
            memory.corrected.estimate.values,
            memory.history,
        )
        return cls(context, memory, kriged, None if context.simulates else corrected)

    def with_simulated(self, simulated: Simulated, time: float) -> "Knowledge":
        return replace(self, memory=replace(self.memory, simulated=simulated, time=time))

    @property
    def simulated(self) -> Simulated:
        assert self.memory.simulated is not None
        return self.memory.simulated

    @property
    def units(self) -> Units:
        """Before the first reading, the simulator's own field gives the scale."""
        history = self.memory.history
        variance = float(self.simulated.field.mean.var()) if history is None else history.variance
        interval = self.memory.interval if self.memory.interval > 0 else 1.0
        return Units(variance or 1e-100, self.context.length, interval)

    @property
    def error(self) -> ErrorModel:
        return self.context.filter.error_model(self.simulated, self.units)

    @cached_property
    def simulated_map(self) -> SimulatedMap:
        state = self.simulated.under_stated_priors(len(self.context.filter.simulation.parameters))
        return SimulatedMap(self.context.setup.space, state, self.error, self.memory.covariates)

    @property
    def nodes(self) -> Sites:
        """With the covariates at their centres, where they have no effect."""
        space = self.context.setup.space
        return Sites(space.nodes.points, np.tile(self.memory.covariates[0], (space.size, 1)))

    def map(self, time: float) -> BlendedMap:
        """The simulated map must already have been carried to that time."""
        modelled: Component
        if self.corrected is None:
            modelled = self.simulated_map
        else:
            modelled = kriged_at(self.corrected, self._kriging_time(time))
        kriged = None if self.kriged is None else kriged_at(self.kriged, self._kriging_time(time))
        return BlendedMap(self.context.setup.space, self.memory.blend, modelled, kriged)

    def _kriging_time(self, time: float) -> float:
        """After a single time nothing is known of the pace, so no gap counts for more than one."""
        assert self.memory.history is not None
        return time if self.memory.interval > 0 else min(time, self.memory.history.time[-1] + 1)

    def pulled(self) -> "Knowledge":
        """With the pull towards the kriged map, which the next runs will start from.

        The weight speaks only for places like the sensors'. So the pull is stronger wherever the
        ensemble has grown less certain than a guess would be, as an unstable model does unseen.
        """
        state = self.memory.simulated
        weight = self.memory.blend.weight
        if state is None:
            return self
        pull = np.zeros(state.pull.shape)
        relief = np.zeros(len(pull))
        spread = state.field.spread_variance + 1e-200
        from_parameters = (state.field.slopes**2).sum(axis=1)
        guess = self.units.variance + from_parameters
        if self.kriged is not None and (weight or (spread > LOST * guess).any()):
            free = ~self.context.setup.space.fixed
            means, variance = self.kriged.with_each_fold(
                self.nodes, self._kriging_time(self.memory.time)
            )
            unlost = np.minimum(LOST * np.maximum(guess, variance) / spread, 1)
            share = free * (1 - (1 - weight) * unlost)
            own = state.field.mean[:, None] + np.pad(state.shadows[0, :, :, 0], ((0, 0), (1, 0)))
            pull = share[:, None] * (means[:, : own.shape[1]] - own)
            relief = 1 - unlost * (1 - weight * np.maximum(1 - variance / spread, 0))
            # A pull towards a vaguer map is an error of its own, which the ensemble must cover.
            relief -= np.clip(weight**2 * (variance / spread - 1), 0, 1)
        return self.with_simulated(
            replace(state, pull=pull, relief=relief, weight=weight), self.memory.time
        )
