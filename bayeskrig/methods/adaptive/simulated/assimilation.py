"""One time's readings, taken into the simulated map: screen, fit, linearise, and repeat."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayeskrig.kriging.covariances.families import Family
from bayeskrig.kriging.inference.censoring import stand_ins
from bayeskrig.methods.adaptive.constants import (
    CURVED,
    FITTED_TOGETHER,
    IGNORED,
    LONG_STRIDE,
    REFIT_GROWTH,
    SEARCHED,
    Hyperprior,
)
from bayeskrig.methods.adaptive.fitting import Estimate, Settings, Units, inverse, log_density
from bayeskrig.methods.adaptive.screening import Places, Screened, screen
from bayeskrig.methods.adaptive.simulated.analysis import Analysis
from bayeskrig.methods.adaptive.simulated.error import PATTERNS, ErrorModel, setting_of
from bayeskrig.methods.adaptive.simulated.forecast import Forecast
from bayeskrig.methods.adaptive.simulated.innovations import Innovations, learn, recent
from bayeskrig.methods.adaptive.simulated.runs import Budget, Linearisation, Runs
from bayeskrig.methods.adaptive.simulated.sensors import Sensors
from blackbox.contract import Array

_MEDIAN_SQUARE = 0.455  # of a standard normal
_MEDIAN_ERROR = 7.0  # three standard errors of such a median over its true value, for one sensor


@dataclass(frozen=True)
class Fitted:
    """An analysis, its settings, and their window, whose last `unfitted` readings came later."""

    analysis: Analysis
    settings: Estimate
    window: tuple[Innovations, ...]
    unfitted: int
    surprising: bool
    log_evidence: float


@dataclass(frozen=True)
class Assimilation:
    """`most_noise` has, for each variable, the log of the largest variance of its noise."""

    sensors: Sensors
    priors: dict[str, Hyperprior]
    families: Sequence[Family]
    units: Units
    robust: bool
    most_noise: Mapping[int, float]

    def iterate(
        self, forecast: Forecast, runs: Runs, budget: Budget, rng: np.random.Generator
    ) -> Fitted:
        """Linearise about the posterior, while that matters and there are runs left."""
        fitted = self.fit(forecast, forecast.last.settings)
        count = len(runs.space)
        spare = (budget.total - runs.count) // 2
        if count and fitted.analysis.curvature > SEARCHED and spare >= 2 * budget.regression:
            about = self._searched(fitted.analysis, runs, spare, budget.regression, rng)
            forecast = replace(forecast, linearisation=about)
            fitted = self.fit(forecast, forecast.last.settings)
        while count and runs.count + budget.regression <= budget.total:
            analysis = fitted.analysis
            about = forecast.linearisation
            target = analysis.coefficients[:count]
            stride = np.abs((target - about.centre) / about.spread).max()
            if stride < LONG_STRIDE and analysis.curvature < CURVED:
                break
            centre = runs.space.towards(about.centre, target, about.spread)
            covariance = analysis.covariance[:count, :count] + 1e-12 * np.eye(count)
            root = np.linalg.cholesky(covariance)
            root /= np.maximum(np.linalg.norm(root, axis=1), 1)[:, None]
            old = slice(len(forecast.last.root))
            joint = (
                analysis.feature_root[old]
                @ (analysis.prior.effects[:count] @ analysis.feature_root).T
            )
            coupling = np.linalg.solve(covariance, joint.T).T
            z = analysis.feature_means[old] + coupling @ (centre - target)
            about = runs.linearise(centre, root, z, coupling, budget.regression, rng)
            forecast = replace(forecast, linearisation=about)
            fitted = self.fit(forecast, fitted.settings)
        return fitted

    def _searched(
        self, analysis: Analysis, runs: Runs, count: int, regression: int, rng: np.random.Generator
    ) -> Linearisation:
        """Under a vague prior a straight line leads astray. So look closely around the best run."""
        wide = analysis.forecast.linearisation
        wide = runs.linearise(wide.centre, wide.root, wide.z, wide.coupling, count, rng)
        best = wide.tried[np.argmin(self._misfits(analysis, wide))]
        z = wide.z + wide.coupling @ (best - wide.centre)
        spacing = count ** (-1 / len(best))
        return runs.linearise(best, spacing * wide.root, z, wide.coupling, regression, rng)

    def _misfits(self, analysis: Analysis, about: Linearisation) -> Array:
        """How badly each of its runs fits the readings, as a sum of standardised squares."""
        departures = about.outputs.T - analysis.forecast.field.mean[:, None]
        residuals = analysis.residual[:, None] - self.sensors.observe(departures)
        return np.asarray(np.sum(residuals * (analysis.precision @ residuals), axis=0))

    def fit(self, forecast: Forecast, settings: Estimate) -> Fitted:
        """Outliers would spoil the fit, and wrong settings make outliers, so these take turns."""
        raw = self.sensors.innovations(forecast)
        vague = Estimate.from_priors(self.priors, self.units)
        settings = Estimate(vague.values | settings.values, vague.sds | settings.sds)
        raw = replace(raw, most_bias=self._most_bias(raw, settings))
        fitted = self._cleaned(forecast, raw, settings)
        for again in (False, True):
            before = fitted.analysis
            if again or self._is_due(fitted):
                settings = learn(
                    fitted.window,
                    self.priors,
                    self.families,
                    self.units,
                    [settings.values, {}],
                    self._ceilings(fitted.window),
                )
                fitted = replace(self._cleaned(forecast, raw, settings), unfitted=0)
            after = fitted.analysis
            same = np.array_equal(before.doubt > 0, after.doubt > 0) and len(before.bumps) == len(
                after.bumps
            )
            if same:
                break
        return fitted

    def _ceilings(self, window: Sequence[Innovations]) -> Settings:
        """The noise at the sensors is at most `most_noise`, whether or not it follows the level."""
        sums = sum(block.patterns.sum(axis=0) for block in window)
        ceilings = {}
        for variable, most in self.most_noise.items():
            count, height, _ = np.reshape(sums, (-1, len(PATTERNS)))[variable]
            by_height = most - np.log(np.clip(height / count if count else 1, 1e-6, 1))
            ceilings[setting_of("noise", variable)] = most
            ceilings[setting_of("noise_by_height", variable)] = float(by_height)
        return ceilings

    def _most_bias(self, raw: Innovations, settings: Estimate) -> Array:
        """The variance that most sensors' offsets show. A few large ones may be a local source."""
        residual, covariance = raw.moments(
            ErrorModel.of(settings.values, self.families, self.units)
        )
        precision = inverse(covariance)
        total = raw.bias[:, 1] + precision.diagonal()
        offsets = (raw.bias[:, 0] + precision @ residual) / total
        most = np.zeros(len(total))
        for variable in np.unique(self.sensors.variables):
            own = self.sensors.variables == variable
            typical = np.median((offsets**2 * total)[own]) / _MEDIAN_SQUARE
            excess = typical - 1 - _MEDIAN_ERROR / np.sqrt(own.sum())
            most[own] = 2 * max(excess, 0) / np.median(total[own])
        return most

    def _is_due(self, fitted: Fitted) -> bool:
        """Whether the window has changed much since the last fit, or the readings surprise it."""
        in_window = sum(len(block.residual) for block in fitted.window)
        return fitted.surprising or fitted.unfitted * REFIT_GROWTH >= (REFIT_GROWTH - 1) * in_window

    def _cleaned(self, forecast: Forecast, raw: Innovations, settings: Estimate) -> Fitted:
        sensors = self.sensors
        readings = sensors.readings
        error = ErrorModel.of(settings.values, self.families, self.units)
        residual, covariance = raw.moments(error)
        variances = [self.units.of_variable(variable) for variable in sensors.variables.tolist()]
        doubt = readings.stuck * IGNORED * np.array(variances)
        shift = np.zeros(len(readings))
        log_factor = 0.0
        if readings.censored.any():
            found = stand_ins(
                readings.value - residual,
                covariance + np.diag(doubt),
                readings.value,
                readings.censored,
            )
            shift = found.values - readings.value
            doubt = doubt + found.variance
            log_factor = found.log_factor
        screened = Screened.nothing(len(readings))
        if self.robust:
            precision = inverse(covariance + np.diag(doubt))
            exact = np.array([part.parameter for part in forecast.space.parts])[sensors.variables]
            places = Places(sensors.points, np.where(exact, -1, sensors.variables))
            screened = screen(
                precision, precision @ (residual + shift), readings.offset[:, 0], places
            )
        doubt = doubt + screened.doubt
        bumps = np.reshape(
            [bump(sensors.points, sensors.variables) * raw.freedom for bump in screened.bumps],
            (-1, len(doubt)),
        )
        extra = np.diag(doubt) + bumps.T @ bumps
        cleaned = replace(raw, residual=raw.residual + shift, settled=raw.settled + np.diag(doubt))
        squares = (residual + shift) @ inverse(covariance + np.diag(doubt)) @ (residual + shift)
        kept = cleaned
        if len(readings) > FITTED_TOGETHER:
            kept = cleaned.among(np.linspace(0, len(readings) - 1, FITTED_TOGETHER).astype(int))
        return Fitted(
            analysis=Analysis(
                forecast, sensors, cleaned, error, doubt, screened.offset, screened.bumps
            ),
            settings=settings,
            window=recent([*forecast.last.window, kept]),
            unfitted=forecast.last.unfitted + len(readings),
            surprising=bool(squares > len(readings) + 3 * np.sqrt(2 * len(readings)) + 3),
            log_evidence=log_density((residual + shift)[None], (covariance + extra)[None])
            + log_factor,
        )
