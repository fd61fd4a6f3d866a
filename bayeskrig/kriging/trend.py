"""A trend in time at each site: a constant, exponential decays and seasons (Sire et al., 2025)."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from bayeskrig.errors import InputError, warn
from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.drift import Coefficients, Drift
from bayeskrig.kriging.splines import Spline
from blackbox.contract import Array

_SPARE = 5  # readings that a site needs beyond the trend's terms


class Trend:
    """The `rates` of decay are shared by the sites. Each site's coefficients are its own.

    They are splined in a basis of time that is orthonormal. The terms themselves are so alike that
    their coefficients' errors cancel, and would no longer do so once each was splined alone.
    """

    def __init__(
        self,
        readings: Readings,
        decays: int,
        cycles: Sequence[float],
        spline: Callable[[Readings], Spline],
    ) -> None:
        assert readings.sites.times is not None
        self._cycles, self._readings = tuple(cycles), readings
        self._start, self._span = (
            float(readings.sites.times.min()),
            float(np.ptp(readings.sites.times)),
        )
        points, place = np.unique(readings.sites.points, axis=0, return_inverse=True)
        rows = [np.flatnonzero(place.ravel() == k) for k in range(len(points))]
        least = 1 + decays + 2 * len(cycles) + _SPARE
        long = np.array([len(np.unique(readings.sites.times[own])) >= least for own in rows])
        if long.sum() < 4:
            raise InputError(
                f"a trend needs four sites that are each read at {least} times or more"
            )
        if not long.all():
            warn(f"{np.sum(~long)} site(s) with fewer than {least} times have no say in the trend")
        self._rows = [own for own, kept in zip(rows, long, strict=True) if kept]
        self.rates = self._best_rates(decays)
        self.basis = Coefficients.free(
            self.design(readings.sites, self.rates), readings.values
        ).basis
        fits = self._fits(self.design(readings.sites, self.rates) @ self.basis)
        coefficients, variances, squares = (np.array(part) for part in zip(*fits, strict=True))
        noise = np.sqrt(squares.sum() / (sum(map(len, self._rows)) - coefficients.size) * variances)
        sites = Sites.at(points[long])
        self.splines = [
            spline(Readings(sites, *pair)) for pair in zip(coefficients.T, noise.T, strict=True)
        ]

    def design(self, sites: Sites, rates: Array) -> Array:
        """Columns: 1, each decay since the first reading, and each cycle's cosine and sine."""
        assert sites.times is not None
        plain = Drift(external=False, cycles=self._cycles).design(sites)
        decays = np.exp(np.minimum(-np.outer(sites.times - self._start, rates), 50))
        return np.hstack([plain[:, :1], decays, plain[:, 1:]])

    def _fits(self, design: Array) -> list[tuple[Array, Array, float]]:
        """For each site: the coefficients, their variances over the residuals', and the RSS."""
        fits = []
        for rows in self._rows:
            own, values = design[rows], self._readings.values[rows]
            gram = own.T @ own
            inverse = np.linalg.inv(gram + 1e-12 * np.trace(gram) * np.eye(len(gram)))
            coefficients = inverse @ (own.T @ (values - values.mean()))
            coefficients[0] += values.mean() / own[0, 0]
            fits.append(
                (coefficients, np.diag(inverse), float(np.sum((values - own @ coefficients) ** 2)))
            )
        return fits

    def _best_rates(self, decays: int) -> Array:
        """By least squares, with the coefficients projected out (Golub and Pereyra, 1973)."""
        from scipy.optimize import minimize  # slow to import

        def misfit(logs: Array) -> float:
            design = self.design(self._readings.sites, np.exp(logs) / self._span)
            return float(np.log(sum(fit[2] for fit in self._fits(design)) + 1e-300))

        if not decays:
            return np.zeros(0)
        fastest = np.log(max(map(len, self._rows)) / 2)
        ladder = np.linspace(np.log(0.2), fastest, max(9, decays))
        start = min((np.array(logs) for logs in combinations(ladder, decays)), key=misfit)
        found = minimize(
            misfit,
            start,
            method="L-BFGS-B",
            bounds=[ladder[[0, -1]]] * decays,
            options={"eps": 1e-5},
        )
        return np.asarray(np.sort(np.exp(found.x))[::-1] / self._span)

    def _splined(self, points: Array) -> tuple[Array, Array]:
        distinct, index = np.unique(points, axis=0, return_inverse=True)
        maps = [spline.predict(Sites.at(distinct)) for spline in self.splines]
        means, variances = np.array([[one.mean, one.variance] for one in maps]).transpose(1, 2, 0)
        return means[index.ravel()], variances[index.ravel()]

    def __call__(self, sites: Sites) -> tuple[Array, Array]:
        """The mean and the variance at sites with times."""
        shapes, (means, variances) = (
            self.design(sites, self.rates) @ self.basis,
            self._splined(sites.points),
        )
        return (shapes * means).sum(axis=1), (shapes**2 * variances).sum(axis=1)

    def coefficients(self, points: Array) -> tuple[Array, Array]:
        """Means and variances (terms, m) of the coefficients of the design's own columns."""
        means, variances = self._splined(points)
        return self.basis @ means.T, self.basis**2 @ variances.T

    def residuals(self) -> Readings:
        return replace(self._readings, values=self._readings.values - self(self._readings.sites)[0])
