"""One time's readings, laid out for the update."""

import numpy as np

from bayeskrig.kriging.data import Readings
from bayeskrig.kriging.inference.censoring import StandIns, stand_ins
from bayeskrig.kriging.noise import NoiseShape
from bayeskrig.methods.adaptive.fields import Kernels, Parts
from bayeskrig.methods.adaptive.hyperparameters.settings import Settings
from bayeskrig.methods.adaptive.outlook import Outlook
from bayeskrig.methods.adaptive.update import Noise, log_likelihood
from blackbox.contract import Array


class Evidence:
    """The readings, and one more row for each parameter.

    The linearisation holds only in a window about its centre. The extra row says that the
    parameter was read there, with the window as its noise, and so keeps the posterior inside.
    """

    def __init__(self, outlook: Outlook, readings: Readings) -> None:
        self.outlook, self.readings, self.view = outlook, readings, outlook.view(readings.sites)
        self.extra = len(outlook.response.centre)
        self.points = np.vstack([self.view.points, self.view.points[[0] * self.extra]])
        self.values = np.concatenate([readings.values, outlook.response.centre])
        self.kernels, self.stand_ins = Kernels(self.points, self.points), StandIns.none(self.values)
        self.correlation = None
        if readings.sensors is not None:
            sensors = np.concatenate([readings.sensors, -1 - np.arange(self.extra)])
            shape = NoiseShape(np.ones(len(sensors)), sensors, readings.correlation)
            self.correlation = shape.matrix(np.arange(len(sensors)))

    def censor(self, settings: Settings) -> None:
        """Fit stand-ins for the non-detects, under the mixture of these settings."""
        if self.readings.below.any():
            self.stand_ins = StandIns.none(self.values)
            parts, *_, noise = self.arguments(settings)
            matrices = self.kernels.covariance(parts, parts, settings)
            matrices += parts.features @ parts.features.mT
            noise.add_to(matrices, parts)
            below = np.pad(self.readings.below, (0, self.extra))
            self.stand_ins = stand_ins(
                parts.mean.mean(axis=0), matrices.mean(axis=0), self.values, below
            )

    def _padded(self, array: Array) -> Array:
        extra = np.zeros((len(array), self.extra, *array.shape[2:]))
        return np.concatenate([array, extra], axis=1)

    def arguments(self, settings: Settings) -> tuple[Parts, Kernels, Settings, Array, Noise]:
        parts, memory, count = self.view.field(settings), self.outlook.memory, len(self.readings)
        arrays = parts.mean, parts.features, parts.spread, parts.amplitude, parts.smooth
        parts, each = Parts(self.points, *map(self._padded, arrays)), np.arange(self.extra)
        parts.mean[:, count:] = memory.coefficients[each]
        parts.features[:, count:, : len(memory.root)] = memory.root[each]
        parts.features[:, count + each, len(memory.root) + each] = settings.jumps[:, each]
        noise = np.empty(parts.mean.shape)
        known = self.readings.noise
        noise[:, :count] = settings.noise[:, None] if known is None else known**2
        noise[:, count:] = self.outlook.response.window**2
        return (
            parts,
            self.kernels,
            settings,
            self.stand_ins.values,
            Noise(noise, self.correlation, self.stand_ins.variance),
        )

    def log_likelihood(self, settings: Settings) -> Array:
        size = max(100_000 // len(self.values) ** 2, 4)  # batches that stay in the cache
        batches = (settings[i : i + size] for i in range(0, len(settings), size))
        log = np.concatenate([log_likelihood(*self.arguments(batch)) for batch in batches])
        log += self.stand_ins.log_factor
        return np.asarray(log + np.log(self.outlook.response.window * np.sqrt(2 * np.pi)).sum())
