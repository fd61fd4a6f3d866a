"""The covariance of the kriged map: a part that moves, one that stays, a level and a drift."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayeskrig.kriging.covariances.families import Family
from bayeskrig.kriging.data import Sites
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


@dataclass(frozen=True)
class Pairing:
    """Each of the sites `a` with each of `b`. Matrices are kept while a fit moves a setting."""

    model: SpaceTimeModel
    standard: Standardised
    a: Sites
    b: Sites
    _kept: dict[str, dict[Hashable, Array]] = field(default_factory=dict)

    def covariance(self, settings: Settings) -> Array:
        """That of the field. A site's own offset and the noise are no part of it."""
        smoothness = settings.get("smoothness", 0.0)
        stretch = (settings.get("stretch_0", 0.0), settings.get("stretch_1", 0.0))
        velocity = tuple(settings[f"velocity_{axis}"] for axis in range(self.model.moving_axes))
        lags, pick = self._lags

        def fading(name: str) -> Array:
            return np.asarray(np.exp(-lags / np.exp(settings[name])))

        u = lags / np.exp(settings["duration"])
        smooth_in_time = (1 + 2 * u) * np.exp(-2 * u)
        in_time = np.exp(-u) + special.expit(settings["inertia"]) * (smooth_in_time - np.exp(-u))
        total = pick(np.exp(settings["variance"]) * in_time)
        total = total * self._in_space("range", settings["range"], smoothness, stretch, velocity)
        lasting = self._in_space("lasting", settings["lasting_range"], smoothness, stretch, ())
        total += pick(np.exp(settings["lasting"]) * fading("lasting_duration")) * lasting
        vague = VAGUE * self.standard.variance
        total += pick(vague + np.exp(settings["level"]) * fading("level_duration"))
        if "slopes" in settings:
            total += (
                pick(vague + np.exp(settings["slopes"]) * fading("level_duration")) * self._drift
            )
        return np.asarray(total)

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
        lags, pick = self._lags
        changing = np.exp(settings["slopes"])
        vague = VAGUE * self.standard.variance
        in_time = pick(vague + changing * np.exp(-lags / np.exp(settings["level_duration"])))[0]
        sd = self.standard.sds[0]
        return in_time * self.terms(self.b)[:, 0] / sd, float((vague + changing) / sd**2)

    def terms(self, sites: Sites) -> Array:
        return np.asarray(
            (self.model.regressors(sites) - self.standard.centres) / self.standard.sds
        )

    @cached_property
    def _drift(self) -> Array:
        return np.asarray(self.terms(self.a) @ self.terms(self.b).T)

    @cached_property
    def _lags(self) -> tuple[Array, Callable[[Array], Array]]:
        """The lags between distinct times, and what spreads a function of them over the pairs."""
        assert self.a.times is not None and self.b.times is not None
        if _periods(self.a).any() or _periods(self.b).any():
            return self._lags_of_means()
        first, rows = np.unique(self.a.times, return_counts=True)
        second, columns = np.unique(self.b.times, return_counts=True)

        def pick(values: Array) -> Array:  # the sites are in order of time
            wide = values.repeat(columns, axis=1)
            return wide if len(first) == 1 else wide.repeat(rows, axis=0)

        return np.abs(first[:, None] - second), pick

    def _lags_of_means(self) -> tuple[Array, Callable[[Array], Array]]:
        """Between periods, a lag is the root mean square of those between their moments."""
        (first, rows), (second, columns) = (
            np.unique(np.column_stack([_middles(own), _periods(own)]), axis=0, return_inverse=True)
            for own in (self.a, self.b)
        )
        radii = (first[:, 1] / np.sqrt(12), second[:, 1] / np.sqrt(12))
        lags = blurred(np.abs(first[:, :1] - second[:, 0]), radii)
        return lags, lambda values: values[:, columns.ravel()][rows.ravel()]

    def _in_space(
        self,
        part: str,
        log_reach: float,
        smoothness: float,
        stretch: tuple[float, float],
        velocity: tuple[float, ...],
    ) -> Array:
        kept = self._kept.setdefault(part, {})
        key = (log_reach, smoothness, stretch, velocity)
        matrix = kept.pop(key, None)
        if matrix is None:
            correlation = Correlation(self.model.families, float(np.exp(log_reach)), smoothness)
            radii = (_radii(self.a), _radii(self.b))
            if any(velocity) or radii[0].any() or radii[1].any():
                a, b = (
                    self._placed(self._upstream(s, velocity), stretch) for s in (self.a, self.b)
                )
                matrix = correlation.between(a, b, radii)
            else:  # the same places are read again and again
                places, columns = self._places
                a = self._placed(self.a.points, stretch)
                matrix = correlation.between(a, self._placed(places, stretch))[:, columns]
        kept[key] = matrix
        if len(kept) > 3:
            del kept[next(iter(kept))]
        return matrix

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        places, columns = np.unique(self.b.points, axis=0, return_inverse=True)
        return places, columns.ravel()

    def _upstream(self, sites: Sites, velocity: tuple[float, ...]) -> Array:
        """Where what is at each site will be, or was, at the last time of `b`."""
        assert self.b.times is not None
        points = sites.points.copy()
        points[:, : len(velocity)] -= np.outer(_middles(sites) - self.b.times[-1], velocity)
        return points

    def _placed(self, points: Array, stretch: tuple[float, float]) -> Array:
        embedded = self.model.embed(points)
        size = np.hypot(*stretch)
        if not size:
            return embedded
        along, across = np.array(stretch) / size
        turn = np.array([[along, across], [across, -along]])
        return np.asarray(embedded @ (np.cosh(size) * np.eye(2) + np.sinh(size) * turn))

    def of(self, a: Sites) -> "Pairing":
        return replace(self, a=a, _kept={})


def _radii(sites: Sites) -> Array:
    return np.zeros(len(sites)) if sites.radii is None else sites.radii


def _periods(sites: Sites) -> Array:
    return np.zeros(len(sites)) if sites.periods is None else sites.periods


def _middles(sites: Sites) -> Array:
    assert sites.times is not None
    return np.asarray(sites.times - _periods(sites) / 2)
