"""One time's readings, on their way through the filter."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayeskrig.kriging.data import Readings, extent
from bayeskrig.methods.adaptive.constants import INSTANT, TWINS
from bayeskrig.methods.adaptive.fitting import Units
from bayeskrig.methods.adaptive.history import History
from bayeskrig.methods.adaptive.knowledge import Context, Knowledge
from bayeskrig.methods.adaptive.kriged.update import Kriged, take_in
from bayeskrig.methods.adaptive.maps import design_of
from bayeskrig.methods.adaptive.memory import Memory
from bayeskrig.methods.adaptive.screening import is_same_offset
from bayeskrig.methods.adaptive.simulated.analysis import Analysis, HeldOut, update
from bayeskrig.methods.adaptive.simulated.field import Field
from bayeskrig.methods.adaptive.simulated.forecast import Forecast
from bayeskrig.methods.adaptive.simulated.state import PastMap, Simulated
from bayeskrig.methods.adaptive.skill import Blend
from bayeskrig.methods.setup import Use
from blackbox.contract import Array

_SAMPLED_NODES = 64  # tell a map's typical variance


@dataclass(frozen=True, kw_only=True)
class Modelled:
    """What the map that uses the model has made of the readings.

    Attributes:
        held_out: Its predictions of them from the other folds, once it has any of its own.
        offset: That of each reading that it takes for a spike.
        corrected: The kriging of a precomputed model.
        simulated: The state of one that is run, and `analysis` how the readings corrected it.
        forecast: Its first forecast, which owes nothing to the readings.
    """

    held_out: HeldOut | None
    offset: Array
    log_evidence: float
    corrected: Kriged | None = None
    simulated: Simulated | None = None
    analysis: Analysis | None = None
    forecast: Forecast | None = None


@dataclass(frozen=True, kw_only=True)
class Round:
    """`readings` are those of this time, and `past` those before. `scored` fills in the rest."""

    last: Knowledge
    time: float
    past: History
    readings: History
    correlation: float
    interval: float
    units: Units
    covariates: Array
    kriged: Kriged | None = None
    modelled: Modelled | None = None

    @classmethod
    def of(cls, last: Knowledge, time: float, readings: Readings) -> "Round":
        context = last.context
        memory = last.memory
        new = History.of(time, readings, context.filter.coefficients if context.simulates else 0)
        past = new[:0] if memory.history is None else memory.history
        points = context.setup.space.nodes.points
        new = past.follow(
            new, memory.seen, near=TWINS * extent(points) if points.shape[1] > 1 else 0
        )
        if not context.setup.options.trust_readings:
            new = past.with_stuck(new)
        both = past.then(new)
        interval = both.interval(memory.time)
        if np.ptp(both.time) < INSTANT * memory.interval:
            interval = memory.interval  # these stamps are still the first round
        return cls(
            last=last,
            time=time,
            past=past,
            readings=new,
            correlation=readings.correlation if readings.sensors is not None else 0.0,
            interval=interval,
            units=Units(both.variance, context.length, interval if interval > 0 else 1.0),
            covariates=memory.covariates if memory.covariates.size else _covariate_units(both),
        )

    @property
    def context(self) -> Context:
        return self.last.context

    @property
    def history(self) -> History:
        return self.past.then(self.readings)

    @property
    def seen(self) -> int:
        return self.last.memory.seen + len(self.readings)

    def krige(self, with_output: bool = False) -> Kriged:
        memory = self.last.memory
        return take_in(
            self.context.kriging(self.correlation, with_output),
            memory.corrected if with_output else memory.kriged,
            self.past,
            self.readings,
            self.units,
            self.seen,
            robust=not self.context.setup.options.trust_readings,
        )

    def model(self, kriged: Kriged, branches: Mapping[float, Field], step: int) -> Modelled:
        """`branches` are forecasts since the last readings, for the smoother to revise."""
        count = len(self.readings)
        if not self.context.simulates:
            corrected = self.krige(with_output=True)
            return Modelled(
                held_out=HeldOut(*corrected.map.held_out(count)),
                offset=corrected.offset,
                log_evidence=corrected.map.log_evidence(count),
                corrected=corrected,
            )
        simulator = self.context.filter
        last = self.last.memory.simulated
        if last is None:
            started = simulator.kriged(
                self.readings, self.covariates[0], kriged.map, self.correlation
            )
            evidence = kriged.map.log_evidence(count)
            return Modelled(
                held_out=None, offset=kriged.offset, log_evidence=evidence, simulated=started
            )
        if self._follows_one_split_round():
            assert self.last.kriged is not None
            last = simulator.kriged(
                self.past, self.covariates[0], self.last.kriged, self.correlation
            )
        last = replace(last, past=(*last.past, *(PastMap(*pair) for pair in branches.items())))
        rng = self.context.setup.stream(step, Use.PARAMETERS)
        forecast, runs = simulator.forecast(
            last, self.last.memory.time, self.time, self.units.interval, True, rng
        )
        design = design_of(self.readings.sites, self.covariates, len(last.root))
        fitted = simulator.assimilate(
            forecast,
            runs,
            self.readings,
            design,
            self.correlation,
            self.units,
            kriged.fit.estimate,
            rng,
        )
        state, held_out = update(fitted.analysis, simulator.simulator, rng)
        return Modelled(
            held_out=held_out,
            offset=fitted.analysis.offset,
            log_evidence=fitted.log_evidence,
            simulated=replace(
                state, settings=fitted.settings, window=fitted.window, unfitted=fitted.unfitted
            ),
            analysis=fitted.analysis,
            forecast=forecast,
        )

    def _follows_one_split_round(self) -> bool:
        """Only now can it be seen that all the earlier stamps were one round, which should have
        been kriged together to start the simulator from."""
        if self.context.filter.simulation.initial is not None or not len(self.past):
            return False
        return bool(0 < np.ptp(self.past.time) < INSTANT * (self.time - self.past.time[-1]))

    def scored(self, kriged: Kriged, modelled: Modelled) -> "Round":
        """With what each map predicted of each reading without its fold, and made of its sensor."""
        readings = self.readings
        count = len(readings)
        plain = HeldOut(*kriged.map.held_out(count))
        own = modelled.held_out or plain
        offset = np.column_stack([modelled.offset, kriged.offset])
        again = (offset != 0) & is_same_offset(offset, readings.offset)
        # Faults are left out of the score, as judged by the map that has the more weight.
        faulty = offset[:, int(self.last.memory.blend.weight > 0.5)] != 0
        unscored = readings.censored | readings.stuck | faulty | (modelled.held_out is None)
        unscored |= len(np.unique(self.history.fold)) < 2  # kriging has nothing to predict from
        variance = np.column_stack([own.variance, plain.variance])
        scored = replace(
            (modelled.corrected or kriged).readings,
            offset=offset,
            strikes=np.where(again, readings.strikes + 1, offset != 0),
            bias=modelled.analysis.bias_record() if modelled.analysis else readings.bias,
            held_mean=np.where(unscored[:, None], np.nan, np.column_stack([own.mean, plain.mean])),
            held_variance=variance,
            held_noise=np.column_stack([own.noise, plain.noise]),
            map_variance=np.broadcast_to(
                self._typical_variances(kriged, modelled, variance), variance.shape
            ),
        )
        return replace(self, readings=scored, kriged=kriged, modelled=modelled)

    def _typical_variances(self, kriged: Kriged, modelled: Modelled, held_out: Array) -> Array:
        if modelled.simulated is None:
            return held_out
        nodes = replace(
            self.last, memory=replace(self.last.memory, covariates=self.covariates)
        ).nodes
        some = np.linspace(0, len(nodes) - 1, _SAMPLED_NODES).astype(int)
        own = modelled.simulated.field.mapped(lambda values: values[some]).variance
        return np.array([own.mean(), kriged.map.predict(nodes[some], self.time)[1].mean()])

    def remembered(self, blend: Blend) -> Knowledge:
        assert self.kriged is not None and self.modelled is not None
        corrected = self.modelled.corrected
        if self.modelled.held_out is None and self.covariates.size:
            blend = replace(blend, weight=1.0)  # the simulated map has yet to learn their effect
        memory = Memory(
            time=self.time,
            history=self.history,
            seen=self.seen,
            interval=self.interval,
            correlation=self.correlation,
            kriged=self.kriged.fit,
            corrected=corrected.fit if corrected else self.last.memory.corrected,
            simulated=self.modelled.simulated,
            covariates=self.covariates,
            blend=blend,
        )
        knowledge = Knowledge.of(self.context, memory)
        # The map that took these readings in has its factors already.
        if corrected is None:
            return replace(knowledge, kriged=self.kriged.map)
        return replace(knowledge, corrected=corrected.map)


def _covariate_units(readings: History) -> Array:
    """A coefficient of 1 means that a covariate's sd is worth that of the readings."""
    centres = readings.covariates.mean(axis=0)
    sds = readings.covariates.std(axis=0)
    sds = np.where(sds > 1e-9 * np.abs(centres), sds, np.abs(centres))
    return np.array([centres, np.sqrt(readings.variance) / np.where(sds > 0, sds, 1)])
