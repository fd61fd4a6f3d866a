"""Some readings of the kriged map, with their covariance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeskrig.methods.adaptive.fitting import Settings
from bayeskrig.methods.adaptive.history import History
from bayeskrig.methods.adaptive.kriged.covariance import Pairing, SpaceTimeModel, Standardised
from blackbox.contract import Array


@dataclass(frozen=True)
class Block:
    """Some readings, and their covariance under any settings."""

    model: SpaceTimeModel
    standard: Standardised
    readings: History

    @cached_property
    def pairing(self) -> Pairing:
        sites = self.readings.sites
        return Pairing(self.model, self.standard, sites, sites)

    @cached_property
    def _same_place(self) -> tuple[Array, ...]:
        return np.nonzero(self.readings.place[:, None] == self.readings.place)

    @property
    def residuals(self) -> Array:
        return np.asarray(self.readings.working - self.standard.mean)

    def covariance(self, settings: Settings) -> Array:
        return self.with_noise(self.pairing.covariance(settings), settings)

    def with_noise(self, total: Array, settings: Settings) -> Array:
        """In place, with the sites' own offsets too."""
        readings = self.readings
        total[self._same_place] += np.exp(settings["site"])
        noise = np.exp(settings.get("noise", -np.inf))
        if self.model.correlation:
            total += readings.noise_covariance(noise, self.model.correlation)
        else:
            total.flat[:: len(total) + 1] += np.where(
                np.isnan(readings.noise), noise, readings.noise
            )
        total.flat[:: len(total) + 1] += readings.doubt
        return total


def standardise(model: SpaceTimeModel, history: History) -> Standardised:
    return Standardised.of(history.value, history.variance, model.regressors(history.sites))
