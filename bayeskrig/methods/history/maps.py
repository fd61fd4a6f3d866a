"""The fitted runs, with the discrepancy kriged on to them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.methods.adaptive.fitting import Estimate, inverse
from bayeskrig.methods.adaptive.simulated.field import centred
from bayeskrig.methods.history.discrepancy import Discrepancy
from bayeskrig.methods.history.record import Record
from blackbox.contract import Array

_PATTERN_PLACES = 300  # are enough to set the correlations of the discrepancy within one map


@dataclass(frozen=True)
class Fitted:
    """`outputs` are (times, n, K). `values` are the readings, with stand-ins that add `doubt`."""

    record: Record
    outputs: Array
    settings: Mapping[int, Estimate]
    values: Array
    doubt: Array

    @cached_property
    def _precision(self) -> Array:
        return inverse(self.record.errors(self.settings) + np.diag(self.doubt))

    @cached_property
    def _weights(self) -> Array:
        """(m, K): each member's own residuals are kriged, so its errors at the sensors cancel."""
        residuals = self.values[:, None] - self.record.predicted(self.outputs)
        return np.asarray(self._precision @ residuals)

    def discrepancy(self, variable: int) -> Discrepancy:
        found = self.settings.get(variable)
        return Discrepancy(self.record.families, found.values if found else {})

    def _parts(self, sites: Sites, step: int) -> tuple[Array, Array, Array]:
        """The members (m, K); their kriged discrepancies; and the variance that kriging leaves."""
        record = self.record
        observe = record.setup.space.observe(sites)
        members = observe(self.outputs[step])
        discrepancy = self.discrepancy(sites.variable)
        if not discrepancy.variance:
            return members, 0 * members, np.zeros(len(sites))
        rows = record.rows[sites.variable]
        here = record.placed(sites.at_time(record.times[step]))
        cross = discrepancy.between(here, record.placed(record.sites[rows]))
        cross *= observe.freedom[:, None] * record.observe.freedom[rows]
        known = ((cross @ self._precision[rows, rows]) * cross).sum(axis=1)
        left = np.maximum(discrepancy.variance * observe.freedom**2 - known, 0)
        return members, cross @ self._weights[rows], left

    def map(self, sites: Sites, step: int) -> Predictive:
        members, kriged, left = self._parts(sites, step)
        both = members + kriged
        noise = self.discrepancy(sites.variable).noise
        return Predictive.normal(both.mean(axis=1), both.var(axis=1, ddof=1) + left, noise)

    def model_error(self, sites: Sites, step: int) -> Array:
        return np.asarray(self._parts(sites, step)[1].mean(axis=1))

    def members(self, sites: Sites, step: int) -> Array:
        members, kriged, _ = self._parts(sites, step)
        return np.asarray((members + kriged).T)

    def pattern(self, sites: Sites, step: int, rng: np.random.Generator, count: int) -> Array:
        """Draws (count, m) with about the map's correlations."""
        members, kriged, left = self._parts(sites, step)
        spread = centred(members + kriged) / np.sqrt(members.shape[1] - 1)
        draws = spread @ rng.standard_normal((spread.shape[1], count))
        if left.any():
            discrepancy = self.discrepancy(sites.variable)
            here = self.record.placed(sites.at_time(0.0))
            marks = here[rng.permutation(len(here))[:_PATTERN_PLACES]]
            values, vectors = np.linalg.eigh(discrepancy.between(marks, marks))
            kept = values > 1e-9 * values[-1]
            modes = discrepancy.between(here, marks) @ (vectors[:, kept] / np.sqrt(values[kept]))
            shapes = modes @ rng.standard_normal((kept.sum(), count))
            draws += np.sqrt(left / discrepancy.variance)[:, None] * shapes
        return np.asarray(draws.T)
