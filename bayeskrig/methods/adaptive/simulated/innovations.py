"""Forecasts at the sensors, kept so that their likelihood can be worked out for any settings."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from bayeskrig.kriging.covariances.families import Family
from bayeskrig.methods.adaptive.constants import (
    ERROR_PRIORS,
    FEWEST_ROUNDS,
    PRIOR_WIDTH,
    RECENT,
    Hyperprior,
)
from bayeskrig.methods.adaptive.fitting import Estimate, Settings, Units, fit
from bayeskrig.methods.adaptive.simulated.error import (
    OWN_SETTINGS,
    ErrorModel,
    membership,
    same_variable,
    setting_of,
)
from blackbox.contract import Array


@dataclass(frozen=True, kw_only=True)
class Innovations:
    """One time's m readings. In a stack of several times, every array has one more axis in front.

    Attributes:
        residual: The readings less the forecast, before the simulator's error is added.
        rate: The mean rate of that error at the last time.
        tapered: (3, m, m): the ensemble's covariances: of the forecast, the two, and the rate.
        slopes: (2, m, U): those of the forecast and of the rate.
        jumps: (m, U): the effect of a change in each coefficient.
        settled: (m, m): what no setting changes, such as a known noise, spikes and curvature.
        distances: (m, m), between the sensors.
        patterns: (m, 3 × variables): the shapes of the error's variance.
        freedom: How far each reading is from the nodes that the model imposes.
        unknown_noise: (m, m): the correlation of the noise that is to be estimated.
        bias: (m, 2 + U): the weighted sum of each sensor's earlier residuals, their precision, and
            the slopes of that sum.
        most_bias: The largest variance that each sensor's lasting offset may have.
        elapsed: The time since the last readings.
        share: How much of the ensemble's variance came from the simulator's error.
        level: The variance of that error, on which the ensemble's rested. 0 on the first step.
    """

    residual: Array
    rate: Array
    tapered: Array
    slopes: Array
    jumps: Array
    settled: Array
    distances: Array
    patterns: Array
    freedom: Array
    unknown_noise: Array
    bias: Array
    most_bias: Array
    elapsed: Array
    share: Array
    level: Array
    _correlations: dict[Hashable, Array] = field(default_factory=dict, init=False)

    def arrays(self) -> dict[str, Array]:
        return {entry.name: getattr(self, entry.name) for entry in fields(self) if entry.init}

    def among(self, rows: Array) -> "Innovations":
        """Of some of the readings."""
        arrays = self.arrays()
        for name in ("residual", "rate", "jumps", "patterns", "freedom", "bias", "most_bias"):
            arrays[name] = arrays[name][rows]
        for name in ("tapered", "settled", "distances", "unknown_noise"):
            arrays[name] = arrays[name][..., rows[:, None], rows]
        return Innovations(**(arrays | {"slopes": self.slopes[:, rows]}))

    def error_level(self, error: ErrorModel) -> Array:
        return error.size(self.patterns)

    def rescaling(self, error: ErrorModel) -> Array:
        """How much larger the ensemble's variance would be, had the error always been as now."""
        ratio = self.error_level(error) / np.where(self.level > 0, self.level, 1)
        return np.where(self.level > 0, ratio**self.share, 1)

    def sensor_bias(self, error: ErrorModel) -> tuple[Array, Array]:
        """The mean and variance of each sensor's lasting offset."""
        usual = membership(self.patterns) @ error.each("bias")
        prior = 1 / (1 / (usual + 1e-300) + 1 / (self.most_bias + 1e-300))
        variance = prior / (1 + prior * self.bias[..., 1])
        return self.bias[..., 0] * variance, variance

    def noise(self, error: ErrorModel) -> Array:
        """(m, m), of all that is the sensor's own and depends on the settings."""
        sd = np.sqrt(error.noise(self.patterns))
        covariance = self.unknown_noise * sd[..., :, None] * sd[..., None, :]
        each = np.arange(sd.shape[-1])
        covariance[..., each, each] += self.sensor_bias(error)[1]
        return np.asarray(covariance)

    def local(self, error: ErrorModel) -> Array:
        """(m, m), of the forecast's error at short range: the ensemble's, and the new error."""
        growth = error.growth(self.elapsed, self.level == 0)
        weights = self.rescaling(error)[..., None] * growth.carried[..., None] ** np.arange(3)
        covariance = np.einsum("...k,...kij->...ij", weights, self.tapered)
        sd = growth.field_sd[..., None] * np.sqrt(error.variance(self.patterns)) * self.freedom
        key = (error.correlation.reach, error.correlation.smoothness)
        if key not in self._correlations:
            alike = same_variable(self.patterns, self.patterns)
            self._correlations[key] = alike * error.correlation(self.distances)
        return np.asarray(
            covariance + sd[..., :, None] * self._correlations[key] * sd[..., None, :]
        )

    def features(self, error: ErrorModel) -> Array:
        """(m, 2U + variables): the effects of the coefficients' errors, of their changes, and of
        each variable's level."""
        growth = error.growth(self.elapsed, self.level == 0)
        slopes = (
            self.slopes[..., 0, :, :] + growth.carried[..., None, None] * self.slopes[..., 1, :, :]
        )
        slopes = slopes - self.sensor_bias(error)[1][..., None] * self.bias[..., 2:]
        jumps = self.jumps * self.jump_sds(error)[..., None, :]
        exposed = growth.field_sd[..., None] * self.freedom
        levels = exposed[..., None] * error.level_sds(self.patterns)
        return np.concatenate([slopes, jumps, levels], axis=-1)

    def jump_sds(self, error: ErrorModel) -> Array:
        return jump_sds(error, self.elapsed, self.jumps.shape[-1])

    def expected_residual(self, error: ErrorModel) -> Array:
        carried = error.growth(self.elapsed, self.level == 0).carried
        return np.asarray(
            self.residual - carried[..., None] * self.rate - self.sensor_bias(error)[0]
        )

    def moments(self, error: ErrorModel) -> tuple[Array, Array]:
        """The residuals and their covariance."""
        features = self.features(error)
        covariance = self.local(error) + features @ features.mT + self.noise(error) + self.settled
        return self.expected_residual(error), covariance


def jump_sds(error: ErrorModel, elapsed: Array | float, count: int) -> Array:
    """A random walk, which levels off at the prior's own sd."""
    walked = np.asarray(elapsed)[..., None] * error.wander(count) / PRIOR_WIDTH**2
    return np.asarray(PRIOR_WIDTH * np.sqrt(-np.expm1(-walked)))


def priors_for(
    wandering: Sequence[int], families: int, wanted: Mapping[int, Collection[str]]
) -> dict[str, Hyperprior]:
    """For the coefficients that may wander, and the OWN_SETTINGS `wanted` for each variable."""
    priors: dict[str, Hyperprior] = {}
    for name, prior in ERROR_PRIORS.items():
        if name in OWN_SETTINGS:
            variables = [variable for variable, names in wanted.items() if name in names]
            priors |= {setting_of(name, v): prior._replace(variable=v) for v in variables}
        elif name == "wander":
            priors |= {f"wander_{k}": prior for k in wandering}
        elif name != "smoothness" or families > 1:
            priors[name] = prior
    return priors


def recent(window: Sequence[Innovations]) -> tuple[Innovations, ...]:
    counts = np.cumsum([len(block.residual) for block in reversed(window)])
    return tuple(window[-max(int(np.sum(counts <= RECENT)), FEWEST_ROUNDS) :])


def learn(
    window: Sequence[Innovations],
    priors: dict[str, Hyperprior],
    families: Sequence[Family],
    units: Units,
    starts: Sequence[Settings],
    ceilings: Settings,
) -> Estimate:
    """The settings under which the window's forecasts are most probable."""
    by_size: dict[int, list[dict[str, Array]]] = {}
    for block in window:
        by_size.setdefault(len(block.residual), []).append(block.arrays())
    stacks = [
        Innovations(**{name: np.array([block[name] for block in blocks]) for name in blocks[0]})
        for blocks in by_size.values()
    ]

    def moments(settings: Settings) -> Iterator[tuple[Array, Array]]:
        error = ErrorModel.of(settings, families, units)
        return (stack.moments(error) for stack in stacks)

    return fit(priors, units, moments, starts, ceilings)
