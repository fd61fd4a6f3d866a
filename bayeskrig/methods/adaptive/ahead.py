"""Forecasts with no data: plain Monte Carlo through the black box, one interval at a time."""

from dataclasses import dataclass, replace

import numpy as np

from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.prediction.simulation import Simulator
from bayeskrig.methods.adaptive.external import External
from bayeskrig.methods.adaptive.hyperparameters.belief import balanced_normals
from bayeskrig.methods.adaptive.hyperparameters.settings import Frame, Settings
from bayeskrig.methods.adaptive.memory import Memory
from bayeskrig.methods.adaptive.outlook import error_patterns
from bayeskrig.methods.adaptive.parameters.linearise import advance
from bayeskrig.methods.setup import Setup, Use
from bayeskrig.methods.simulation import Simulation
from blackbox.contract import Array

MOST_HOPS = 200  # further than this many intervals, the hops grow longer


@dataclass(frozen=True)
class Members:
    """Each has a field (n, K), an error rate (n, K), coefficients (U, K) and settings (K, H)."""

    time: float
    hops: int
    fields: Array
    errors: Array
    coefficients: Array
    particles: Array


def member_normals(setup: Setup, memory: Memory) -> Array:
    """(U, K): each member's standardised error in the coefficients, the same at all times."""
    return balanced_normals(setup.stream(0, Use.MEMBERS), setup.members, len(memory.root)).T


class Ahead:
    """Forecasts from one state. Model error enters after each typical interval, so that the model
    itself spreads, amplifies or flushes it. Whole intervals are kept for the next forecast."""

    def __init__(
        self,
        setup: Setup,
        simulation: Simulation,
        simulator: Simulator,
        memory: Memory,
        frame: Frame,
        time: float,
        step: int,
    ) -> None:
        self.setup, self.simulation, self.simulator = setup, simulation, simulator
        self.memory, self.frame, self.time, self.step = memory, frame, time, step
        rng = setup.stream(step, Use.AHEAD)
        z = member_normals(setup, memory)
        field, error = (
            f.mean[:, None] + f.slopes @ z + f.spread for f in (memory.field, memory.error)
        )
        coefficients = memory.coefficients[:, None] + memory.root @ z
        particles = memory.belief.sample(rng, setup.members)
        self._start = self._latest = Members(time, 0, field, error, coefficients, particles)

    def members(self, time: float) -> Members:
        interval = self.memory.clock[0] or time - self.time
        if time == self.time:
            return self._start
        length = max(interval, (time - self.time) / MOST_HOPS)
        whole = int((time - self.time) / length + 1e-9)
        reuse = length == self.memory.clock[0]
        members = self._latest if reuse and self._latest.hops <= whole else self._start
        while members.hops < whole:
            members = self._hop(members, self.time + (members.hops + 1) * length, interval)
        if reuse:
            self._latest = members
        return (
            members if time - members.time < 1e-9 * length else self._hop(members, time, interval)
        )

    def _hop(self, members: Members, time: float, interval: float) -> Members:
        simulation, count = self.simulation, len(self.simulation.parameters)
        frame = replace(self.frame, elapsed=(time - members.time) / interval)
        settings = Settings(
            members.particles, replace(frame, fresh=frame.fresh and not members.hops)
        )
        rngs = self.setup.streams(self.step, Use.AHEAD, hop=members.hops + 1)
        normals = np.array([rng.standard_normal(count + 2 + frame.slopes) for rng in rngs])
        coefficients = members.coefficients.copy()
        coefficients[: settings.jumps.shape[1]] += _centred((settings.jumps * normals[:, 1:]).T)

        outputs, kept = advance(
            simulation,
            self.setup.transform,
            members.fields.T,
            coefficients[:count].T,
            members.time,
            time,
        )
        refill = np.arange(len(rngs)) % len(kept)
        refill[kept] = np.arange(len(kept))  # those that did not fail keep their numbers
        forecast, coefficients = outputs[refill].T, coefficients[:, kept[refill]]
        # Trust above 1 would compound, with no data to stop it.
        mean = self.memory.coefficients[count]
        trust = np.maximum(coefficients[count] - max(mean - 1, 0), 0) ** min(frame.elapsed, 1)
        forecast = forecast + (np.minimum(trust, 1.02) - 1) * simulation.space.contrast(forecast)

        free = ~simulation.space.fixed
        patterns = error_patterns(simulation.space, self.memory.history, forecast.mean(axis=1))
        sd = np.sqrt(settings.error * (patterns @ settings.pattern_shares.T))
        new = sd * self.simulator.draw_each(settings.kernels, rngs).T
        new = (new + np.sqrt(settings.level) * normals[:, 0]) * np.sqrt(settings.renewal)
        errors = settings.carried * members.errors[:, kept[refill]] + free[:, None] * _centred(new)
        fields = forecast + frame.elapsed * errors
        return Members(time, members.hops + 1, fields, errors, coefficients, members.particles)

    def predict(self, members: Members, external: External, sites: Sites) -> Predictive:
        """A Student t, since the spread is itself estimated from K members."""
        values = self.simulation.space.observe(sites)(members.fields)
        _, design = external.design(sites, self.memory.units)
        values = values + design @ members.coefficients[len(self.simulation.parameters) :]
        noise = Settings(members.particles, self.frame).noise.mean()
        normal = Predictive.normal(values.mean(axis=1), values.var(axis=1, ddof=1), noise)
        return replace(normal, df=max(self.setup.members - 1, 3))


def _centred(draws: Array) -> Array:
    """Random additions must widen the ensemble without moving its mean."""
    return np.asarray((draws - draws.mean(axis=1, keepdims=True)) / np.sqrt(1 - 1 / draws.shape[1]))
