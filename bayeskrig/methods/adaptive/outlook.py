"""The prior for one time: x = level + trust × (forecast - level) + model error + drift."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeskrig.kriging.data import Sites
from bayeskrig.methods.adaptive.external import External
from bayeskrig.methods.adaptive.fields import Field, Parts, ensemble_variance
from bayeskrig.methods.adaptive.hyperparameters.settings import Settings
from bayeskrig.methods.adaptive.memory import Memory
from bayeskrig.methods.adaptive.parameters.linearise import Carried, Response, surviving
from bayeskrig.methods.state_space import StateSpace
from blackbox.contract import Array


@dataclass(frozen=True)
class View:
    """The outlook at m points, before the settings are chosen.

    `jumps` (m, moving) is the effect of a change in each coefficient that may drift, `missed`
    what the linearisation leaves out, and `patterns` the shapes that the error variance
    may take. Features come in this order: the coefficients' errors, their jumps, what was missed,
    and the level.
    """

    points: Array
    forecast: Field
    error: Field
    jumps: Array
    missed: Array
    patterns: Array
    freedom: Array

    def __getitem__(self, rows: slice) -> "View":
        return View(*(part[rows] for part in vars(self).values()))

    def field(self, settings: Settings) -> Parts:
        mean, features, spread, amplitude = self._error(settings, settings.frame.duration)
        known = self.forecast.slopes.shape[1]
        moving = known + self.jumps.shape[1]
        features[..., :known] += self.forecast.slopes
        features[..., known:moving] = self.jumps * settings.jumps[:, None]
        features[..., moving:-1] = self.missed
        spread += np.sqrt(settings.inflation)[:, None, None] * self.forecast.spread
        unbelieved = (1 - settings.credit[:, None]) * ensemble_variance(spread)
        smooth = np.sqrt(amplitude**2 + unbelieved)
        return Parts(self.points, self.forecast.mean + mean, features, spread, amplitude, smooth)

    def error_rate(self, settings: Settings) -> Parts:
        return self._beside(settings, *self._error(settings, 1.0))

    def earlier(self, field: Field, settings: Settings) -> Parts:
        """A past map, which this interval's new errors did not touch."""
        features, count = self._features(field.slopes[None], len(settings)), len(settings)
        mean, spread = (np.broadcast_to(a, (count, *a.shape)) for a in (field.mean, field.spread))
        return Parts(self.points, mean, features, spread, *np.zeros((2, *mean.shape)))

    def _beside(
        self, settings: Settings, mean: Array, features: Array, spread: Array, amplitude: Array
    ) -> Parts:
        """Something that is corrected through its covariance with the field at the same place."""
        field = self.field(settings)
        shared = np.einsum("nmk,nmk->nm", spread, field.spread) / (spread.shape[-1] - 1)
        local = amplitude * field.amplitude + (1 - settings.credit[:, None]) * shared
        smooth = local / np.maximum(field.smooth, 1e-300)
        return Parts(self.points, mean, features, spread, amplitude, smooth)

    def _features(self, slopes: Array, count: int) -> Array:
        width = slopes.shape[-1] + self.jumps.shape[1] + self.missed.shape[1] + 1
        features = np.zeros((count, len(self.points), width))
        features[..., : slopes.shape[-1]] = slopes
        return features

    def _error(self, settings: Settings, duration: float) -> tuple[Array, Array, Array, Array]:
        """The error over a duration: what is left of the last one, and a new one."""
        carried = duration * settings.carried[:, None]
        new = duration * np.sqrt(settings.renewal)[:, None] * self.freedom
        features = self._features(carried[..., None] * self.error.slopes, len(settings))
        features[..., -1] = new * np.sqrt(settings.level)[:, None]
        variance = settings.error[:, None] * (settings.pattern_shares @ self.patterns.T)
        spread = carried[..., None] * self.error.spread
        return carried * self.error.mean, features, spread, new * np.sqrt(variance)


@dataclass(frozen=True)
class Outlook:
    """Linear in the coefficients, about `trust` and the response's centre."""

    space: StateSpace
    external: External
    memory: Memory
    carried: Carried
    response: Response
    trust: float

    @cached_property
    def nodes(self) -> View:
        """On the nodes, without the drift on covariates."""
        memory, carried, response, space = self.memory, self.carried, self.response, self.space
        count, free = len(response.centre), ~space.fixed
        # The ensemble's mean differs from the mean's own run by what the model's curvature adds.
        best = carried.field.mean + (response.value - carried.plain)
        pieces = best[:, None], response.gradient, carried.field.slopes, carried.field.spread
        contrasts = [space.contrast(piece) for piece in (*pieces, response.missed)]
        value, gradient, slopes, spread, missed = (
            piece + (self.trust - 1) * contrast
            for piece, contrast in zip((*pieces, response.missed), contrasts, strict=True)
        )
        jumps = np.column_stack([gradient, contrasts[0]])
        offset = memory.coefficients[: count + 1] - [*response.centre, self.trust]
        slopes = slopes + jumps @ memory.root[: count + 1]
        return View(
            space.domain.embed(space.domain.points),
            Field(value[:, 0] + jumps @ offset, slopes, spread),
            replace(memory.error, spread=surviving(memory.error.spread, carried.survivors)),
            np.pad(jumps, ((0, 0), (0, self.external.moving))),
            missed,
            error_patterns(space, memory.history, best),
            free.astype(float),
        )

    def view(self, sites: Sites) -> View:
        nodes, memory, domain = self.nodes, self.memory, self.space.domain
        observe = self.space.observe(sites)
        read, first = observe.matrix, len(self.response.centre)
        forecast, jumps = nodes.forecast.read(read), read @ nodes.jumps
        base, design = self.external.design(sites, memory.units)
        jumps[:, first:] += design[:, : 1 + self.external.moving]
        forecast = Field(
            forecast.mean + base + design @ memory.coefficients[first:],
            forecast.slopes + design @ memory.root[first:],
            forecast.spread,
        )
        return View(
            domain.embed(sites.points),
            forecast,
            nodes.error.read(read),
            jumps,
            read @ nodes.missed,
            read @ nodes.patterns,
            observe.freedom,
        )


def error_patterns(space: StateSpace, history: Array, forecast: Array) -> Array:
    """(n, patterns), each with mean 1: even, and then those of PATTERNS."""
    height = forecast - forecast.min()
    height *= height.max() > 1e-9 * np.abs(forecast).max()
    patterns = np.column_stack([np.ones(len(height)), history, height, space.margin])
    sizes = patterns[~space.fixed].mean(axis=0)
    return np.where(sizes > 0, patterns / np.where(sizes > 0, sizes, 1), 1)
