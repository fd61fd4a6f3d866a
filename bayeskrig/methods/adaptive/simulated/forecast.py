"""The simulated map, carried to a later time. Nothing here knows that time's readings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeskrig.kriging.prediction.simulation import Simulator
from bayeskrig.methods.adaptive.simulated.error import ErrorModel, Growth, patterns_of
from bayeskrig.methods.adaptive.simulated.field import Field, balanced_normals, centred
from bayeskrig.methods.adaptive.simulated.innovations import jump_sds
from bayeskrig.methods.adaptive.simulated.runs import Carried, Linearisation
from bayeskrig.methods.adaptive.simulated.state import Simulated
from bayeskrig.methods.simulator.state_space import StateSpace
from blackbox.contract import Array

Simulators = Sequence[Simulator]  # that draw fields on the nodes of each part of the state
_RANGE_STEP = 0.2  # in log. Draws are made at ranges on this ladder, so that they share factors


@dataclass(frozen=True)
class Forecast:
    """Before the simulator's error is added, and linear in the coefficients.

    `exposure` is how much of that error each entry takes in: all, unless it is a running mean.
    """

    last: Simulated
    carried: Carried
    linearisation: Linearisation
    space: StateSpace
    exposure: Array
    elapsed: float
    interval: float
    absorbed: float

    @cached_property
    def free(self) -> Array:
        return np.asarray(self.exposure * ~self.space.fixed)

    @cached_property
    def gradient(self) -> Array:
        """(n, U). The covariates' coefficients do not act through the simulator."""
        about = self.linearisation
        gradient = about.gradient - self.carried.field.slopes @ about.coupling
        return np.pad(gradient, ((0, 0), (0, len(self.last.root) - gradient.shape[1])))

    @cached_property
    def field(self) -> Field:
        last = self.last
        carried = self.carried
        about = self.linearisation
        mean = about.value + self.gradient[:, : len(about.centre)] @ (
            last.coefficients[: len(about.centre)] - about.centre
        )
        mean += carried.field.mean - carried.plain - carried.field.slopes @ about.z
        mean -= (1 - self.absorbed) * last.pull[:, 0]
        kept = 1 - self.absorbed * last.weight[:, None]
        slopes = kept * carried.field.slopes + self.gradient @ last.root
        return Field(mean, slopes, carried.field.spread)

    @cached_property
    def shadows(self) -> Array:
        shadows = self.carried.shadows.copy()
        pull = self.last.pull
        shadows[..., 0] -= (1 - self.absorbed) * (pull[:, 1:] - pull[:, :1])
        return shadows

    @cached_property
    def patterns(self) -> Array:
        return patterns_of(self.carried.field.mean, self.last.rate.mean, self.space)


@dataclass(frozen=True)
class Prior:
    """The forecast with the simulator's error, as the fields that a reading can correct.

    The `slopes` of `field` and `rate` are on features: the coefficients' errors, their changes, the
    error's level, what the linearisation missed, and any bumps. Their `spread` lacks this step's
    new error, whose covariance is exactly `amplitude` × the correlation × `amplitude`.

    Attributes:
        effects: (U, features): how the coefficients depend on the features.
        amplitude: The sd of the new error over the usual interval, at each node.
    """

    forecast: Forecast
    error: ErrorModel
    growth: Growth
    field: Field
    rate: Field
    effects: Array
    amplitude: Array

    @classmethod
    def of(cls, forecast: Forecast, error: ErrorModel, rescaling: float, bumps: Array) -> "Prior":
        last = forecast.last
        growth = error.growth(forecast.elapsed, last.level == 0)
        count = len(last.root)
        jumps = jump_sds(error, forecast.elapsed, count)
        level = error.level_sds(forecast.patterns) * forecast.free[:, None]
        missed = forecast.linearisation.missed
        field = forecast.field.plus(last.rate, float(growth.carried))
        rate = last.rate.mapped(lambda values: growth.kept * values)
        onset = error.growth(max(forecast.elapsed, forecast.interval), True)
        on_field = [field.slopes, forecast.gradient * jumps, growth.field_sd * level, missed, bumps]
        on_rate = [
            rate.slopes,
            0 * forecast.gradient,
            growth.rate_shared * level,
            0 * missed,
            onset.rate_shared / onset.field_sd * bumps,
        ]
        others = np.zeros((count, level.shape[1] + missed.shape[1] + bumps.shape[1]))
        return cls(
            forecast=forecast,
            error=error,
            growth=growth,
            field=Field(field.mean, np.hstack(on_field), np.sqrt(rescaling) * field.spread),
            rate=Field(rate.mean, np.hstack(on_rate), np.sqrt(rescaling) * rate.spread),
            effects=np.hstack([last.root, np.diag(jumps), others]),
            amplitude=forecast.free * np.sqrt(error.variance(forecast.patterns)),
        )

    @property
    def variance(self) -> Array:
        return np.asarray(self.field.variance + (self.growth.field_sd * self.amplitude) ** 2)

    def new_errors(self, simulators: Simulators, count: int, rng: np.random.Generator) -> Array:
        """(2, n, count): draws of this step's new error in the field, and in its rate."""
        correlation = self.error.correlation
        reach = np.exp(_RANGE_STEP * np.round(np.log(correlation.reach) / _RANGE_STEP))
        families, shares = zip(*correlation.parts, strict=True)
        which = np.searchsorted(np.cumsum(shares), (np.arange(count) + 0.5) / count)
        kernels = [(families[k], float(reach / families[k].reach)) for k in rng.permutation(which)]
        space = self.forecast.space
        errors = np.zeros((2, space.size, count))
        for variable, simulator in enumerate(simulators):
            rows = space.rows(variable)
            if self.amplitude[rows].any():
                draws = simulator.draw_each(2 * kernels, [rng] * (2 * count))
                errors[:, rows] = draws.reshape(2, count, -1).mT
        # In place, since each of these is as large as the ensemble.
        for draws in errors:
            draws[space.slots] = space.at_slots @ draws
            draws *= self.amplitude[:, None]
        errors[1] *= self.growth.rate_own
        errors[1] += self.growth.rate_shared * errors[0]
        errors[0] *= self.growth.field_sd
        return errors

    def unobserved(self, simulators: Simulators, rng: np.random.Generator) -> Simulated:
        """The state at a time with no readings."""
        errors = self.new_errors(simulators, self.field.members, rng)
        split = Split.of(self.effects, self.field.members, rng)
        field, rate = (
            split(replace(own, spread=own.spread + centred(new)))
            for own, new in zip((self.field, self.rate), errors, strict=True)
        )
        last = self.forecast.last
        return replace(
            last,
            field=field,
            rate=rate,
            root=split.root,
            level=last.level or 1e-300,
            opaque=self.forecast.carried.opaque,
        )


@dataclass(frozen=True)
class Split:
    """Parts a field's slopes on many features into those on the coefficients, and the rest.

    The rest joins the ensemble, by the same random `normals` for every field.
    """

    root: Array
    basis: Array
    normals: Array

    @classmethod
    def of(cls, effects: Array, members: int, rng: np.random.Generator) -> "Split":
        basis, triangle = np.linalg.qr(effects.T)
        signs = np.where(triangle.diagonal() < 0, -1, 1)
        normals = balanced_normals(rng, members, effects.shape[1]).T * np.sqrt(1 - 1 / members)
        return cls((triangle * signs[:, None]).T, basis * signs, normals)

    def __call__(self, field: Field) -> Field:
        slopes = field.slopes @ self.basis
        rest = field.slopes - slopes @ self.basis.T
        spread = rest @ self.normals
        spread += field.spread
        return Field(field.mean, slopes, spread)
