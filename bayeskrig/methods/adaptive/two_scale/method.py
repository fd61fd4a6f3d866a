"""The adaptive filter for many nodes or many readings. No matrix is nodes × readings.

As in incremental 4D-Var (Courtier et al., 1994), the black box and the mean map keep their full
resolution, while the ensemble and the corrections live on a coarse grid. Of many readings, a few
hundred teach the filter. What its map then misses of them all is kriged with an SPDE.
"""

import logging
from collections.abc import Mapping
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
from bayeskrig.methods.adaptive.external import External
from bayeskrig.methods.adaptive.memory import Memory
from bayeskrig.methods.adaptive.method import Adaptive
from bayeskrig.methods.adaptive.parameters.linearise import advance
from bayeskrig.methods.adaptive.two_scale.coarse import (
    Coarsening,
    Probed,
    Relay,
    read_memory,
    with_mean,
)
from bayeskrig.methods.joint import Pattern, kriged_draws, matched_draws
from bayeskrig.methods.setup import Setup, Use
from bayeskrig.methods.simulation import Simulation
from bayeskrig.methods.state import Map, Method, Observations, State
from bayeskrig.methods.state_space import StateSpace
from bayeskrig.sparse.spde.layout import Region
from bayeskrig.sparse.spde.model import as_spde
from blackbox.contract import Array

_TEACHING = 300  # readings, when there are too many for all to teach
_STEPS = 2  # of the SPDE's fit at each time. It goes on from the last time's


class TwoScale(Method):
    """To the adaptive filter's memory it adds the map's fine `detail`, and the SPDE's `fit`.

    With more than `most` readings at a time, the SPDE takes part.
    """

    def __init__(self, setup: Setup, external: External, most: int) -> None:
        self.setup = setup
        self.external = external
        self.most = most
        self.space = setup.space
        self.simulation = setup.simulation
        self.scales = Coarsening(setup.space)
        self._plain = Adaptive(setup, external)  # which also checks the members
        self._latest: Adaptive | None = None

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
        time, field = (
            self.simulation.initial.time,
            self.setup.transform.simulated(self.simulation.initial.vector),
        )
        inner, _ = self._inner(Probed(self.scales.domain, self.space.domain.points[:0]))
        known = replace(inner.blank().field, mean=self.scales.down @ field)
        memory = replace(inner.blank(), field=known).saved()
        return State(time, memory=memory | {"detail": self.scales.detail(field)})

    def step(self, state: State, observations: Observations) -> State:
        readings = teaching = observations.readings
        if len(readings) > self.most:
            rows = self.setup.stream(state.steps, Use.THINNING).permutation(len(readings))
            teaching = readings[np.sort(rows[:_TEACHING])]
        if self.simulation is None:
            found = self._plain.step(state, Observations(observations.time, teaching))
        else:
            logging.getLogger(__name__).info(
                "the filter's ensemble is on %d nodes", len(self.scales.fixed)
            )
            found = self._simulated(
                state, observations.time, self.setup.transform.readings(teaching)
            )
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
        relay = Relay(self.simulation, self.setup.transform, self.scales, probed)
        imposed = self.space.observe(Sites.at(probed.probes)).freedom == 0
        space = StateSpace(probed, np.append(self.scales.fixed, imposed))
        simulation = Simulation(space, relay, self.simulation.parameters)
        setup = replace(self.setup, transform=Transform(), space=space, simulation=simulation)
        inner = Adaptive(setup, self.external)
        if self._latest and np.array_equal(self._latest.space.domain.points, probed.points):
            inner.simulator = self._latest.simulator
        self._latest = inner
        return inner, relay

    def _simulated(self, state: State, time: float, readings: Readings) -> State:
        probed, count = Probed(self.scales.domain, readings.sites.points), len(self.scales.fixed)
        (inner, relay), before = self._inner(probed), np.zeros(len(self.space.fixed))
        memory: Mapping[str, Array] = {}
        if state.memory:
            wider = sparse.vstack(
                [sparse.eye_array(count), self.scales.space.observe(Sites.at(probed.probes)).matrix]
            )
            last = read_memory(Memory.loaded(state.memory), csr_array(wider))
            memory, relay.details[state.time] = last.saved(), state.memory["detail"]
        found = inner.step(replace(state, memory=memory), Observations(time, readings))
        now = read_memory(
            Memory.loaded(found.memory), csr_array(sparse.eye_array(count, len(probed.points)))
        )
        after = before = relay.details.get(time, before)
        if state.memory and len(readings):
            assert inner.simulation is not None
            details = []
            for known in (last, now):  # the detail as it was expected, and as it is now believed
                *parameters, trust = known.coefficients[: inner.parameters + 1]
                run = last.field.mean[None], np.reshape(parameters, (1, -1)), state.time, time
                advance(inner.simulation, Transform(), *run)
                details.append(relay.details[time] * np.where(self.space.fixed, 1, min(trust, 1)))
            before, after = details
        assert found.map is not None and found.joint is not None
        field = self._fine(found.map, after, relay.doubt)
        return replace(
            found,
            memory=now.saved() | {"detail": after} if len(readings) else state.memory,
            map=field,
            forecast=found.forecast
            and (self._fine(found.forecast, before, relay.doubt) if len(readings) else field),
            joint=matched_draws(field, self._pattern(found)),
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
            (mean, sd), down = moments(predict, self.space.nodes), self.scales.down
            known = Memory.loaded(memory)
            shrink = np.minimum(down @ sd / np.sqrt(known.field.variance + 1e-300), 1)
            known = replace(known, field=with_mean(known.field, down @ mean, shrink))
            memory |= known.saved() | {"detail": self.scales.detail(mean)}
        joint = matched_draws(predict, kriged_draws(posterior))
        return replace(found, memory=memory, map=predict, joint=joint)

    def _krige(self, misses: Readings, start: Array | None) -> Posterior:
        term = Matern(2 - self._region.dimensions / 2)
        model = replace(self.setup.kriging, covariances=[Sum(term, term)], prior=Prior())
        model = replace(model, drift=Drift(external=False), start=start, most_steps=_STEPS)
        return condition(as_spde(model, self._region, len(misses)), misses)
