"""Kriging from the latest readings, to any place at any time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.inference.censoring import stand_ins
from bayeskrig.methods.adaptive.constants import FEWEST_ROUNDS, FOLDS, KRIGED, MOST_ROUNDS, OUTLYING
from bayeskrig.methods.adaptive.fitting import Settings, inverse, log_density
from bayeskrig.methods.adaptive.history import History
from bayeskrig.methods.adaptive.kriged.block import Block, standardise
from bayeskrig.methods.adaptive.kriged.covariance import SpaceTimeModel
from bayeskrig.methods.adaptive.screening import Screened, screen
from blackbox.contract import Array

_CHUNK = 512  # sites at a time, which keeps their matrices in the cache


@dataclass(frozen=True)
class KrigedMap:
    model: SpaceTimeModel
    settings: Settings
    history: History

    @cached_property
    def _block(self) -> Block:
        history = self.history
        usual = np.clip(FEWEST_ROUNDS * history.places, KRIGED, 2 * KRIGED)
        latest = np.sum(history.time == history.time[-1])
        count = max(min(usual, MOST_ROUNDS * history.places), latest)
        return Block(self.model, standardise(self.model, history), history[-count:])

    @cached_property
    def _precision(self) -> Array:
        return inverse(self._block.covariance(self.settings))

    @cached_property
    def _weights(self) -> Array:
        return np.asarray(self._precision @ self._block.residuals)

    @property
    def noise(self) -> float:
        """The variance of a measurement, if it is estimated."""
        return float(np.exp(self.settings.get("noise", -np.inf)))

    def predict(self, sites: Sites, time: float) -> tuple[Array, Array]:
        """The mean and the variance of the field."""
        means, variance = self._predict(sites, time, self._weights[:, None])
        return means[:, 0], variance

    def with_each_fold(self, sites: Sites, time: float) -> tuple[Array, Array]:
        """The same, but after the mean come those from all the readings except each fold's."""
        weights = np.tile(self._weights[:, None], 1 + FOLDS)
        for fold, (rows, _, residuals) in self._without_each_fold.items():
            weights[:, 1 + fold] -= self._precision[:, rows] @ residuals
        return self._predict(sites, time, weights)

    def _predict(self, sites: Sites, time: float, weights: Array) -> tuple[Array, Array]:
        means = np.empty((len(sites), weights.shape[1]))
        variance = np.empty(len(sites))
        for start in range(0, len(sites), _CHUNK):
            rows = slice(start, start + _CHUNK)
            pairing = self._block.pairing.of(sites[rows].at_time(time))
            cross = pairing.covariance(self.settings)
            means[rows] = cross @ weights
            explained = np.einsum("ij,ij->i", cross @ self._precision, cross)
            variance[rows] = np.maximum(pairing.own_variance(self.settings) - explained, 0)
        return means + self._block.standard.mean, variance + np.exp(self.settings["site"])

    @cached_property
    def _without_each_fold(self) -> dict[int, tuple[Array, Array, Array]]:
        """Its rows, and the variances and residuals of their prediction from the others."""
        folds = {}
        for fold in np.unique(self._block.readings.fold).tolist():
            rows = np.flatnonzero(self._block.readings.fold == fold)
            covariance = inverse(self._precision[np.ix_(rows, rows)])
            folds[fold] = (rows, covariance.diagonal(), covariance @ self._weights[rows])
        return folds

    def held_out(self, count: int) -> tuple[Array, Array, Array]:
        """The last readings as the other folds predict them: mean, variance, and noise."""
        readings = self._block.readings
        mean = np.empty(len(readings))
        variance = np.empty(len(readings))
        for rows, variances, residuals in self._without_each_fold.values():
            mean[rows] = readings.working[rows] - residuals
            variance[rows] = variances
        noise = np.where(np.isnan(readings.noise), self.noise, readings.noise)
        variance = np.maximum(variance - noise - readings.doubt, 0)
        return mean[-count:], variance[-count:], noise[-count:]

    def without_drift(self, sites: Sites, time: float) -> Array:
        """What is added to the drift: the mean with each of its terms at their centre."""
        pairing = self._block.pairing.of(sites.at_time(time))
        settings = {name: value for name, value in self.settings.items() if name != "slopes"}
        return np.asarray(pairing.covariance(settings) @ self._weights)

    def slope(self) -> tuple[float, float]:
        """The mean and sd of the first regressor's coefficient, at the last time."""
        pairing = self._block.pairing.of(self.history.sites[-1:])
        cross, variance = pairing.slope_covariance(self.settings)
        left = max(variance - cross @ self._precision @ cross, 0)
        return float(cross @ self._weights), float(np.sqrt(left))

    def _given_the_past(self, count: int) -> tuple[Array, Array]:
        """The residuals and the covariance of the last readings, given the earlier ones."""
        covariance = inverse(self._precision[-count:, -count:])
        return covariance @ self._weights[-count:], covariance

    def log_evidence(self, count: int) -> float:
        residuals, covariance = self._given_the_past(count)
        return log_density(residuals[None], covariance[None])

    def is_surprised(self, count: int) -> bool:
        """Whether the last readings are much further from the earlier ones than it expected."""
        residuals, _ = self._given_the_past(count)
        return bool(residuals @ self._weights[-count:] > 2 * count + OUTLYING**2)

    def screened(self, count: int, last_offset: Array) -> Screened:
        return screen(self._precision[-count:, -count:], self._weights[-count:], last_offset)

    def with_stand_ins(self, new: History) -> History:
        """The `new` readings, which are this map's last, with a stand-in for each non-detect."""
        residuals, covariance = self._given_the_past(len(new))
        covariance -= np.diag(new.doubt * new.censored)
        found = stand_ins(new.working - residuals, covariance, new.value, new.censored)
        return replace(
            new, working=found.values, doubt=np.where(new.censored, found.variance, new.doubt)
        )
