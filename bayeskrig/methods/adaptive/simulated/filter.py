"""The simulated map's steps: start, forecast, and take in readings."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeskrig.kriging.covariances.families import Family
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.prediction.simulation import Simulator
from bayeskrig.methods.adaptive.fitting import Estimate, Units
from bayeskrig.methods.adaptive.history import History
from bayeskrig.methods.adaptive.kriged.map import KrigedMap
from bayeskrig.methods.adaptive.simulated.analysis import Sensors
from bayeskrig.methods.adaptive.simulated.assimilation import Assimilation, Fitted
from bayeskrig.methods.adaptive.simulated.error import ErrorModel
from bayeskrig.methods.adaptive.simulated.field import centred
from bayeskrig.methods.adaptive.simulated.forecast import Forecast
from bayeskrig.methods.adaptive.simulated.innovations import priors_for
from bayeskrig.methods.adaptive.simulated.runs import Budget, Runs
from bayeskrig.methods.adaptive.simulated.state import Simulated
from bayeskrig.methods.adaptive.simulated.taper import best_radius
from bayeskrig.methods.setup import Setup, Use, krige_with_fallback
from bayeskrig.methods.simulation import Simulation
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
        return self.setup.space.domain.embed(self.setup.space.nodes.points)

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(Sites.at(self.nodes))

    @property
    def coefficients(self) -> int:
        return len(self.simulation.parameters) + self.setup.covariates

    def known(self, mean: Array) -> Simulated:
        budget = self.budget
        return Simulated.known(
            mean, self.coefficients, budget.ensemble, budget.folds, budget.replicas
        )

    def kriged(
        self, first: History, centres: Array, kriged: KrigedMap, correlation: float
    ) -> Simulated:
        """With no field to start from, the ensemble is drawn by Bayesian kriging."""
        setup = self.setup
        budget = self.budget
        posterior = krige_with_fallback(setup.kriging, first.as_readings(correlation))
        nodes = Sites(setup.space.nodes.points, np.tile(centres, (setup.space.size, 1)))
        count = budget.ensemble + budget.folds * budget.replicas
        draws = posterior.draw(nodes, setup.streams(0, Use.MAPS, count))[0].T
        maps = [posterior.predict(nodes[k : k + _CHUNK]) for k in range(0, len(nodes), _CHUNK)]
        mean = np.concatenate([part.mean for part in maps])
        sd = np.sqrt(np.concatenate([part.variance for part in maps]))
        spread = centred(draws[:, : budget.ensemble])
        spread *= (sd / np.maximum(spread.std(axis=1, ddof=1), 1e-300))[:, None]
        state = self.known(mean)
        means, _ = kriged.with_each_fold(nodes, first.time[-1])
        state.shadows[0, :, :, 0] = (means[:, 1:] - means[:, :1])[:, : budget.folds]
        errors = draws[:, budget.ensemble :] - mean[:, None]
        state.shadows[0, :, :, 1:] = errors.reshape(len(mean), budget.folds, budget.replicas)
        state.shadows[0, :, :, 1:] += state.shadows[0, :, :, :1]
        if np.isnan(first.noise).any():
            noise = np.log(posterior.scales * posterior.nuggets + 1e-12 * first.variance)
            typical = float(posterior.weights @ noise)
            sd = float(np.sqrt(posterior.weights @ (noise - typical) ** 2))
            state = replace(state, settings=Estimate({"noise": typical}, {"noise": sd}))
        return replace(state, field=replace(state.field, spread=spread))

    def settings(self, state: Simulated, units: Units) -> Estimate:
        """Those that have yet to be fitted are at their priors."""
        vague = Estimate.from_priors(
            priors_for(self.coefficients, len(self.families), True, False), units
        )
        return Estimate(vague.values | state.settings.values, vague.sds | state.settings.sds)

    def error_model(self, state: Simulated, units: Units) -> ErrorModel:
        return ErrorModel(self.settings(state, units).values, self.families, units.interval)

    def forecast(
        self,
        last: Simulated,
        start: float,
        stop: float,
        interval: float,
        shadowed: bool,
        rng: np.random.Generator,
    ) -> tuple[Forecast, Runs]:
        runs = Runs(self.simulation, self.setup.transform, last, start, stop)
        # The runs start from the blend with kriging. So that splitting a step changes nothing, the
        # blend's effect is kept only in proportion to the time, up to one interval.
        absorbed = min((stop - start) / interval, 1)
        carried, linearisation = runs.carry(self.budget.regression, shadowed, absorbed, rng)
        free = ~self.setup.space.fixed
        return Forecast(last, carried, linearisation, free, stop - start, interval, absorbed), runs

    def assimilate(
        self,
        forecast: Forecast,
        runs: Runs,
        readings: History,
        design: Array,
        correlation: float,
        units: Units,
        kriging: Estimate,
        rng: np.random.Generator,
    ) -> Fitted:
        space = self.setup.space
        observe = space.observe(readings.sites)
        points = space.domain.embed(readings.points)
        measure = self.families[0].distances
        distances = measure(self.nodes, points)
        spread = forecast.field.spread
        unknown = np.isnan(readings.noise)
        as_if_known = replace(readings, noise=1.0 * unknown)
        sensors = Sensors(
            readings=readings,
            observe=observe,
            design=design,
            noise=readings.noise_covariance(0.0, correlation),
            unknown_noise=as_if_known.noise_covariance(0.0, correlation),
            points=points,
            nodes=self.nodes,
            between=measure(points, points),
            distances=distances,
            radius=best_radius(spread, observe(spread), distances, units.length),
        )
        priors = priors_for(
            len(forecast.last.root), len(self.families), not unknown.any(), self.robust
        )
        assimilation = Assimilation(
            sensors, priors, self.families, units, self.robust, _most_noise(kriging)
        )
        return assimilation.iterate(forecast, runs, self.budget, rng)


def _most_noise(kriging: Estimate) -> float:
    """The noise is at most what kriging cannot explain. Between distant sensors, a model's error
    would otherwise pass for noise."""
    if "noise" not in kriging.values:
        return np.inf
    noise = kriging.values["noise"] + 2 * kriging.sds["noise"]
    return float(np.logaddexp(noise, kriging.values["site"]))
