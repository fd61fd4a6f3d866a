"""What a Kalman filter is tuned by hand for, and this one infers."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayeskrig.kriging.covariances.families import Family
from bayeskrig.methods.adaptive.hyperparameters.belief import Belief
from bayeskrig.methods.stored import ADAPTIVE_SETTINGS
from blackbox.contract import Array


class Setting(NamedTuple):
    """A normal prior, and how far the setting wanders from one time to the next.

    A setting with a `floor` is the log of something that adds uncertainty at every step. It
    starts small, and sinks towards the floor unless the data object. After a change of regime
    it starts again from `ample`.
    """

    mean: float
    sd: float
    wander: float
    floor: float = -np.inf
    ample: float = -np.inf


# Variances are logs, relative to that of the readings. Lengths are logs, relative to the domain.
SETTINGS = {
    "error": Setting(-12.0, 1.2, 0.4, -11.8, -5.0),  # of the model
    "burst": Setting(0.0, 0.5, np.inf),  # this time's own factor on the error
    "level": Setting(-14.0, 2.5, 0.3, -17.0, -8.0),  # an error common to the whole domain
    "reach": Setting(-1.0, 0.9, 0.1),
    "smoothness": Setting(0.0, 1.0, 0.1),  # probit, over the covariance families
    "persistence": Setting(0.0, 2.0, 0.2),  # logit
    "history": Setting(-1.0, 2.0, 0.2),  # log odds that errors are large where they have been
    "height": Setting(-2.0, 2.0, 0.2),  # log odds that they are large where the forecast is
    "margin": Setting(0.5, 1.5, 0.2),  # log odds that they are large near the boundary
    "noise": Setting(-3.5, 2.5, 0.15),
    "inflation": Setting(0.02, 0.15, 0.05),  # of the ensemble's variance
    "radius": Setting(-0.5, 0.8, 0.1),  # of its taper
    "credit": Setting(-0.5, 1.5, 0.1),  # logit of the weight on its correlations
    "trust": Setting(-9.0, 2.0, 0.2, -12.0, -6.0),  # log sd of the trust's change
    "slope": Setting(-5.0, 1.5, 0.2, -9.0, -3.0),  # log sd of a drift coefficient's change
    "lurch": Setting(0.0, 0.7, np.inf),  # this time's own factor on every change
}
DRIFT = Setting(-5.0, 1.5, 0.2, -8.0, -2.0)  # log sd of a parameter's change, in prior sds
_INDEX = {name: i for i, name in enumerate(ADAPTIVE_SETTINGS)}
PATTERNS = ("history", "height", "margin")
_SLOW = 0.003
_LATTICE = 0.25  # ranges are rounded to it, in log, so that their matrices can be shared
_THRIFT = 0.1
_EVEN = 0.2  # the least share of the error variance that is the same everywhere


def _table(parameters: int) -> Array:
    return np.array([*(SETTINGS[name] for name in ADAPTIVE_SETTINGS), *[DRIFT] * parameters]).T


def first_belief(parameters: int) -> Belief:
    mean, sd, *_ = _table(parameters)
    return Belief(mean, sd)


def loosened(belief: Belief, steps: int, accumulates: bool, noise_known: bool) -> Belief:
    """The belief one time later. The longer the record, the more slowly it is forgotten.

    One step's evidence sees a small source of uncertainty only once, though it adds up over many
    steps. So those that the data do not pin down are made to sink until the data object.
    """
    mean, sd, wander, floor, _ = _table(len(belief.mean) - len(SETTINGS))
    thrifty = np.isfinite(floor)
    thrifty[[_INDEX["error"], _INDEX["level"]]] = accumulates
    if not noise_known:
        # Model error and noise can pass for each other. Were the error to sink before the noise is
        # known, the noise would grow to hide it, and nothing would bring it back.
        error, noise = _INDEX["error"], _INDEX["noise"]
        thrifty[error] &= belief.sd[noise] < 0.2
        floor[error] = min(belief.mean[error], belief.mean[noise] - 7)
    pace = max(1 / (1 + (steps / 10) ** 1.5), 0.01)
    wider = np.minimum(np.sqrt(belief.sd**2 + pace * wander**2), np.maximum(sd, belief.sd))
    kept = np.maximum(belief.mean - _THRIFT * thrifty * np.minimum(wider**2, 3), floor)
    return Belief(np.where(np.isinf(wander), mean, kept), np.where(np.isinf(wander), sd, wider))


def reopened(belief: Belief) -> Belief:
    """After a change of regime: what is known of the sensors stays, and the rest is in doubt."""
    _, sd, _, _, ample = _table(len(belief.mean) - len(SETTINGS))
    doubted = Belief(np.maximum(belief.mean, ample), np.where(np.isfinite(ample), 3.0, sd))
    noise = _INDEX["noise"]
    return told(doubted, noise=(belief.mean[noise], belief.sd[noise]))


def rescaled(belief: Belief, factor: float) -> Belief:
    """The same belief when the variance of the readings has grown by a factor."""
    mean = belief.mean.copy()
    mean[[_INDEX["error"], _INDEX["noise"]]] -= np.log(factor)
    return Belief(mean, belief.sd)


def error_growth(before: Belief, after: Belief) -> float:
    """The factor by which the variance of the model error has grown."""
    return float(np.exp(min(after.mean[_INDEX["error"]] - before.mean[_INDEX["error"]], 60)))


def told(belief: Belief, **settings: tuple[float, float]) -> Belief:
    """With a new mean and sd for some settings."""
    means, sds = belief.mean.copy(), belief.sd.copy()
    for name, (mean, sd) in settings.items():
        means[_INDEX[name]], sds[_INDEX[name]] = mean, sd
    return Belief(means, sds)


@dataclass(frozen=True)
class Frame:
    """What gives the settings their units.

    `elapsed` is in typical intervals. A simulator `accumulates` its error from step to step.
    An error that is `fresh` has no past. `slopes` counts the drift coefficients that may change.
    """

    families: tuple[Family, ...]
    scale: float
    extent: float
    elapsed: float
    accumulates: bool
    fresh: bool
    slopes: int

    @property
    def duration(self) -> float:
        """What the error rate is multiplied by."""
        return self.elapsed if self.accumulates else 1.0


class Settings:
    """N particles, in the units of the problem. Every property is (N,) unless it says otherwise."""

    def __init__(self, particles: Array, frame: Frame) -> None:
        self.particles, self.frame = particles, frame

    def __len__(self) -> int:
        return len(self.particles)

    def __getitem__(self, rows: slice | Array) -> "Settings":
        return Settings(self.particles[rows], self.frame)

    def raw(self, name: str) -> Array:
        return self.particles[:, _INDEX[name]]

    def _exp(self, name: str) -> Array:
        return np.asarray(np.exp(np.clip(self.raw(name), -60, 60)))

    @property
    def _wrongness(self) -> Array:
        """How far the error is above that of a nearly perfect model. The level, the trust and the
        parameters of a model that is plainly wrong are expected to move more."""
        return np.asarray(np.clip(self.raw("error") - SETTINGS["error"].mean, 0, 14))

    @cached_property
    def kernels(self) -> list[tuple[Family, float]]:
        """The family and the range of the model error."""
        families = self.frame.families
        which = (special.ndtr(self.raw("smoothness")) * len(families) * (1 - 1e-12)).astype(int)
        reach = self.frame.extent * _on_lattice(np.clip(self.raw("reach"), -6, 2))
        pairs = zip(which.tolist(), reach.tolist(), strict=True)
        return [(families[i], length / families[i].reach) for i, length in pairs]

    @cached_property
    def radius(self) -> Array:
        """The distance over which the ensemble's covariance is believed."""
        return self.frame.extent * _on_lattice(np.clip(self.raw("radius"), -6, 2))

    @cached_property
    def error(self) -> Array:
        """The variance of the model error over a typical interval.

        The data pin down its semivariance over short distances, whatever the range. The setting
        is partly that, so that it need not move far when the range does.
        """
        lag = np.array(self.frame.extent / 12)
        rough = {k: 1.5 - k[0].correlation(lag / k[1]) for k in set(self.kernels)}
        semivariance = self.frame.scale * self._exp("error") * self._exp("burst")
        return np.asarray(semivariance / [rough[kernel] for kernel in self.kernels])

    @cached_property
    def persistence(self) -> Array:
        """The correlation of the model error from one typical interval to the next."""
        return np.asarray(special.expit(np.clip(self.raw("persistence"), -30, 6)))

    @cached_property
    def carried(self) -> Array:
        """The share of the last error rate that is still there."""
        return np.asarray(self.persistence**self.frame.elapsed * (not self.frame.fresh))

    @cached_property
    def renewal(self) -> Array:
        """New variance in the error rate, as a share of `error`. Over a long interval a lasting
        error adds up in full, and a fleeting one as a random walk."""
        averaging = self.frame.elapsed ** ((1 - self.persistence) * self.frame.accumulates)
        return np.asarray((1 - self.carried**2) / averaging)

    @property
    def level(self) -> Array:
        return self.frame.scale * self._exp("level") * np.exp(0.7 * self._wrongness)

    @property
    def noise(self) -> Array:
        return self.frame.scale * self._exp("noise")

    @property
    def inflation(self) -> Array:
        return self._exp("inflation")

    @property
    def credit(self) -> Array:
        return np.asarray(special.expit(self.raw("credit")))

    @cached_property
    def pattern_shares(self) -> Array:
        """(N, 1 + patterns): the shares of the error variance that are even, or follow each."""
        logs = np.column_stack([np.zeros(len(self)), *map(self.raw, PATTERNS)])
        shares = (1 - _EVEN) * special.softmax(logs, axis=1)
        shares[:, 0] += _EVEN
        return np.asarray(shares)

    @cached_property
    def jumps(self) -> Array:
        """(N, parameters + 1 + slopes): the sd of each one's change over the interval."""
        drifts, slopes = self.particles[:, len(SETTINGS) :].T, self.frame.slopes
        logs = np.column_stack([*drifts, self.raw("trust"), *[self.raw("slope")] * slopes])
        logs[:, : len(drifts) + 1] += np.outer(self._wrongness, [*[0.35] * len(drifts), 0.35])
        # A slope that is refitted each time follows noise, so slopes on columns move slowly.
        trust = 0.7 if self.frame.accumulates else _SLOW
        most = [*[3.0] * len(drifts), trust, *[_SLOW] * slopes]
        sd = np.exp(np.minimum(logs + self.raw("lurch")[:, None], 9)) * np.sqrt(self.frame.elapsed)
        return np.asarray(np.minimum(sd, most))


def _on_lattice(log: Array) -> Array:
    return np.asarray(np.exp(_LATTICE * np.round(log / _LATTICE)))
