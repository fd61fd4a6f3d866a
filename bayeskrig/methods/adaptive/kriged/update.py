"""Taking one time's readings into the kriged map."""

from dataclasses import dataclass, replace

import numpy as np

from bayeskrig.methods.adaptive.constants import IGNORED, NEW_PACE, REFIT_GROWTH
from bayeskrig.methods.adaptive.fitting import Estimate, Units
from bayeskrig.methods.adaptive.history import History
from bayeskrig.methods.adaptive.kriged.covariance import SpaceTimeModel
from bayeskrig.methods.adaptive.kriged.learning import learn
from bayeskrig.methods.adaptive.kriged.map import KrigedMap
from blackbox.contract import Array


@dataclass(frozen=True)
class KrigingFit:
    """The settings, and how many readings there were at their last fit and their last search."""

    estimate: Estimate
    fitted_at: int = 0
    searched_at: int = 0
    interval: float = np.nan

    def refreshed(
        self, model: SpaceTimeModel, history: History, units: Units, seen: int
    ) -> "KrigingFit":
        search = self._has_new_pace(units) or seen >= 2 * self.searched_at
        estimate = learn(model, history, units, self.estimate.values, search)
        return KrigingFit(estimate, seen, seen if search else self.searched_at, units.interval)

    def is_due(self, history: History, units: Units, seen: int) -> bool:
        grown = seen >= min(REFIT_GROWTH * self.fitted_at, self.fitted_at + len(history))
        return grown or self._has_new_pace(units)

    def _has_new_pace(self, units: Units) -> bool:
        return not 1 / NEW_PACE < units.interval / self.interval < NEW_PACE


@dataclass(frozen=True)
class Kriged:
    """The map, the new readings as it has taken them, and the offsets of those that are spikes."""

    map: KrigedMap
    fit: KrigingFit
    readings: History
    offset: Array


def take_in(
    model: SpaceTimeModel,
    last: KrigingFit,
    past: History,
    new: History,
    units: Units,
    seen: int,
    robust: bool,
) -> Kriged:
    """`seen` counts all the readings so far, the new ones too."""
    new = replace(new, doubt=new.stuck * IGNORED * units.variance)
    fit = last
    if not last.fitted_at:
        fit = last.refreshed(model, past.then(new), units, seen)
    kriged = _cleaned(KrigedMap(model, fit.estimate.values, past.then(new)), past, new, fit, robust)
    doubted = kriged.readings.doubt.any() and not last.fitted_at
    if doubted or fit.is_due(kriged.map.history, units, seen) or kriged.map.is_surprised(len(new)):
        fit = fit.refreshed(model, kriged.map.history, units, seen)
        kriged = _cleaned(
            KrigedMap(model, fit.estimate.values, past.then(new)), past, new, fit, robust
        )
    return kriged


def _cleaned(
    kriged: KrigedMap, past: History, new: History, fit: KrigingFit, robust: bool
) -> Kriged:
    """With stand-ins for the non-detects, and spikes down-weighted."""
    offset = np.zeros(len(new))
    if new.censored.any():
        new = kriged.with_stand_ins(new)
        kriged = replace(kriged, history=past.then(new))
    if robust:
        screened = kriged.screened(len(new), new.offset[:, 1])
        offset = screened.offset
        if screened.doubt.any():
            new = replace(new, doubt=new.doubt + screened.doubt)
            kriged = replace(kriged, history=past.then(new))
    return Kriged(kriged, fit, new, offset)
