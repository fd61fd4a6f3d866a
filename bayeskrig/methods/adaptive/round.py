"""One variable's readings at one time, on their way through the filter."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayeskrig.kriging.data import Readings, Sites, extent
from bayeskrig.methods.adaptive.constants import INSTANT, TWINS
from bayeskrig.methods.adaptive.fitting import Units
from bayeskrig.methods.adaptive.history import History
from bayeskrig.methods.adaptive.knowledge import Context, Knowledge
from bayeskrig.methods.adaptive.kriged.update import Kriged, take_in
from bayeskrig.methods.adaptive.memory import Memory, Track
from bayeskrig.methods.adaptive.screening import is_same_offset
from bayeskrig.methods.adaptive.simulated.analysis import Analysis, HeldOut
from bayeskrig.methods.adaptive.simulated.forecast import Forecast
from bayeskrig.methods.adaptive.simulated.state import Simulated
from bayeskrig.methods.adaptive.skill import learn_blend
from blackbox.contract import Array

_SAMPLED_NODES = 64  # tell a map's typical variance


@dataclass(frozen=True, kw_only=True)
class Modelled:
    """What the map that uses the model has made of one variable's readings.

    Attributes:
        held_out: Its predictions of them from the other folds, once it has any of its own.
        offset: That of each reading that it takes for a spike.
        log_evidence: That of all the readings of this time.
        corrected: The kriging of a precomputed model.
        simulated: The state of one that is run, and `analysis` how the readings corrected it.
        rows: Which of that analysis's readings are this variable's.
        forecast: Its first forecast, which owes nothing to the readings.
    """

    held_out: HeldOut | None
    offset: Array
    log_evidence: float
    corrected: Kriged | None = None
    simulated: Simulated | None = None
    analysis: Analysis | None = None
    rows: Array | None = None
    forecast: Forecast | None = None


@dataclass(frozen=True, kw_only=True)
class Round:
    """`readings` are those of this time, at the `sites`, and `before` is the variable's track until
    now. `scored` fills in the rest."""

    last: Knowledge
    time: float
    sites: Sites
    before: Track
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
        before = memory.tracks.get(readings.sites.variable, Track(history=new[:0]))
        past = before.history
        points = context.setup.space.nodes.points
        new = past.follow(
            new, before.seen, near=TWINS * extent(points) if points.shape[1] > 1 else 0
        )
        if not context.setup.options.trust_readings:
            new = past.with_stuck(new)
        both = past.then(new)
        interval = both.interval(min(memory.time, past.time[-1]) if len(past) else memory.time)
        if np.ptp(both.time) < INSTANT * before.interval:
            interval = before.interval  # these stamps are still the first round
        return cls(
            last=last,
            time=time,
            sites=readings.sites,
            before=before,
            readings=new,
            correlation=readings.correlation if readings.sensors is not None else 0.0,
            interval=interval,
            units=Units(both.variance, context.length, interval if interval > 0 else 1.0),
            covariates=memory.covariates if memory.covariates.size else _covariate_units(both),
        )

    @property
    def variable(self) -> int:
        return self.sites.variable

    @property
    def past(self) -> History:
        return self.before.history

    @property
    def context(self) -> Context:
        return self.last.context

    @property
    def history(self) -> History:
        return self.past.then(self.readings)

    @property
    def track(self) -> Track:
        """With these readings, and with nothing yet learned from them."""
        seen = self.before.seen + len(self.readings)
        return replace(self.before, history=self.history, seen=seen, interval=self.interval)

    def krige(self, with_output: bool = False) -> Kriged:
        return take_in(
            self.context.kriging(self.correlation, with_output, self.variable),
            self.before.corrected if with_output else self.before.kriged,
            self.past,
            self.readings,
            self.units,
            self.before.seen + len(self.readings),
            robust=not self.context.setup.options.trust_readings,
        )

    def scored(self, kriged: Kriged, modelled: Modelled) -> "Round":
        """With what each map predicted of each reading without its fold, and made of its sensor."""
        readings = self.readings
        count = len(readings)
        plain = HeldOut(*kriged.map.held_out(count))
        own = modelled.held_out or plain
        offset = np.column_stack([modelled.offset, kriged.offset])
        again = (offset != 0) & is_same_offset(offset, readings.offset)
        # Faults are left out of the score, as judged by the map that has the more weight.
        faulty = offset[:, int(self.before.blend.weight > 0.5)] != 0
        unscored = readings.censored | readings.stuck | faulty | (modelled.held_out is None)
        unscored |= len(np.unique(self.history.fold)) < 2  # kriging has nothing to predict from
        unscored |= self.context.setup.space.parts[self.variable].parameter  # it is never blended
        variance = np.column_stack([own.variance, plain.variance])
        scored = replace(
            (modelled.corrected or kriged).readings,
            offset=offset,
            strikes=np.where(again, readings.strikes + 1, offset != 0),
            bias=modelled.analysis.bias_record()[modelled.rows]
            if modelled.analysis
            else readings.bias,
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
        memory = replace(self.last.memory, covariates=self.covariates)
        nodes = replace(self.last, memory=memory).nodes(self.variable)
        nodes = nodes[np.linspace(0, len(nodes) - 1, _SAMPLED_NODES).astype(int)]
        own = modelled.simulated.field.mapped(lambda values: values[nodes.entries]).variance
        return np.array([own.mean(), kriged.map.predict(nodes, self.time)[1].mean()])

    def learned(self) -> Track:
        """With the new fits, and the blend that the held-out sites now ask for."""
        assert self.kriged is not None and self.modelled is not None
        track = self.track
        corrected = self.modelled.corrected
        blend = learn_blend(track.history, track.blend, self.context.simulates)
        if self.modelled.held_out is None and self.covariates.size:
            blend = replace(blend, weight=1.0)  # the simulated map has yet to learn their effect
        return replace(
            track,
            kriged=self.kriged.fit,
            corrected=corrected.fit if corrected else track.corrected,
            blend=blend,
        )


def remembered(rounds: Sequence[Round], tracks: Sequence[Track]) -> Knowledge:
    """After one time's scored rounds, each of which has made one of the `tracks`."""
    first = rounds[0]
    assert first.modelled is not None
    renewed = {new.variable: track for new, track in zip(rounds, tracks, strict=True)}
    memory = Memory(
        time=first.time,
        tracks={**first.last.memory.tracks, **renewed},
        correlation=first.correlation,
        simulated=first.modelled.simulated,
        covariates=first.covariates,
    )
    # The maps that took the readings in have their factors already.
    kriged = {**first.last.kriged, **{new.variable: new.kriged.map for new in rounds if new.kriged}}
    corrected = first.modelled.corrected
    return Knowledge(first.context, memory, kriged, corrected.map if corrected else None)


def _covariate_units(readings: History) -> Array:
    """A coefficient of 1 means that a covariate's sd is worth that of the readings."""
    centres = readings.covariates.mean(axis=0)
    sds = readings.covariates.std(axis=0)
    sds = np.where(sds > 1e-9 * np.abs(centres), sds, np.abs(centres))
    return np.array([centres, np.sqrt(readings.variance) / np.where(sds > 0, sds, 1)])
