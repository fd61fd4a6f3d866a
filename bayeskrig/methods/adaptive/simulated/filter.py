"""The simulated map's steps: start, forecast, and take in readings."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bayeskrig.kriging.covariances.families import Family
from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.prediction.simulation import Simulator
from bayeskrig.methods.adaptive.constants import PRIOR_WIDTH, Hyperprior
from bayeskrig.methods.adaptive.correlation import blurred
from bayeskrig.methods.adaptive.fitting import Estimate, Units
from bayeskrig.methods.adaptive.history import History
from bayeskrig.methods.adaptive.kriged.map import KrigedMap
from bayeskrig.methods.adaptive.simulated.assimilation import Assimilation
from bayeskrig.methods.adaptive.simulated.error import PATTERNS, ErrorModel, setting_of
from bayeskrig.methods.adaptive.simulated.field import Field, centred
from bayeskrig.methods.adaptive.simulated.forecast import Forecast
from bayeskrig.methods.adaptive.simulated.innovations import priors_for
from bayeskrig.methods.adaptive.simulated.runs import Budget, Runs, mean_preserving_rotation
from bayeskrig.methods.adaptive.simulated.sensors import Sensors
from bayeskrig.methods.adaptive.simulated.state import Simulated
from bayeskrig.methods.adaptive.simulated.taper import best_radius, taper_between
from bayeskrig.methods.setup import Setup, Use, krige_with_fallback
from bayeskrig.methods.simulator.simulation import Simulation
from blackbox.contract import Array

_CHUNK = 4096


@dataclass(frozen=True)
class SimulatorFilter:
    setup: Setup
    simulation: Simulation
    budget: Budget
    robust: bool

    @property
    def families(self) -> tuple[Family, ...]:
        return tuple(own for own in self.setup.kriging.covariances if isinstance(own, Family))

    @cached_property
    def nodes(self) -> Array:
        """Where each entry of the state is, in the coordinates of distance."""
        space = self.setup.space
        alone = space.size == len(space.nodes)  # a surface then knows its own nodes
        return space.domain.embed(space.nodes.points if alone else space.entries.points)

    @cached_property
    def simulators(self) -> list[Simulator]:
        space = self.setup.space
        return [Simulator(Sites.at(self.nodes[space.rows(v)])) for v in range(len(space.parts))]

    @property
    def coefficients(self) -> int:
        return len(self.simulation.parameters) + self.setup.covariates

    @cached_property
    def _exact(self) -> Array:
        """Which coefficients have a prior that is taken at its word."""
        exact = [own.exact for own in self.simulation.parameters.uncertain.values()]
        return np.array(exact + [False] * self.setup.covariates, bool)

    @property
    def widened(self) -> Array:
        """The parameters whose priors are wider than they were stated."""
        return np.flatnonzero(~self._exact[: len(self.simulation.parameters)])

    def known(self, mean: Array) -> Simulated:
        budget = self.budget
        widths = np.where(self._exact, 1, PRIOR_WIDTH)
        return Simulated.known(
            mean, self.simulation.opaque, widths, budget.ensemble, budget.folds, budget.replicas
        )

    def from_priors(self) -> Simulated:
        """The state that the initial values and the random fields describe."""
        space = self.setup.space
        guess = self.simulation.guess
        vector = np.zeros(space.size) if guess is None else guess[: space.size]
        state = self.known(np.array(self.setup.transforms.simulated(vector)))
        for variable, prior in self.simulation.priors.items():
            rng = self.setup.streams(0, Use.PRIORS, 1, variable)[0]
            rows = space.rows(variable)
            state.field.mean[rows] = prior.mean
            state.field.spread[rows] = prior.ensemble(rng, self.budget.ensemble)
            errors = state.shadows[0, rows, :, 1:]
            if errors.size:
                errors[:] = prior.draw(rng, errors[0].size).reshape(errors.shape)
        return self._with_full_slots(state)

    def _with_full_slots(self, state: Simulated) -> Simulated:
        """At the start, a running mean is the present value."""
        space = self.setup.space
        for values in (state.field.mean, state.field.spread):
            values[space.slots] = space.at_slots @ values
        return state

    def kriged(
        self, state: Simulated, variable: int, first: Readings, centres: Array, kriged: KrigedMap
    ) -> Simulated:
        """A new `state`, with an ensemble for one variable that Bayesian kriging has drawn."""
        setup = self.setup
        budget = self.budget
        rows = setup.space.rows(variable)
        if not setup.space.parts[variable].placed:
            state.field.mean[rows] = first.values.mean()
            return self._with_full_slots(state)
        posterior = krige_with_fallback(setup.kriging_of(variable), first)
        points = setup.space.parts[variable].nodes.points
        nodes = Sites(points, np.tile(centres, (len(points), 1)))
        count = budget.ensemble + budget.folds * budget.replicas
        draws = posterior.draw(nodes, setup.streams(0, Use.MAPS, count, variable))[0].T
        maps = [posterior.predict(nodes[k : k + _CHUNK]) for k in range(0, len(nodes), _CHUNK)]
        mean = np.concatenate([part.mean for part in maps])
        sd = np.sqrt(np.concatenate([part.variance for part in maps]))
        spread = centred(draws[:, : budget.ensemble])
        spread *= (sd / np.maximum(spread.std(axis=1, ddof=1), 1e-300))[:, None]
        state.field.mean[rows] = mean
        state.field.spread[rows] = spread
        means, _ = kriged.with_each_fold(nodes, kriged.history.time[-1])
        shadows = state.shadows[0, rows]
        shadows[:, :, 0] = (means[:, 1:] - means[:, :1])[:, : budget.folds]
        errors = draws[:, budget.ensemble :] - mean[:, None]
        shadows[:, :, 1:] = errors.reshape(len(mean), budget.folds, budget.replicas)
        shadows[:, :, 1:] += shadows[:, :, :1]
        if first.noise is None:
            noise = np.log(posterior.scales * posterior.nuggets + 1e-12 * kriged.history.variance)
            typical = float(posterior.weights @ noise)
            sd = float(np.sqrt(posterior.weights @ (noise - typical) ** 2))
            name = setting_of("noise", variable)
            values, sds = state.settings.values, state.settings.sds
            state = replace(state, settings=Estimate(values | {name: typical}, sds | {name: sd}))
        return self._with_full_slots(state)

    def _priors(self, wanted: Mapping[int, Collection[str]]) -> dict[str, Hyperprior]:
        return priors_for(np.flatnonzero(~self._exact).tolist(), len(self.families), wanted)

    def settings(self, state: Simulated, units: Units) -> Estimate:
        """Those that have yet to be fitted are at their priors."""
        vague = Estimate.from_priors(self._priors({0: (*PATTERNS, "level")}), units)
        return Estimate(vague.values | state.settings.values, vague.sds | state.settings.sds)

    def error_model(self, state: Simulated, units: Units) -> ErrorModel:
        return ErrorModel.of(self.settings(state, units).values, self.families, units)

    def forecast(
        self,
        last: Simulated,
        start: float,
        stop: float,
        interval: float,
        shadowed: bool,
        rng: np.random.Generator,
    ) -> tuple[Forecast, Runs]:
        space = self.setup.space
        exposure = np.ones(space.size)
        if space.periods is not None:
            exposure[space.slots] = space.periods.exposure(start, stop)
            means = sparse.diags_array(exposure[space.slots]) @ space.at_slots
            last = last.with_rates(
                lambda rates: np.concatenate([rates[: space.slots.start], means @ rates])
            )
        runs = Runs(self.simulation, self.setup.transforms, last, start, stop)
        # The runs start from the blend with kriging. So that splitting a step changes nothing, the
        # blend's effect is kept only in proportion to the time, up to one interval.
        absorbed = min((stop - start) / interval, 1)
        carried, linearisation = runs.carry(self.budget.regression, shadowed, absorbed, rng)
        if self.simulation.guessed and not last.level:
            carried = replace(carried, field=self._doubted(carried.field, last.field, rng))
        elapsed = stop - start
        forecast = Forecast(
            last, carried, linearisation, space, exposure, elapsed, interval, absorbed
        )
        return forecast, runs

    def _doubted(self, carried: Field, last: Field, rng: np.random.Generator) -> Field:
        """A first step from a guessed variable is as uncertain as it is large.

        That error has the ensemble's patterns. But it is drawn apart for each variable, since the
        members all began from one guess, and so tie the variables together too closely.
        """
        space = self.setup.space
        spread = carried.spread.copy()
        for variable, part in enumerate(space.parts):
            own = space.variable == variable
            change = np.sum((carried.mean - last.mean)[own] ** 2)
            size = carried.spread_variance[own].sum()
            if not part.parameter and size > 1e-12 * change:
                mixing = mean_preserving_rotation(carried.members, rng)
                spread[own] += np.sqrt(change / size) * spread[own] @ mixing
        return replace(carried, spread=spread)

    def sensors(
        self,
        forecast: Forecast,
        readings: History,
        sites: Sites,
        design: Array,
        correlation: float,
        length: float,
    ) -> Sensors:
        """One time's `readings`, which are at the `sites`. `length` is the domain's."""
        space = self.setup.space
        observe = space.observe(sites)
        points = space.domain.embed(readings.points)
        measure = self.families[0].distances
        between = measure(points, points)
        distances = measure(self.nodes, points)
        spread = forecast.field.spread
        if len(space.parts) > 1:  # a variable in small units has as much say in the taper as any
            sizes = np.sqrt(np.bincount(space.variable, forecast.field.spread_variance))
            spread = spread / (sizes[space.variable, None] + 1e-300)
        radius = best_radius(spread, observe(spread), distances, length)
        reach = space.reach_of(sites)
        axes = points.shape[1]
        assert space.entries.radii is not None
        unknown = replace(readings, noise=1.0 * np.isnan(readings.noise))
        return Sensors(
            readings=readings,
            observe=observe,
            design=design,
            noise=readings.noise_covariance(0.0, correlation),
            unknown_noise=unknown.noise_covariance(0.0, correlation),
            points=points,
            nodes=self.nodes,
            between=blurred(between, (readings.radius, readings.radius)),
            distances=blurred(distances, (space.entries.radii, readings.radius)),
            taper_between=taper_between(between, radius, reach, reach, axes),
            taper=taper_between(distances, radius, space.reach_of(space.entries), reach, axes),
            variables=np.zeros(len(sites), int) if sites.variables is None else sites.variables,
            freedom=observe.freedom * (1 - observe(1 - forecast.exposure)),
        )

    def assimilation(
        self, sensors: Sensors, units: Units, kriging: Mapping[int, Estimate]
    ) -> Assimilation:
        """`kriging` has the kriged map's settings, for each variable that has ever been read."""
        wanted = {}
        most_noise = {}
        for variable, estimate in kriging.items():
            names = set() if self.setup.space.parts[variable].parameter else {*PATTERNS, "level"}
            if "noise" in estimate.values:
                names |= {"noise", "noise_by_height"}
                most_noise[variable] = _most_noise(estimate)
            wanted[variable] = names | {"bias"} if self.robust else names
        priors = self._priors(wanted)
        return Assimilation(sensors, priors, self.families, units, self.robust, most_noise)


def _most_noise(kriging: Estimate) -> float:
    """The noise is at most what kriging cannot explain. Between distant sensors, a model's error
    would otherwise pass for noise."""
    noise = kriging.values["noise"] + 2 * kriging.sds["noise"]
    return float(np.logaddexp(noise, kriging.values["site"]))
