"""What the model gets wrong whatever its parameters (Kennedy and O'Hagan, 2001)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bayeskrig.kriging.covariances.families import Family
from bayeskrig.kriging.data import Readings, Sites, usual_interval
from bayeskrig.methods.adaptive.constants import Hyperprior
from bayeskrig.methods.adaptive.correlation import Correlation
from bayeskrig.methods.adaptive.fitting import Estimate, Settings, Units, fit
from blackbox.contract import Array

# The variances start small, since an error that is assumed and is not there costs a good model.
_PRIORS = {
    "lasting": Hyperprior(-11.0, 4.0, "variance"),  # of the part that never changes
    "changing": Hyperprior(-11.0, 4.0, "variance"),
    "level": Hyperprior(-12.0, 4.0, "variance"),  # of the change that all places share
    "range": Hyperprior(-1.0, 1.2, "length"),
    "duration": Hyperprior(1.5, 1.5, "interval"),
    "inertia": Hyperprior(0.0, 1.5),  # logit, from rough in time to smooth in time
    "smoothness": Hyperprior(0.0, 1.5),
}
_NOISE = {"noise": Hyperprior(-5.0, 3.0, "variance")}
_FITTED_TOGETHER = 300  # readings make one block of the likelihood, which is what the time goes on
_MOST_BLOCKS = 4


@dataclass(frozen=True)
class Discrepancy:
    """That of one variable. Its sites are in the coordinates of distance, and have times."""

    families: Sequence[Family]
    settings: Settings

    def _variance(self, name: str) -> float:
        return float(np.exp(self.settings.get(name, -np.inf)))

    @property
    def variance(self) -> float:
        return sum(map(self._variance, ("lasting", "changing", "level")))

    @property
    def noise(self) -> float:
        return self._variance("noise")

    def between(self, first: Sites, second: Sites) -> Array:
        if not self.variance:
            return np.zeros((len(first), len(second)))
        assert first.times is not None and second.times is not None
        settings = self.settings
        # Records repeat their places and times, so each distinct pair is worked out once.
        (a, rows), (b, columns) = (
            np.unique(own.points, axis=0, return_inverse=True) for own in (first, second)
        )
        correlation = Correlation(self.families, np.exp(settings["range"]), settings["smoothness"])
        in_space = correlation.between(a, b)[rows.ravel()][:, columns.ravel()]
        (a, rows), (b, columns) = (
            np.unique(own, return_inverse=True) for own in (first.times, second.times)
        )
        lags = np.abs(a[:, None] - b) / np.exp(settings["duration"])
        smooth = 1 / (1 + np.exp(-settings["inertia"]))
        in_time = ((1 + smooth * lags) * np.exp(-lags))[rows][:, columns]
        changing = (self._variance("changing") * in_space + self._variance("level")) * in_time
        return np.asarray(self._variance("lasting") * in_space + changing)

    def of_readings(self, readings: Readings, freedom: Array) -> Array:
        """With their noise. It has no part in a reading as far as the model imposes that."""
        noise = self.noise if readings.noise is None else readings.noise**2
        covariance = freedom[:, None] * self.between(readings.sites, readings.sites) * freedom
        covariance[np.diag_indices(len(readings))] += noise
        return np.asarray(covariance)


def learn(
    families: Sequence[Family],
    residuals: Readings,
    freedom: Array,
    explained: Array,
    units: Units,
    start: Settings,
    exact: bool,
) -> Estimate:
    """The most probable settings, given the covariance that the parameters have `explained`.

    A quantity that is `exact`, such as a parameter, has noise alone.
    """
    priors = ({} if exact else _PRIORS) | (_NOISE if residuals.noise is None else {})
    if not priors:
        return Estimate({}, {})
    parts = [(rows, residuals[rows], explained[np.ix_(rows, rows)]) for rows in _blocks(residuals)]

    def moments(settings: Settings) -> Iterator[tuple[Array, Array]]:
        discrepancy = Discrepancy(families, settings)
        for rows, own, known in parts:
            yield own.values[None], (known + discrepancy.of_readings(own, freedom[rows]))[None]

    return fit(priors, units, moments, [start, {}])


def units_of(readings: Readings, length: float) -> Units:
    assert readings.sites.times is not None
    interval = usual_interval(readings.sites.times, readings.sites.points)
    variance = readings.values.var() or np.mean(readings.values**2) or 1.0
    return Units(float(variance), length, float(interval or 1))


def _blocks(readings: Readings) -> list[Array]:
    """Runs of consecutive times, spread over the record."""
    assert readings.sites.times is not None
    order = np.argsort(readings.sites.times, kind="stable")
    blocks = np.array_split(order, -(-len(order) // _FITTED_TOGETHER))
    chosen = np.unique(np.linspace(0, len(blocks) - 1, _MOST_BLOCKS).round().astype(int))
    return [blocks[k] for k in chosen]
