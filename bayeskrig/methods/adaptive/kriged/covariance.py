"""The covariance of the kriged map: a part that moves, one that stays, a level and a drift."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayeskrig.kriging.covariances.families import Family
from bayeskrig.kriging.data import Sites, distinct_rows
from bayeskrig.methods.adaptive.constants import KRIGING_PRIORS, VAGUE, Hyperprior
from bayeskrig.methods.adaptive.correlation import Correlation, blurred
from bayeskrig.methods.adaptive.fitting import Settings
from blackbox.contract import Array


@dataclass(frozen=True)
class SpaceTimeModel:
    """What is fixed about the covariance.

    Attributes:
        embed: Gives the coordinates in which distance is measured.
        regressors: Gives the drift's terms (m, q) at some sites, without the constant.
        moving_axes: How many of the first axes the field can move along.
        stretchable: Whether the range may depend on the direction.
        correlation: That between the noise of two readings in one group.
    """

    families: tuple[Family, ...]
    embed: Callable[[Array], Array]
    regressors: Callable[[Sites], Array]
    moving_axes: int
    stretchable: bool
    correlation: float = 0.0

    def priors(self, noise_known: bool, drift: bool) -> dict[str, Hyperprior]:
        priors = dict(KRIGING_PRIORS)
        velocity = priors.pop("velocity")
        stretch = priors.pop("stretch")
        priors |= {f"velocity_{axis}": velocity for axis in range(self.moving_axes)}
        if self.stretchable:
            priors |= {"stretch_0": stretch, "stretch_1": stretch}
        unused = {"noise": noise_known, "slopes": not drift, "smoothness": len(self.families) == 1}
        return {name: prior for name, prior in priors.items() if not unused.get(name)}


@dataclass(frozen=True)
class Standardised:
    """The mean and variance of the readings, and the same of the drift's terms."""

    mean: float
    variance: float
    centres: Array
    sds: Array

    @classmethod
    def of(cls, values: Array, variance: float, regressors: Array) -> "Standardised":
        centres = regressors.mean(axis=0)
        sds = regressors.std(axis=0)
        sds = np.where(sds > 1e-9 * np.abs(centres), sds, np.abs(centres))
        return cls(float(values.mean()), variance, centres, np.where(sds > 0, sds, 1))


class Shape(NamedTuple):
    """The settings that a part's correlation in space depends on. The `reach` is a logarithm."""

    reach: float
    smoothness: float
    stretch: tuple[float, float]
    velocity: tuple[float, ...]


@dataclass(frozen=True)
class Pairing:
    """Each of the sites `a` with each of `b`. Matrices are kept while a fit moves a setting."""

    model: SpaceTimeModel
    standard: Standardised
    a: Sites
    b: Sites
    _kept: dict[str, dict[Shape, Array]] = field(default_factory=dict)

    def covariance(self, settings: Settings) -> Array:
        """That of the field. A site's own offset and the noise are no part of it."""
        in_time = self.in_time(settings)
        total = self.spread(in_time["moving"]) * self.in_space("moving", settings)
        total += self.spread(in_time["lasting"]) * self.in_space("lasting", settings)
        total += self.spread(in_time["level"])
        if "slopes" in settings:
            total += self.spread(in_time["slopes"]) * self.drift
        return np.asarray(total)

    def in_time(self, settings: Settings) -> dict[str, Array]:
        """Each part's covariance at one place, between the distinct times of `a` and of `b`."""
        lags = self._lags[0]

        def fading(name: str) -> Array:
            return np.asarray(np.exp(lags * -np.exp(-settings[name])))

        rough = fading("duration")
        smooth = (1 + 2 * lags * np.exp(-settings["duration"])) * rough**2
        moving = rough + special.expit(settings["inertia"]) * (smooth - rough)
        vague = VAGUE * self.standard.variance
        shared = fading("level_duration")
        parts = {
            "moving": np.exp(settings["variance"]) * moving,
            "lasting": np.exp(settings["lasting"]) * fading("lasting_duration"),
            "level": vague + np.exp(settings["level"]) * shared,
        }
        if "slopes" in settings:
            parts["slopes"] = vague + np.exp(settings["slopes"]) * shared
        return parts

    def spread(self, values: Array) -> Array:
        """From the distinct times to the pairs of sites."""
        _, rows, columns = self._lags
        wide = values.take(columns, axis=1)
        return wide if len(values) == 1 else wide.take(rows, axis=0)

    @property
    def moments(self) -> Array:
        """The number of each of `a` among its distinct times."""
        return self._lags[1]

    def own_variance(self, settings: Settings) -> Array:
        """That of the field at each of `a`."""
        if self.a.are_means:
            return replace(self, b=self.a, _kept={}).covariance(settings).diagonal()
        vague = VAGUE * self.standard.variance
        even = vague + sum(np.exp(settings[name]) for name in ("variance", "lasting", "level"))
        slopes = vague + np.exp(settings.get("slopes", -np.inf))
        return np.asarray(even + slopes * (self.terms(self.a) ** 2).sum(axis=1))

    def slope_covariance(self, settings: Settings) -> tuple[Array, float]:
        """Of the first term's slope at the time of `a`, with each of `b`; and its variance."""
        in_time = self.spread(self.in_time(settings)["slopes"])[0]
        variance = VAGUE * self.standard.variance + np.exp(settings["slopes"])
        sd = self.standard.sds[0]
        return in_time * self.terms(self.b)[:, 0] / sd, float(variance / sd**2)

    def terms(self, sites: Sites) -> Array:
        return np.asarray(
            (self.model.regressors(sites) - self.standard.centres) / self.standard.sds
        )

    @cached_property
    def drift(self) -> Array:
        return np.asarray(self.terms(self.a) @ self.terms(self.b).T)

    @cached_property
    def _lags(self) -> tuple[Array, Array, Array]:
        """The lags between distinct times, and which of those each of `a` and of `b` has.

        Between periods, a lag is the root mean square of those between their moments.
        """
        (first, rows), (second, columns) = (
            distinct_rows(np.column_stack([_middles(own), _periods(own)]))
            for own in (self.a, self.b)
        )
        radii = (first[:, 1] / np.sqrt(12), second[:, 1] / np.sqrt(12))
        return blurred(np.abs(first[:, :1] - second[:, 0]), radii), rows, columns

    def in_space(self, part: str, settings: Settings) -> Array:
        """The correlation of the part that is "moving", or of the one that is "lasting"."""
        shape = self.shape(part, settings)
        kept = self._kept.setdefault(part, {})
        matrix = kept.pop(shape, None)
        if matrix is None:
            correlation = Correlation(self.model.families, np.exp(shape.reach), shape.smoothness)
            matrix = self.of_distances(correlation, shape)
        kept[shape] = matrix
        if len(kept) > 3:
            del kept[next(iter(kept))]
        return matrix

    def shape(self, part: str, settings: Settings) -> Shape:
        axes = range(self.model.moving_axes if part == "moving" else 0)
        return Shape(
            settings["range" if part == "moving" else "lasting_range"],
            settings.get("smoothness", 0.0),
            (settings.get("stretch_0", 0.0), settings.get("stretch_1", 0.0)),
            tuple(settings[f"velocity_{axis}"] for axis in axes),
        )

    def of_distances(self, function: Callable[[Array], Array], shape: Shape) -> Array:
        """A function of the distance between each pair. Its values may have axes before those."""
        measure = self.model.families[0].distances
        radii = (_radii(self.a), _radii(self.b))
        if any(shape.velocity) or radii[0].any() or radii[1].any():
            a = self.placed(self.a, shape)
            b = a if self.a is self.b else self.placed(self.b, shape)
            return function(blurred(measure(a, b), radii))
        places, columns = self._places  # the same places are read again and again
        b = self._stretched(places, shape.stretch)
        if self.a is self.b:
            return function(measure(b, b)).take(columns, axis=-1).take(columns, axis=-2)
        a = self._stretched(self.a.points, shape.stretch)
        return function(measure(a, b)).take(columns, axis=-1)

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        return distinct_rows(self.b.points)

    def placed(self, sites: Sites, shape: Shape) -> Array:
        """Coordinates in which the correlation is a function of distance alone."""
        return self._stretched(self._upstream(sites, shape.velocity), shape.stretch)

    def _upstream(self, sites: Sites, velocity: tuple[float, ...]) -> Array:
        """Where what is at each site will be, or was, at the last time of `b`."""
        assert self.b.times is not None
        points = sites.points.copy()
        points[:, : len(velocity)] -= np.outer(_middles(sites) - self.b.times[-1], velocity)
        return points

    def _stretched(self, points: Array, stretch: tuple[float, float]) -> Array:
        embedded = self.model.embed(points)
        size = np.hypot(*stretch)
        if not size:
            return embedded
        along, across = np.array(stretch) / size
        turn = np.array([[along, across], [across, -along]])
        return np.asarray(embedded @ (np.cosh(size) * np.eye(2) + np.sinh(size) * turn))

    def of(self, a: Sites) -> "Pairing":
        other = replace(self, a=a, _kept={})
        vars(other)["_places"] = self._places
        return other


def _radii(sites: Sites) -> Array:
    return np.zeros(len(sites)) if sites.radii is None else sites.radii


def _periods(sites: Sites) -> Array:
    return np.zeros(len(sites)) if sites.periods is None else sites.periods


def _middles(sites: Sites) -> Array:
    assert sites.times is not None
    return np.asarray(sites.times - _periods(sites) / 2)
