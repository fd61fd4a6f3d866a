"""The adaptive filter for many nodes or many readings. No matrix is nodes × readings.

As in incremental 4D-Var (Courtier et al., 1994), the black box and the mean map keep their full
resolution, while the ensemble and the corrections live on a coarse grid. Of many readings, a few
hundred teach the filter. What its map then misses of them all is kriged with an SPDE.
"""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from bayeskrig.errors import InputError
from bayeskrig.kriging.covariances.base import Sum
from bayeskrig.kriging.covariances.families import Matern
from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.drift import Drift
from bayeskrig.kriging.inference.conditioning import condition
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.priors import Prior
from bayeskrig.kriging.transform import Summary, Transform
from bayeskrig.methods.adaptive.constants import TEACHING
from bayeskrig.methods.adaptive.memory import Memory
from bayeskrig.methods.adaptive.method import Adaptive
from bayeskrig.methods.adaptive.simulated.field import Field
from bayeskrig.methods.adaptive.two_scale.coarse import (
    Coarsening,
    Probed,
    Relay,
    read_state,
)
from bayeskrig.methods.joint import Pattern, kriged_draws, matched_draws
from bayeskrig.methods.setup import Setup, Use
from bayeskrig.methods.simulator.simulation import Simulation
from bayeskrig.methods.simulator.state_space import StateSpace
from bayeskrig.methods.state import Map, Method, Observations, State
from bayeskrig.sparse.spde.layout import Region
from bayeskrig.sparse.spde.model import as_spde
from blackbox.contract import Array

_STEPS = 2  # of the SPDE's fit at each time. It goes on from the last time's


class TwoScale(Method):
    """To the adaptive filter's memory it adds the map's fine `detail`, and the SPDE's `fit`.

    With more than `most` readings at a time, the SPDE takes part.
    """

    def __init__(self, setup: Setup, most: int) -> None:
        self.setup = setup
        self.most = most
        self.space = setup.space
        self.simulation = setup.simulation
        self.scales = Coarsening(setup.space)
        self._plain = Adaptive(setup, reserved=1)  # which also checks the members
        self._latest: tuple[Probed, Adaptive, Relay] | None = None

    @cached_property
    def _region(self) -> Region:
        return Region(self.space.domain, given=self.simulation is not None)

    def check(self, readings: Readings) -> None:
        if len(readings) > self.most and (readings.below.any() or readings.sensors is not None):
            raise InputError(
                f"with more than {self.most:,} readings at a time, the adaptive filter takes no "
                "non-detects and no correlated noise"
            )

    def start(self) -> State:
        if self.simulation is None or self.simulation.initial is None:
            return State()
        field = self.setup.transform.simulated(self.simulation.initial.vector)
        known = self._plain.context.filter.known(self.scales.down @ field)
        memory = Memory(time=self.simulation.initial.time, simulated=known)
        return State(memory.time, memory=memory.saved() | {"detail": self.scales.detail(field)})

    def resumed(self, state: State, earlier: Iterable[Observations]) -> State:
        own = {name: state.memory[name] for name in ("detail", "fit") if name in state.memory}
        thinned = (
            replace(o, readings=self._teaching(o.readings, k)) for k, o in enumerate(earlier)
        )
        state = self._plain.resumed(state, thinned)
        return replace(state, memory={**state.memory, **own})

    def _teaching(self, readings: Readings, step: int) -> Readings:
        if len(readings) <= self.most:
            return readings
        rows = self.setup.stream(step, Use.THINNING).permutation(len(readings))
        return readings[np.sort(rows[:TEACHING])]

    def step(self, state: State, observations: Observations) -> State:
        readings = observations.readings
        teaching = self._teaching(readings, state.steps)
        if self.simulation is None:
            found = self._plain.step(state, Observations(observations.time, teaching))
        else:
            logging.getLogger(__name__).info(
                "the filter's ensemble is on %d nodes", len(self.scales.fixed)
            )
            found = self._simulated(
                state, observations.time, self.setup.transform.readings(teaching)
            )
        if teaching is not readings:
            found = replace(found, diagnostics=_of_all(found.diagnostics, readings, teaching))
        if "fit" in state.memory:
            found = replace(found, memory={**found.memory, "fit": state.memory["fit"]})
        return (
            found
            if teaching is readings
            else self._refined(found, self.setup.transform.readings(readings))
        )

    def _inner(self, probed: Probed) -> tuple[Adaptive, Relay]:
        """The filter on the probed domain. It is given transformed readings."""
        assert self.simulation is not None
        if self._latest is None or not np.array_equal(self._latest[0].probes, probed.probes):
            relay = Relay(self.simulation, self.setup.transform, self.scales, probed)
            imposed = self.space.observe(Sites.at(probed.probes)).freedom == 0
            space = StateSpace(probed, np.append(self.scales.fixed, imposed))
            simulation = Simulation(
                space, relay, self.simulation.parameters, self.simulation.initial
            )
            setup = replace(self.setup, transform=Transform(), space=space, simulation=simulation)
            self._latest = (probed, Adaptive(setup, reserved=1), relay)
        return self._latest[1:]

    def _simulated(self, state: State, time: float, readings: Readings) -> State:
        probed = Probed(self.scales.domain, readings.sites.points)
        inner, relay = self._inner(probed)
        count = self.scales.space.size
        relay.details = {}
        memory: Mapping[str, Array] = {}
        if state.memory:
            at_probes = self.scales.space.observe(Sites.at(probed.probes)).matrix
            wider = csr_array(sparse.vstack([sparse.eye_array(count), at_probes]))
            memory = _on(Memory.loaded(state.memory), wider).saved()
            relay.details[state.time] = state.memory["detail"]
        found = inner.step(replace(state, memory=memory), Observations(time, readings))
        before = relay.details.get(time, np.zeros(self.space.size))
        doubt = relay.doubt
        after = before
        saved = state.memory
        if len(readings):
            now = _on(
                Memory.loaded(found.memory), csr_array(sparse.eye_array(count, len(probed.points)))
            )
            if state.memory:
                after = self._detail_as_now_believed(inner, relay, Memory.loaded(memory), now)
            saved = now.saved() | {"detail": after}
        assert found.map is not None and found.joint is not None
        field = self._fine(found.map, after, doubt)
        forecast = found.forecast
        if forecast is not None:
            forecast = self._fine(forecast, before, doubt) if len(readings) else field
        joint = matched_draws(field, self._pattern(found))

        def model_error(sites: Sites) -> Array:
            assert found.model_error is not None
            coarse = found.model_error(Sites.at(self.scales.domain.points))
            return np.asarray(self.space.observe(sites)(self.scales.up @ coarse))

        return replace(
            found, memory=saved, map=field, forecast=forecast, joint=joint, model_error=model_error
        )

    def _detail_as_now_believed(
        self, inner: Adaptive, relay: Relay, last: Memory, now: Memory
    ) -> Array:
        """From one more run, with the corrected parameters. It counts as far as the model does."""
        assert last.simulated is not None and now.simulated is not None
        simulation = inner.context.filter.simulation
        space = simulation.parameters
        parameters = space.named(space.restore(now.simulated.coefficients[None, : len(space)]))
        del relay.details[now.time]
        mean = last.simulated.field.mean + last.simulated.pull[:, 0]
        simulation.advance(mean[None], last.time, now.time, parameters)
        return np.asarray(
            relay.details[now.time] * np.where(self.space.fixed, 1, 1 - now.blend().weight)
        )

    def _pattern(self, found: State) -> Pattern:
        def draw(sites: Sites, rng: np.random.Generator, count: int) -> Array:
            assert found.joint is not None
            coarse = found.joint(Sites.at(self.scales.domain.points), rng, count)
            return np.asarray(coarse @ self.scales.space.observe(sites).matrix.T)

        return draw

    def _fine(self, coarse: Map, detail: Array, doubt: Array) -> Map:
        """A normal on the fine nodes, and linear between them."""
        moments: list[Array] = []

        def predict(sites: Sites) -> Predictive:
            if not moments:
                nodes, up = Sites.at(self.scales.domain.points), self.scales.up
                mean, sd = Summary(quantiles=())(coarse, nodes)
                noise = coarse(nodes[:1])
                moments.extend(
                    [up @ mean + detail, up @ sd**2 + doubt, noise.weights @ noise.noise]
                )
            read = self.space.observe(sites).matrix
            return Predictive.normal(read @ moments[0], read @ moments[1], float(moments[2][0]))

        return predict

    def _refined(self, found: State, readings: Readings) -> State:
        """What the map misses of the readings is kriged. Its error is then that kriging's."""
        rough = found.map
        assert rough is not None
        moments = Summary(quantiles=())
        misses = replace(readings, values=readings.values - moments(rough, readings.sites)[0])
        posterior = self._krige(misses, found.memory.get("fit"))

        def predict(sites: Sites) -> Predictive:
            first, rest = rough(sites), posterior.predict(sites)
            total = replace(rest, centre=rest.centre + first.mean)
            return total.held(self.space.observe(sites).freedom == 0, first.mean)

        assert posterior.peak is not None
        memory = {**found.memory, "fit": posterior.peak.centre}
        if self.simulation is not None:
            memory |= self._taught(Memory.loaded(memory), *moments(predict, self.space.nodes))
        joint = matched_draws(predict, kriged_draws(posterior))
        return replace(found, memory=memory, map=predict, joint=joint)

    def _taught(self, memory: Memory, mean: Array, sd: Array) -> dict[str, Array]:
        """With the map that all the readings give in place of the simulated one."""
        state = memory.simulated
        assert state is not None
        down = self.scales.down
        shrink = np.minimum(down @ sd / np.sqrt(state.field.variance + 1e-300), 1)[:, None]
        field = Field(down @ mean, shrink * state.field.slopes, shrink * state.field.spread)
        # The shadows stay where they were, since they must not see those readings.
        shadows = state.shadows.copy()
        shadows[0, :, :, 0] += (state.field.mean - field.mean)[:, None]
        pull = state.pull.copy()
        pull[:, 0] = 0
        state = replace(state, field=field, shadows=shadows, pull=pull)
        return replace(memory, simulated=state).saved() | {"detail": self.scales.detail(mean)}

    def _krige(self, misses: Readings, start: Array | None) -> Posterior:
        term = Matern(2 - self._region.dimensions / 2)
        model = replace(self.setup.kriging, covariances=[Sum(term, term)], prior=Prior())
        model = replace(model, drift=Drift(external=False), start=start, most_steps=_STEPS)
        return condition(as_spde(model, self._region, len(misses)), misses)


def _on(memory: Memory, matrix: csr_array) -> Memory:
    assert memory.simulated is not None
    return replace(memory, simulated=read_state(memory.simulated, matrix))


def _of_all(
    diagnostics: Mapping[str, Array], readings: Readings, teaching: Readings
) -> dict[str, Array]:
    """What was found of the teaching readings, in their places among all of them."""
    rows = {point.tobytes(): row for row, point in enumerate(readings.sites.points)}
    taught = [rows[point.tobytes()] for point in teaching.sites.points]
    spread = dict(diagnostics)
    for name in ("held_out", "faults"):
        spread[name] = np.full((*diagnostics[name].shape[:-1], len(readings)), np.nan)
        spread[name][..., taught] = diagnostics[name]
    return spread
