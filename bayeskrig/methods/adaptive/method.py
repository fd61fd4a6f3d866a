"""One step of the adaptive filter."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from bayeskrig.errors import InputError, warn
from bayeskrig.kriging.covariances.families import Family
from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.prediction.simulation import Simulator
from bayeskrig.methods.adaptive import smoother
from bayeskrig.methods.adaptive.ahead import Ahead, member_normals
from bayeskrig.methods.adaptive.analysis import COMPONENTS, Analysis
from bayeskrig.methods.adaptive.diagnostics import describe
from bayeskrig.methods.adaptive.external import External
from bayeskrig.methods.adaptive.guard import merit
from bayeskrig.methods.adaptive.hyperparameters.settings import (
    Frame,
    Settings,
    error_growth,
    loosened,
    rescaled,
)
from bayeskrig.methods.adaptive.memory import Memory, scale_of, tallied
from bayeskrig.methods.adaptive.outlook import Outlook
from bayeskrig.methods.adaptive.parameters.interval import MOST_TRUST, iterate, look_ahead
from bayeskrig.methods.adaptive.parameters.linearise import Carried, Response, Runs
from bayeskrig.methods.adaptive.start import from_kriging, from_nothing, with_noise
from bayeskrig.methods.joint import combinations, kriged_draws, matched_draws
from bayeskrig.methods.setup import Setup, Use, krige_with_fallback
from bayeskrig.methods.state import Joint, Map, Method, Observations, State
from blackbox.contract import Array

_TELL_THE_NOISE = 10  # readings


class Adaptive(Method):
    """It has a simulation, unless the model is precomputed. The smoother revises `lag` maps."""

    def __init__(self, setup: Setup, external: External, lag: int = 0) -> None:
        self.setup = setup
        self.external = external
        self.lag = lag
        self.space = setup.space
        self.simulation = setup.simulation
        self.parameters = len(self.simulation.parameters) if self.simulation else 0
        if Runs.fewest_members(self.parameters, external.moving) > setup.members:
            raise InputError(
                f"learning {self.parameters} parameters takes at least "
                f"{Runs.fewest_members(self.parameters, external.moving)} members"
            )
        self.simulator = Simulator(Sites.at(self.space.domain.embed(self.space.domain.points)))
        self._ahead: Ahead | None = None

    def blank(self) -> Memory:
        return from_nothing(
            len(self.space.nodes), self.parameters, self.external, self.setup.members
        )

    def start(self) -> State:
        if self.simulation is None or self.simulation.initial is None:
            return State()
        (time, field), memory = self.simulation.initial, self.blank()
        known = replace(memory.field, mean=self.setup.transform.simulated(field))
        return State(time, memory=replace(memory, field=known).saved())

    def step(self, state: State, observations: Observations) -> State:
        setup, time = self.setup, observations.time
        readings = setup.transform.readings(observations.readings)
        last = Memory.loaded(state.memory) if state.memory else self.blank()
        elapsed = time - state.time if state.memory else 0.0
        rng = setup.stream(state.steps, Use.PARAMETERS)
        if not len(readings):
            return self._forecast(state, last, time, rng)
        memory = replace(last, tally=tallied(last.tally, readings.values))
        scale = scale_of(memory.tally)
        if not last.units.size:
            memory = replace(memory, units=self.external.units(readings, scale))
        if self.simulation and not state.memory:
            return self._first(memory, time, readings, rng)

        belief = loosened(
            last.belief, state.steps, self.simulation is not None, readings.noise is not None
        )
        if last.tally[0]:
            belief = rescaled(belief, np.clip(scale / scale_of(last.tally), 1e-2, 1e2))
        elif self.simulation and readings.noise is None and len(readings) >= _TELL_THE_NOISE:
            # From a known field, a wrong model's first error would pass for noise, and stay so.
            belief = with_noise(belief, krige_with_fallback(setup.kriging, readings), scale)
        frame = self._frame(memory, elapsed)

        def analyse(outlook: Outlook, previous: Analysis | None, thorough: bool) -> Analysis:
            return Analysis(outlook, readings, belief, frame, rng, previous, thorough)

        before = self._still(memory)
        if self.simulation:
            runs = Runs(self.simulation, setup.transform, memory.field, state.time, time)
            jumps = Settings(last.belief.sample(rng, 40), frame).jumps[:, : self.parameters]
            before, outlook = look_ahead(before, runs, readings, np.quantile(jumps, 0.7, 0), rng)
            analysis = iterate(outlook, runs, analyse, rng)
        else:
            analysis = analyse(before, None, thorough=True)
        jumped = analysis.regime == "new" or error_growth(belief, analysis.belief) > 20
        if jumped and state.steps > 1:
            warn(
                "the readings are further from the forecast than its errors so far can explain, "
                "so the error bars were widened. Look for a new source or a faulty sensor."
            )
        memory = self._remember(analysis, state.steps, elapsed)
        field = self._guarded(analysis, float(memory.merit))
        facts = describe(memory, self.simulation, frame, rng, readings.noise is not None)
        facts["log_evidence"] = np.array(analysis.log_evidence)
        memory, more = smoother.remember(memory, time, field, self.space, self.lag)
        forecast = self._expect(before, last, elapsed, state.steps) if state.memory else None
        joint, error = self._joint(field, memory), partial(self._model_error, memory)
        found = State(
            time, state.steps + 1, memory.saved(), field, forecast, facts | more, joint, error
        )
        return replace(found, members=partial(self._members, memory))

    def _first(
        self, memory: Memory, time: float, readings: Readings, rng: np.random.Generator
    ) -> State:
        """With no field to start the simulator from, the first map is kriged."""
        posterior = krige_with_fallback(self.setup.kriging, readings)
        memory = from_kriging(memory, posterior, self.space, self.setup)
        frame, joint = self._frame(memory, 0), kriged_draws(posterior)
        facts = describe(memory, self.simulation, frame, rng, readings.noise is not None)
        memory, more = smoother.remember(memory, time, posterior.predict, self.space, self.lag)
        found = State(time, 1, memory.saved(), posterior.predict, None, facts | more, joint)
        return replace(found, members=partial(self._members, memory))

    def _frame(self, memory: Memory, elapsed: float) -> Frame:
        kriging, interval = self.setup.kriging, memory.clock[0]
        assert kriging.extent
        return Frame(
            families=tuple(c for c in kriging.covariances if isinstance(c, Family)),
            scale=scale_of(memory.tally),
            extent=kriging.extent,
            elapsed=elapsed / interval if interval else 1.0,
            accumulates=self.simulation is not None,
            fresh=not memory.history.any(),
            slopes=self.external.moving,
        )

    def _still(self, memory: Memory) -> Outlook:
        """The outlook with no runs, which is all that a precomputed model has."""
        carried = Carried.unmoved(memory.field, memory.coefficients[: self.parameters])
        trust = float(memory.coefficients[self.parameters])
        response = Response.none(memory.field.mean)
        return Outlook(self.space, self.external, memory, carried, response, trust)

    def _remember(self, analysis: Analysis, step: int, elapsed: float) -> Memory:
        memory, nodes, settings = analysis.outlook.memory, analysis.outlook.nodes, analysis.settings
        rngs = self.setup.streams(step, Use.MAPS)
        kernels = [settings.kernels[k % COMPONENTS] for k in range(len(rngs))]
        posterior = analysis.corrector(self.simulator.draw_each(kernels, rngs).T, rngs)
        error = posterior(lambda rows: nodes[rows].error_rate(settings))
        field, coefficients = memory.field, analysis.coefficients.copy()
        if self.simulation:
            field = posterior(lambda rows: nodes[rows].field(settings))
            coefficients[self.parameters] = np.clip(coefficients[self.parameters], 0, MOST_TRUST)
        former = memory.former if analysis.regime != "former" else np.zeros(0)
        if analysis.regime == "new" and step > 1:
            former = np.array([memory.belief.mean, memory.belief.sd])
        elif analysis.regime == "same" and len(analysis.readings) >= 10:
            former = np.zeros(0)
        interval, count = memory.clock[0] or elapsed, memory.clock[1] + (elapsed > 0)
        # The typical interval is a running geometric mean, and the error rate is counted by it.
        stretch = (elapsed / interval) ** max(1 / count, 0.02) if elapsed else 1.0
        if self.simulation:
            error = error.scaled(stretch)
        return replace(
            smoother.revise(memory, analysis, posterior),
            field=field,
            error=error,
            coefficients=coefficients,
            root=analysis.root,
            belief=analysis.belief,
            former=former,
            history=0.7 * memory.history + error.mean**2 + error.variance,
            merit=np.array(merit(analysis) if self.simulation else np.inf),
            clock=np.array([interval * stretch, count]),
        )

    def _guarded(self, analysis: Analysis, log_odds: float) -> Map:
        """The map, handed over to plain kriging as far as the forecast is doubted."""
        doubt = special.expit(-log_odds)
        if doubt < 0.01:
            return analysis.predict
        if doubt > 0.9:
            warn("the model's forecasts disagree with the readings, so the map is mostly kriged")
        kriged = krige_with_fallback(self.setup.kriging, analysis.readings)

        def predict(sites: Sites) -> Predictive:
            own = analysis.predict(sites)
            other = kriged.predict(sites).held(self.space.observe(sites).freedom == 0, own.mean)
            return own.blended(other, doubt)

        return predict

    def _expect(self, outlook: Outlook, memory: Memory, elapsed: float, step: int) -> Map:
        """The prior as a map, with nothing from this time's readings in it."""
        frame = self._frame(memory, elapsed)
        if not memory.tally[0]:
            frame = replace(
                frame, scale=scale_of(tallied(memory.tally, outlook.nodes.forecast.mean))
            )
        rng = self.setup.stream(step, Use.AHEAD)
        settings = Settings(
            loosened(memory.belief, step, False, True).sample(rng, COMPONENTS), frame
        )

        def predict(sites: Sites) -> Predictive:
            parts, weights = (
                outlook.view(sites).field(settings),
                np.full(COMPONENTS, 1 / COMPONENTS),
            )
            return Predictive(weights, parts.mean, parts.total_variance, settings.noise[:, None])

        return predict

    def _forecast(
        self, state: State, memory: Memory, time: float, rng: np.random.Generator
    ) -> State:
        frame = self._frame(memory, time - state.time)
        field: Map
        paths: Callable[[Sites], Array]
        if self.simulation is None:
            field = self._expect(self._still(memory), memory, time - state.time, state.steps)
            joint, paths = self._joint(field, memory), partial(self._members, memory)
        else:
            if self._ahead is None or self._ahead.time != state.time:
                self._ahead = Ahead(
                    self.setup,
                    self.simulation,
                    self.simulator,
                    memory,
                    frame,
                    state.time,
                    state.steps,
                )
            members = self._ahead.members(time)
            field = partial(self._ahead.predict, members, self.external)
            joint = matched_draws(field, self.simulation.ensemble_draws(members.fields.T))
            paths = self.simulation.members(members.fields.T)
        facts = describe(memory, self.simulation, frame, rng, noise_known=True)
        return State(time, state.steps, state.memory, field, field, facts, joint, members=paths)

    def _departures(self, memory: Memory, sites: Sites) -> tuple[Array, Array]:
        """The effect (m, U) of the coefficients' errors, and the ensemble's own (m, K)."""
        own = memory.field if self.simulation else memory.error
        own = own.read(self.space.observe(sites).matrix)
        drift = self.external.design(sites, memory.units)[1] @ memory.root[self.parameters :]
        return own.slopes + drift, own.spread

    def _joint(self, field: Map, memory: Memory) -> Joint:
        def departures(sites: Sites) -> Array:
            slopes, spread = self._departures(memory, sites)
            return np.hstack([slopes, spread / np.sqrt(self.setup.members - 1)])

        return matched_draws(field, combinations(departures))

    def _members(self, memory: Memory, sites: Sites) -> Array:
        slopes, spread = self._departures(memory, sites)
        return np.asarray(slopes @ member_normals(self.setup, memory) + spread).T

    def _model_error(self, memory: Memory, sites: Sites) -> Array:
        return self.space.observe(sites)(memory.error.mean)
