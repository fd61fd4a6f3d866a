"""The filter's memory together with its setup: all that it knows, ready to be mapped."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeskrig.kriging.covariances.families import Family
from bayeskrig.kriging.data import Sites
from bayeskrig.methods.adaptive.constants import LOST, LOST_WITH_FIELDS
from bayeskrig.methods.adaptive.fitting import Units
from bayeskrig.methods.adaptive.kriged.covariance import SpaceTimeModel
from bayeskrig.methods.adaptive.kriged.map import KrigedMap
from bayeskrig.methods.adaptive.maps import BlendedMap, Component, Moments, SimulatedMap, kriged_at
from bayeskrig.methods.adaptive.memory import Memory
from bayeskrig.methods.adaptive.simulated.error import ErrorModel
from bayeskrig.methods.adaptive.simulated.filter import SimulatorFilter
from bayeskrig.methods.adaptive.simulated.runs import Budget
from bayeskrig.methods.adaptive.simulated.state import Simulated
from bayeskrig.methods.adaptive.skill import Blend, for_forecasts
from bayeskrig.methods.setup import Setup
from bayeskrig.methods.state import Map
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

    def kriging(self, correlation: float, with_output: bool, variable: int = 0) -> SpaceTimeModel:
        """`with_output` puts a precomputed model's output first among the drift's terms."""
        setup = self.setup
        domain = setup.space.domain
        axes = domain.points.shape[1]
        polynomial = replace(setup.kriging_of(variable).drift, external=False)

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
    """Each variable that has been read has a `kriged` map, which uses no model. With a precomputed
    model, the first has a `corrected` one too. In a forecast, the simulated map has been
    carried for the time `ahead` past the last readings."""

    context: Context
    memory: Memory
    kriged: Mapping[int, KrigedMap]
    corrected: KrigedMap | None
    ahead: float = 0.0

    @classmethod
    def of(cls, context: Context, memory: Memory) -> "Knowledge":
        kriged = {
            variable: KrigedMap(
                context.kriging(memory.correlation, False, variable),
                track.kriged.estimate.values,
                track.history,
            )
            for variable, track in memory.tracks.items()
        }
        if context.simulates or not kriged:
            return cls(context, memory, kriged, None)
        track = memory.tracks[0]
        model = context.kriging(memory.correlation, True)
        return cls(
            context,
            memory,
            kriged,
            KrigedMap(model, track.corrected.estimate.values, track.history),
        )

    def with_simulated(self, simulated: Simulated, time: float) -> "Knowledge":
        return replace(self, memory=replace(self.memory, simulated=simulated, time=time))

    @property
    def simulated(self) -> Simulated:
        assert self.memory.simulated is not None
        return self.memory.simulated

    @cached_property
    def units(self) -> Units:
        """Before the first variable's first reading, the simulator's own field gives its scale."""
        space = self.context.setup.space
        variances = [np.nan] * len(space.parts)
        for variable, track in self.memory.tracks.items():
            variances[variable] = track.history.variance
            if space.parts[variable].parameter:
                prior = self.context.filter.simulation.priors[variable]
                variances[variable] = float(prior.variance.mean())
        first = variances[0]
        if 0 not in self.memory.tracks:
            first = float(self.simulated.field.mean[space.rows(0)].var()) or 1e-100
        interval = self.memory.interval if self.memory.interval > 0 else 1.0
        return Units(
            first, self.context.length, interval, tuple(variances) if variances[1:] else ()
        )

    @property
    def error(self) -> ErrorModel:
        return self.context.filter.error_model(self.simulated, self.units)

    @cached_property
    def simulated_map(self) -> SimulatedMap:
        state = self.simulated.under_stated_priors(self.context.filter.widened)
        return SimulatedMap(self.context.setup.space, state, self.error, self.memory.covariates)

    def nodes(self, variable: int) -> Sites:
        """With the covariates at their centres, where they have no effect."""
        nodes = self.context.setup.space.nodes_of(variable)
        return replace(nodes, covariates=np.tile(self.memory.covariates[0], (len(nodes), 1)))

    def map(self, time: float) -> Map:
        """For sites of any one variable. The simulated map must have been carried to that time."""
        return lambda sites: self._blended(sites.variable, time)(sites)

    @property
    def lead(self) -> float:
        """How far it is a forecast: from 0 at the last readings, to 1 a usual interval later."""
        return min(self.ahead / self.units.interval, 1.0) if self.ahead else 0.0

    def blend(self, variable: int = 0) -> Blend:
        blend = self.memory.blend(variable)
        if self.ahead and variable in self.memory.tracks:
            return for_forecasts(blend, self.memory.tracks[variable].forecast_logs, self.lead)
        return blend

    def both_maps(self, sites: Sites, time: float) -> tuple[Moments, Moments]:
        """The simulated one and the kriged one, for sites of a variable that has been read."""
        kriged = kriged_at(self.kriged[sites.variable], self._kriging_time(sites.variable, time))
        return self.simulated_map(sites), kriged(sites)

    def _blended(self, variable: int, time: float) -> BlendedMap:
        kriged = None
        if variable in self.kriged:
            kriged = kriged_at(self.kriged[variable], self._kriging_time(variable, time))
        modelled: Component
        if self.corrected is None:
            modelled = self.simulated_map
        else:
            modelled = kriged_at(self.corrected, self._kriging_time(variable, time))
        blend = self.blend(variable)
        inherited = self._inherited_variance(variable, blend) if self.ahead else 0.0
        return BlendedMap(self.context.setup.space, blend, modelled, kriged, self.lead, inherited)

    def _inherited_variance(self, variable: int, blend: Blend) -> float:
        """What a forecast would shed of the last map's variance, merely by its change of weight."""
        shift = self.memory.blend(variable).weight - blend.weight
        if not shift:
            return 0.0
        simulated, kriged = self.memory.tracks[variable].history.map_variance[-1]
        return float(np.fmax(shift * (kriged - simulated), 0))

    def _kriging_time(self, variable: int, time: float) -> float:
        """After a single time nothing is known of the pace, so no gap counts for more than one."""
        track = self.memory.tracks[variable]
        return time if track.interval > 0 else min(time, track.history.time[-1] + 1)

    def pulled(self) -> "Knowledge":
        """With the pull towards the kriged maps, which the next runs will start from."""
        state = self.memory.simulated
        if state is None:
            return self
        space = self.context.setup.space
        pull = np.zeros(state.pull.shape)
        relief = np.zeros(space.size)
        weight = np.zeros(space.size)
        for variable in self.kriged:
            if space.parts[variable].placed and not space.parts[variable].parameter:
                rows = space.rows(variable)
                pull[rows], relief[rows] = self._pull(variable, state)
                weight[rows] = self._pulling_weight(variable)
        return self.with_simulated(
            replace(state, pull=pull, relief=relief, weight=weight), self.memory.time
        )

    def _pulling_weight(self, variable: int) -> float:
        """Kriging cannot move a hidden variable or a field, and a pull on the others alone would
        put the state out of balance. The blend then makes the map, but not the next runs' start."""
        for number, part in enumerate(self.context.setup.space.parts):
            if part.parameter or (part.placed and number not in self.kriged):
                return 0.0
        return self.blend(variable).weight

    def _pull(self, variable: int, state: Simulated) -> tuple[Array | float, Array | float]:
        """On one variable's nodes, with the share of the ensemble's variance that it takes away.

        The weight speaks only for places like the sensors'. So the pull is stronger wherever the
        ensemble has grown less certain than a guess would be, as an unstable model does unseen.
        """
        space = self.context.setup.space
        rows = space.rows(variable)
        field = state.field.mapped(lambda values: values[rows])
        weight = self._pulling_weight(variable)
        spread = field.spread_variance + 1e-200
        guess = self.units.of_variable(variable) + (field.slopes**2).sum(axis=1)
        lost = LOST_WITH_FIELDS if space.constant.any() else LOST
        if not weight and not (spread > lost * guess).any():
            return 0.0, 0.0
        means, variance = self.kriged[variable].with_each_fold(
            self.nodes(variable), self._kriging_time(variable, self.memory.time)
        )
        unlost = np.minimum(lost * np.maximum(guess, variance) / spread, 1)
        share = ~space.fixed[rows] * (1 - (1 - weight) * unlost)
        own = field.mean[:, None] + np.pad(state.shadows[0, rows, :, 0], ((0, 0), (1, 0)))
        relief = 1 - unlost * (1 - weight * np.maximum(1 - variance / spread, 0))
        # A pull towards a vaguer map is an error of its own, which the ensemble must cover.
        relief -= np.clip(weight**2 * (variance / spread - 1), 0, 1)
        return share[:, None] * (means[:, : own.shape[1]] - own), relief
