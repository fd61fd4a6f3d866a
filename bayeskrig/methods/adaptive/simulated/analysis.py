"""Correcting the forecast with one time's readings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeskrig.methods.adaptive.fitting import inverse
from bayeskrig.methods.adaptive.screening import Bump
from bayeskrig.methods.adaptive.simulated.error import ErrorModel, membership, same_variable
from bayeskrig.methods.adaptive.simulated.field import Field
from bayeskrig.methods.adaptive.simulated.forecast import Forecast, Prior, Simulators, Split
from bayeskrig.methods.adaptive.simulated.innovations import Innovations
from bayeskrig.methods.adaptive.simulated.sensors import Sensors, unsampled
from bayeskrig.methods.adaptive.simulated.state import PastMap, Simulated
from blackbox.contract import Array


@dataclass(frozen=True)
class Analysis:
    """The posterior, for one linearisation and one choice of settings.

    The residuals are features × N(0, I), plus a local error, plus noise.

    Attributes:
        innovations: As they stand after screening, with stand-ins for the non-detects.
        doubt: The variance that spikes, stuck sensors and non-detects add to the noise.
        offset: That of each spike.
    """

    forecast: Forecast
    sensors: Sensors
    innovations: Innovations
    error: ErrorModel
    doubt: Array
    offset: Array
    bumps: Sequence[Bump]

    @cached_property
    def residual(self) -> Array:
        return self.innovations.expected_residual(self.error)

    @cached_property
    def missed(self) -> Array:
        return self.sensors.observe(self.forecast.linearisation.missed)

    @cached_property
    def features(self) -> Array:
        sensors = self.sensors
        bumps = [bump(sensors.points, sensors.variables) * sensors.freedom for bump in self.bumps]
        return np.column_stack([self.innovations.features(self.error), self.missed, *bumps])

    @cached_property
    def local(self) -> Array:
        return self.innovations.local(self.error)

    @cached_property
    def noise(self) -> Array:
        """With a floor, so that exact readings of a known field still have a covariance."""
        noise = self.sensors.noise + self.innovations.noise(self.error)
        floor = 1e-10 * (self.local.diagonal() + (self.features**2).sum(axis=1)) + 1e-200
        return np.asarray(noise + np.diag(self.doubt + unsampled(self.missed) + floor))

    @cached_property
    def precision(self) -> Array:
        """Of the local error and the noise."""
        return inverse(self.local + self.noise)

    @cached_property
    def feature_root(self) -> Array:
        """A factor of the features' posterior covariance."""
        information = self.features.T @ self.precision @ self.features
        values, vectors = np.linalg.eigh(information)
        return np.asarray(vectors / np.sqrt(1 + np.maximum(values, 0)) @ vectors.T)

    @cached_property
    def feature_means(self) -> Array:
        pull = self.features.T @ (self.precision @ self.residual)
        return np.asarray(self.feature_root @ (self.feature_root.T @ pull))

    @cached_property
    def rest(self) -> Array:
        """The residuals that the features leave."""
        return np.asarray(self.residual - self.features @ self.feature_means)

    @cached_property
    def prior(self) -> Prior:
        nodes = self.sensors.nodes
        variables = self.forecast.space.variable
        bumps = np.reshape(
            [bump(nodes, variables) * self.forecast.free for bump in self.bumps], (-1, len(nodes))
        )
        return Prior.of(
            self.forecast, self.error, float(self.innovations.rescaling(self.error)), bumps.T
        )

    @property
    def coefficients(self) -> Array:
        return np.asarray(self.forecast.last.coefficients + self.prior.effects @ self.feature_means)

    @property
    def covariance(self) -> Array:
        """Of the coefficients."""
        loose = self.prior.effects @ self.feature_root
        return np.asarray(loose @ loose.T)

    def bias_record(self) -> Array:
        """Each sensor's record with this time's residual, as `History` keeps it."""
        innovations = self.innovations
        count = len(self.coefficients)
        mean, variance = innovations.sensor_bias(self.error)
        own = self.precision.diagonal()
        weight = own / np.maximum(1 - own * variance, 1e-6)
        # What the other sensors leave unexplained, and how that depends on the coefficients.
        earlier = variance[:, None] * innovations.bias[:, 2:]
        residual = self.precision @ self.rest / own + mean - earlier @ self.feature_means[:count]
        slopes = self.precision @ self.features[:, :count] / own[:, None] + earlier
        slopes = np.linalg.solve(self.forecast.last.root.T, slopes.T).T
        row = np.column_stack([residual + slopes @ self.coefficients, np.ones(len(own)), slopes])
        return np.asarray(self.sensors.readings.bias + weight[:, None] * row)

    @property
    def curvature(self) -> float:
        """The share of the readings' variance that comes from what the linearisation missed."""
        return float(np.sum(self.missed * (self.precision @ self.missed)) / len(self.residual))


@dataclass(frozen=True)
class HeldOut:
    """What the shadows predict of the readings that they have never seen."""

    mean: Array
    variance: Array
    noise: Array


def update(
    analysis: Analysis, simulators: Simulators, rng: np.random.Generator
) -> tuple[Simulated, HeldOut]:
    """Every field is corrected through its covariance with the readings."""
    prior = analysis.prior
    sensors = analysis.sensors
    last = analysis.forecast.last
    growth = prior.growth
    members = prior.field.members

    at_sensors = sensors.observe(prior.field.spread)
    tapered = sensors.taper / (members - 1)
    own_sd = np.sqrt(analysis.error.variance(analysis.innovations.patterns)) * sensors.freedom
    fresh = prior.amplitude[:, None] * analysis.error.correlation(sensors.distances)
    fresh *= growth.field_sd * own_sd
    fresh *= same_variable(analysis.forecast.patterns, analysis.innovations.patterns)
    crosses = np.array(
        [
            tapered * (prior.field.spread @ at_sensors.T) + growth.field_sd * fresh,
            tapered * (prior.rate.spread @ at_sensors.T) + growth.rate_shared * fresh,
        ]
    )

    folds, width = last.shadows.shape[2:]
    errors = prior.new_errors(simulators, members + folds * (width - 1), rng)
    added = errors[..., :members]
    added -= added.mean(axis=2, keepdims=True)
    shrinking = square_root_gain(analysis.local, analysis.noise) @ (
        at_sensors + sensors.observe(added[0])
    )
    weights = analysis.precision @ analysis.rest
    explained = analysis.precision @ analysis.features
    split = Split.of(prior.effects @ analysis.feature_root, members, rng)

    def corrected(field: Field, cross: Array, new: Array | float) -> Field:
        mean = field.mean + field.slopes @ analysis.feature_means + cross @ weights
        slopes = (field.slopes - cross @ explained) @ analysis.feature_root
        spread = cross @ -shrinking
        spread += field.spread
        spread += new
        return split(Field(mean, slopes, spread))

    past = []
    for earlier in last.past:
        own = earlier.field
        slopes = np.pad(own.slopes, ((0, 0), (0, explained.shape[1] - own.slopes.shape[1])))
        cross = tapered * (own.spread @ at_sensors.T)
        past.append(PastMap(earlier.time, corrected(replace(own, slopes=slopes), cross, 0.0)))
    field = corrected(prior.field, crosses[0], added[0])
    field = _with_sampling_error(field, analysis, tapered)
    shadows, held_out = _shadows(analysis, crosses, errors[..., members:], rng)
    state = replace(
        last,
        field=field,
        rate=corrected(prior.rate, crosses[1], added[1]),
        coefficients=analysis.coefficients,
        root=split.root,
        shadows=shadows,
        opaque=analysis.forecast.carried.opaque,
        share=_error_share(analysis, crosses[0], field),
        level=float(analysis.innovations.error_level(analysis.error)),
        past=tuple(past),
    )
    return state, held_out


def _with_sampling_error(field: Field, analysis: Analysis, tapered: Array) -> Field:
    """Sampled covariances are a little wrong. That adds to the map's error, and yet shrinks the
    ensemble (Sacher and Bartello, 2008). Both are made up for here, which a chaotic model needs."""
    prior = analysis.prior.field
    at_sensors = prior.mapped(analysis.sensors.observe).spread_variance
    weights = analysis.precision @ analysis.rest
    share = 2 * (prior.members - 1) * tapered**2 @ (at_sensors * weights**2)
    space = analysis.forecast.space
    share *= np.isin(space.variable, analysis.sensors.variables)  # the rest follows in the runs
    if space.constant.any():
        # Nothing ever narrows a field again, so it gets only the error of this very correction.
        moved = (tapered[space.constant] * weights) @ analysis.sensors.observe(prior.spread)
        share[space.constant] = (moved**2).sum(axis=1)
    return replace(field, spread=field.spread * np.sqrt(1 + np.minimum(share, 1))[:, None])


def square_root_gain(covariance: Array, noise: Array) -> Array:
    """With the covariance in front, this shrinks a member's departure by just the right amount, and
    needs no noise to be added to the readings (Andrews, 1968)."""
    root = np.linalg.cholesky(noise)
    whiten = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(whiten @ covariance @ whiten.T)
    total = 1 + np.maximum(values, 0)
    left = whiten.T @ vectors
    return np.asarray(left / (total + np.sqrt(total)) @ left.T)


def _error_share(analysis: Analysis, cross: Array, field: Field) -> float:
    """The ensemble's variance comes from the start, the simulator's error and the noise.

    That of a parameter field is taken at its word, so none of it may be put down to the error.
    """
    prior = analysis.prior
    if analysis.forecast.space.constant.any():
        return 0.0
    weights = membership(analysis.forecast.patterns) @ analysis.error.weights
    old = weights @ prior.field.spread_variance
    new = weights @ (prior.growth.field_sd * prior.amplitude) ** 2
    share = (analysis.forecast.last.share * old + new) / (old + new + 1e-300)
    gain = cross @ analysis.precision
    from_noise = weights @ np.sum((gain @ analysis.noise) * gain, axis=1)
    from_noise /= weights @ field.spread_variance + 1e-300
    return float(share * max(1 - from_noise, 0))


def _shadows(
    analysis: Analysis, crosses: Array, errors: Array, rng: np.random.Generator
) -> tuple[Array, HeldOut]:
    """Each is corrected as the map is, but without its fold's readings."""
    prior = analysis.prior
    observe = analysis.sensors.observe
    readings = analysis.sensors.readings
    rates = analysis.forecast.last.shadows[1]
    growth = prior.growth
    shadows = np.array([analysis.forecast.shadows + growth.carried * rates, growth.kept * rates])
    shadows[..., 1:] += errors.reshape(shadows[..., 1:].shape)
    count = len(readings)
    noise = np.linalg.cholesky(analysis.noise) @ rng.standard_normal((count, shadows.shape[-1] - 1))
    weights = analysis.precision @ analysis.rest
    whole = inverse(analysis.local + analysis.noise + analysis.features @ analysis.features.T)
    residual, total, local, simulated = np.full((4, count), np.nan)
    for fold in range(shadows.shape[2]):
        held = readings.fold == fold
        before = observe(shadows[0, :, fold])
        precision = analysis.precision
        if held.any():
            given_the_rest = inverse(precision[np.ix_(held, held)])
            precision = precision - precision[:, held] @ given_the_rest @ precision[held]
            local[held] = given_the_rest.diagonal()
            given_the_rest = inverse(whole[np.ix_(held, held)])
            total[held] = given_the_rest.diagonal()
            residual[held] = given_the_rest @ whole[held] @ (analysis.residual - before[:, 0])
        pulls = precision @ (np.column_stack([analysis.rest, noise]) - before)
        simulated[held] = ((before + analysis.local @ pulls)[held, 1:] ** 2).mean(axis=1)
        pulls[:, 0] -= weights
        shadows[:, :, fold] += crosses @ pulls
    own_noise = analysis.noise.diagonal()
    local = np.maximum(local - own_noise, 0)
    excess = np.zeros(count)
    space = analysis.forecast.space
    for variable in range(len(space.parts)):
        read = analysis.sensors.variables == variable
        own = space.variable == variable
        # A shadow of a chaotic model can lose track. It is then kept as far off as a guess.
        guess = 2 * (prior.field.mean[own].var() + prior.variance[own].mean())
        farthest = np.sqrt(guess + (readings[read].variance if read.any() else 1e-300))
        sizes = np.sqrt((shadows[0, own] ** 2).mean(axis=0))
        shadows[:, own] *= farthest / np.maximum(sizes, farthest)
        # The variances take no account of the fold's absence at earlier times. The replicas do.
        excess[read] = max(np.nansum(simulated[read]) / (np.nansum(local[read]) + 1e-300) - 1, 0)
    bias, _ = analysis.innovations.sensor_bias(analysis.error)
    held_out = HeldOut(
        mean=readings.value - residual - bias,
        variance=np.maximum(total - own_noise, 0) + excess * local,
        noise=own_noise - analysis.doubt + bias**2,
    )
    return shadows, held_out
