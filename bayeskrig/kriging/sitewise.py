"""A forecast for each site from its own past, and then spatial interpolation (Beauchamp, 2020)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from bayeskrig.errors import InputError
from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.drift import Coefficients, Drift
from bayeskrig.kriging.inference.conditioning import condition
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.problem import KrigingModel
from blackbox.contract import Array

_SPARE = 5  # readings that a site needs beyond the terms of its mean


@dataclass(frozen=True)
class _Series:
    """A mean with these coefficients, plus a process whose correlation is exp(-lag / duration)."""

    coefficients: Array
    duration: float
    variance: float

    @classmethod
    def fit(cls, times: Array, design: Array, values: Array) -> "_Series":
        """By maximum likelihood, on a ladder of durations."""
        gaps, columns, best = np.diff(times), np.column_stack([design, values]), (np.inf, None)
        for duration in np.geomspace(np.median(gaps) / 10, np.ptp(times), 80):
            share = np.exp(-gaps / duration)[:, None]
            white = np.vstack(
                [columns[:1], (columns[1:] - share * columns[:-1]) / np.sqrt(1 - share**2)]
            )
            coefficients = np.linalg.lstsq(white[:, :-1], white[:, -1])[0]
            squares = max(float(np.sum((white[:, -1] - white[:, :-1] @ coefficients) ** 2)), 1e-300)
            misfit = len(times) * np.log(squares) + np.log1p(-(share**2)).sum()
            if misfit < best[0]:
                best = misfit, cls(coefficients, duration, squares / (len(times) - design.shape[1]))  # type: ignore[assignment]
        assert best[1] is not None
        return best[1]


class Sitewise:
    """Fitted to `readings` in order of time. It cannot tell the noise from the field."""

    def __init__(self, model: KrigingModel, readings: Readings) -> None:
        self._spatial = replace(model, drift=replace(model.drift, cycles=()))
        self._drift, self._series, kept = Drift(cycles=model.drift.cycles), [], []
        for point in np.unique(readings.sites.points, axis=0):
            times, design, values = self._history(readings, point)
            if len(times) >= design.shape[1] + _SPARE:
                Coefficients.free(design, values)  # refuses a cycle that the times cannot tell
                self._series.append(_Series.fit(times, design, values))
                kept.append(point)
        if len(kept) < 3:
            raise InputError(
                f"the method 'sitewise' needs three sites that are each read at "
                f"{design.shape[1] + _SPARE} times or more. Use 'spacetime'."
            )
        self._points = np.array(kept)

    def _history(self, readings: Readings, point: Array) -> tuple[Array, Array, Array]:
        """Repeated readings at one time are averaged."""
        own = readings[(readings.sites.points == point).all(axis=1)]
        assert own.sites.times is not None
        times, first, index = np.unique(own.sites.times, return_index=True, return_inverse=True)
        values = np.bincount(index, own.values) / np.bincount(index)
        return times, self._drift.design(own.sites[first]), values

    def forecast(self, readings: Readings, sites: Sites, lead: float) -> Predictive:
        """At sites and times, from those of the `readings` that are at least `lead` earlier."""
        assert sites.times is not None
        times, first, when = np.unique(sites.times, return_index=True, return_inverse=True)
        design, moments = self._drift.design(sites[first]), []
        for point, series in zip(self._points, self._series, strict=True):
            read, own, values = self._history(readings, point)
            last = np.searchsorted(read, times - lead, "right") - 1
            share = np.exp(-np.where(last >= 0, times - read[last], np.inf) / series.duration)
            departure = (values - own @ series.coefficients)[last]
            mean = design @ series.coefficients + share * departure
            moments.append([mean, series.variance * (1 - share**2)])
        means, variances = np.swapaxes(moments, 0, 1)
        embed = self._spatial.embed
        distances, near = KDTree(embed(self._points)).query(embed(sites.points), 3)
        weights = (distances[:, :1] / np.maximum(distances, 1e-300)) ** 2
        weights[:, 0] = 1
        mean = means[near[:, 0], when]
        variance = np.average(variances[near, when[:, None]], axis=1, weights=weights)
        for t in np.unique(when[distances[:, 0] > 0]):
            rows = (when == t) & (distances[:, 0] > 0)
            surface = condition(self._spatial, Readings(Sites.at(self._points), means[:, t]))
            between = surface.predict(sites[rows]).measured()
            mean[rows], variance[rows] = between.mean, variance[rows] + between.variance
        return Predictive.normal(mean, variance, 0.0)
