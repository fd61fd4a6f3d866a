"""Box-Cox transforms, and the way back to the original units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.prediction.predictive import CUT, Predictive
from bayeskrig.progress import counted
from bayeskrig.sharing import shared_out
from blackbox.contract import Array

QUANTILES = (0.05, 0.95)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_ROUGHLY = 1e-4  # of the scale, for the ends of a quadrature, where there is little mass
_CACHED = 40_000  # components × points, whose arrays stay in the processor's cache
_CHUNK = 4096
_TILE = 2 * _CHUNK  # sites that a worker is given at once


@dataclass(frozen=True)
class Transform:
    """z = log y, or ±y^exponent: Box-Cox without the shift and scale, which change no result.

    `floor` stands in for values that the transform cannot take, such as a simulator's zeros
    under a log. An exponent that is to be `inferred` is kriging's affair: here it changes nothing.
    The way back stays within the `bounds`.
    """

    exponent: float | None = None
    floor: float = 0.0
    inferred: bool = False
    bounds: tuple[float, float] | None = None

    @classmethod
    def named(cls, name: str | float | None) -> "Transform":
        if name is None:
            return cls()
        if name == "boxcox":
            return cls(inferred=True)
        try:
            exponent = float({"log": 0.0, "sqrt": 0.5}.get(str(name), name))
        except (TypeError, ValueError):
            exponent = np.nan
        if isinstance(name, bool) or not -2 <= exponent <= 2:
            raise InputError(
                "the transform must be 'log', 'sqrt', an exponent from -2 to 2, or 'boxcox' to "
                f"infer that; not {name!r}. `map` also takes 'logit', 'counts' and 'direction'."
            )
        return cls(None if exponent == 1 else exponent)

    @property
    def skews(self) -> bool:
        """Whether a median differs from a mean under it."""
        return self.exponent is not None or self.inferred

    @property
    def of_measurements(self) -> "Transform":
        """The one whose way back gives a new reading, where that differs from the field."""
        return self

    @property
    def refusal(self) -> str:
        """What is said of a value that it does not accept."""
        return (
            "is too low for the transform: log needs values above 0, and sqrt at least 0. "
            "If it is a non-detect, write it as <limit. Otherwise choose another transform."
        )

    def suited_to(self, values: Array) -> "Transform":
        """With a floor a tenth of the least of these values."""
        positive = values[values > 0]
        return replace(self, floor=float(positive.min()) / 10) if len(positive) else self

    def accepts(self, values: Array) -> Array:
        if self.exponent is None:
            return values > 0 if self.inferred else np.ones(values.shape, dtype=bool)
        return values >= 0 if self.exponent > 0 else values > 0

    def forward(self, values: Array) -> Array:
        if self.exponent is None:
            return values
        values = np.where(values > 0, values, 0 if self.exponent > 0 else self.floor or 1e-100)
        if self.exponent == 0:
            return np.asarray(np.log(values))
        return np.asarray(np.sign(self.exponent) * values**self.exponent)

    def of_threshold(self, value: float) -> Array:
        """Where the way back passes a value."""
        return self.forward(np.array(value))

    def simulated(self, values: Array) -> Array:
        """A simulator's output. Its traces of 1e-30 must not count for much under a log."""
        bounded = self.exponent is not None and self.exponent <= 0
        return self.forward(np.maximum(values, self.floor) if bounded else values)

    def inverse(self, z: Array) -> Array:
        values = self._unbounded_inverse(z)
        return values if self.bounds is None else np.asarray(np.clip(values, *self.bounds))

    def _unbounded_inverse(self, z: Array) -> Array:
        if self.exponent is None:
            return z
        if self.exponent == 0:
            return np.asarray(np.exp(np.minimum(z, 300)))
        if self.exponent > 0:
            return np.asarray(np.maximum(z, 0) ** (1 / self.exponent))
        # A negative exponent sends z = 0 to infinity, so the way back stops short of it.
        ceiling = 1e9 * self.floor or 1e100
        return np.asarray(np.maximum(-z, ceiling**self.exponent) ** (1 / self.exponent))

    def noise(self, values: Array, sd: Array | float) -> Array:
        """An sd in the original units, as it looks on the transformed scale near `values`."""
        if self.exponent is None:
            return np.broadcast_to(sd, values.shape)
        middle = np.maximum(values, sd)
        return np.asarray(self.forward(middle + sd / 2) - self.forward(middle - sd / 2))

    def readings(self, readings: Readings) -> Readings:
        noise = None if readings.noise is None else self.noise(readings.values, readings.noise)
        return replace(readings, values=self.forward(readings.values), noise=noise)

    def moments(self, predictive: Predictive) -> tuple[Array, Array]:
        """Mean and sd in the original units.

        The exponential of a Student t has no mean, so both are those of the predictive cut at
        its CUT and 1 - CUT quantiles. A single lognormal needs no cut, and gets none.
        """
        if self.exponent is None and self.bounds is None:
            return predictive.mean, np.sqrt(predictive.variance)
        single = len(predictive.weights) == 1 and np.isinf(predictive.df)
        if self.exponent == 0 and single and self.bounds is None:
            variance = np.minimum(predictive.variance, 200)
            mean = self.inverse(predictive.mean + variance / 2)
            return mean, mean * np.sqrt(np.expm1(variance))
        low, middle, high = (predictive.quantile(p, _ROUGHLY) for p in (CUT, 0.5, 1 - CUT))
        certain = high <= low
        core = np.where(certain, 1, (high - low) / 10)
        first, last = np.arcsinh((low - middle) / core), np.arcsinh((high - middle) / core)
        u = first + (last - first) * (_NODES[:, None] + 1) / 2
        steps = np.sinh(u)  # which crowds the nodes into the core
        z = middle + core * steps
        density = np.where(certain, 1, predictive.relative_densities(middle, core, steps))
        mass = _WEIGHTS[:, None] * np.cosh(u) * np.maximum(density, 1e-300)
        mass /= mass.sum(axis=0)
        values = self.inverse(z)
        mean = np.where(certain, values[0], (mass * values).sum(axis=0))
        return mean, np.sqrt((mass * (values - mean) ** 2).sum(axis=0))


def _by_neighbourhood(points: Array) -> Array:
    """An order in which each chunk of points is compact, since a solver can then do less."""
    order = np.arange(len(points))
    left = [order]
    while left:
        rows = left.pop()
        if len(rows) > _CHUNK:
            widest = np.ptp(points[rows[:: len(rows) // 1009]], axis=0).argmax()
            middle = _CHUNK * max(len(rows) // _CHUNK // 2, 1)
            rows[:] = rows[np.argpartition(points[rows, widest], middle)]
            left += [rows[:middle], rows[middle:]]
    return order


def quantile_name(probability: float) -> str:
    """q05 for 0.05, q50 for the median, q975 for 0.975."""
    return "q" + np.format_float_positional(probability, min_digits=2)[2:]


@dataclass(frozen=True)
class Summary:
    """What is reported of a predictive, in the original units.

    `noise` is the sd of a new measurement in those units, if it is known.
    """

    transform: Transform = Transform()
    measurement: bool = False
    noise: float | None = None
    quantiles: Sequence[float] = QUANTILES
    threshold: float | None = None

    @property
    def names(self) -> list[str]:
        exceedance = [] if self.threshold is None else ["exceedance"]
        return ["mean", "sd", *map(quantile_name, self.quantiles), *exceedance]

    def __call__(self, predict: Callable[[Sites], Predictive], sites: Sites) -> Array:
        """One row (m,) for each of `names`. Memory does not grow with m."""
        if len(sites) <= _TILE:
            return self._of_tile(predict, sites)
        table = np.empty((len(self.names), len(sites)))
        order = _by_neighbourhood(sites.points)
        tiles = [order[start : start + _TILE] for start in range(0, len(sites), _TILE)]
        summaries = shared_out(self._of_tile, predict, (sites[rows] for rows in tiles))
        for rows, summary in zip(counted("tiles", tiles), summaries, strict=True):
            table[:, rows] = summary
        return table

    def _of_tile(self, predict: Callable[[Sites], Predictive], sites: Sites) -> Array:
        table = np.empty((len(self.names), len(sites)))
        for start in range(0, len(sites), _CHUNK):
            rows = slice(start, start + _CHUNK)
            table[:, rows] = self.of(predict(sites[rows]))
        return table

    def targeted(self, predictive: Predictive) -> Predictive:
        if not self.measurement:
            return predictive
        if self.noise is not None:
            sd = self.transform.noise(self.transform.inverse(predictive.mean), self.noise)
            predictive = predictive.with_noise(sd)
        return predictive.measured()

    def of_draws(self, draws: Array) -> Array:
        """From draws (K, m) in the original units. The mean and the sd leave out the same tails."""
        cut = round(CUT * len(draws))
        kept = np.sort(draws, axis=0)[cut : len(draws) - cut]
        rows = [kept.mean(axis=0), kept.std(axis=0, ddof=1), *np.quantile(draws, self.quantiles, 0)]
        return np.array(
            rows if self.threshold is None else [*rows, (draws > self.threshold).mean(0)]
        )

    def of(self, predictive: Predictive) -> Array:
        predictive = self.targeted(predictive)
        components, count = predictive.centre.shape
        step = max(_CACHED // components, 64)
        if count <= step:
            return self._of_few(predictive)
        parts = (predictive.columns(slice(k, k + step)) for k in range(0, count, step))
        return np.hstack([self._of_few(part) for part in parts])

    def _of_few(self, predictive: Predictive) -> Array:
        transform = self.transform.of_measurements if self.measurement else self.transform
        rows = [*transform.moments(predictive)]
        rows += [transform.inverse(predictive.quantile(p)) for p in self.quantiles]
        if self.threshold is not None:
            below = predictive.distribution(transform.of_threshold(self.threshold) + 1e-140)[0]
            low, high = transform.bounds or (-np.inf, np.inf)
            chance = np.clip(1 - below, self.threshold < low, self.threshold < high)
            rows.append(chance)
        return np.array(rows)
