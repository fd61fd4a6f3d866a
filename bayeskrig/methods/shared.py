"""Kriging of each time, with one covariance that is fitted to all of them."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.kriging.covariances.composite import Pinned
from bayeskrig.kriging.covariances.families import Family
from bayeskrig.kriging.data import Readings
from bayeskrig.kriging.diagnostics.variogram import variogram
from bayeskrig.kriging.inference.conditioning import check_censoring, condition
from bayeskrig.kriging.priors import Prior, ScaledInverseChiSquared
from bayeskrig.kriging.problem import KrigingModel
from bayeskrig.kriging.shared.fit import SharedFit
from bayeskrig.methods.description import (
    COVARIANCE,
    COVARIATES,
    IN_SPACE_ONLY,
    NO_SIMULATOR,
    OF_MAPS,
    ONE_BATCH,
    Description,
    Feature,
    points_only,
    refuse,
)
from bayeskrig.methods.joint import kriged_draws
from bayeskrig.methods.setup import Setup, Use, kriging_draws
from bayeskrig.methods.state import Method, Observations, State


class SharedKriging(Method):
    """Each time has a scale, a level and slopes of its own, drawn towards those of all times."""

    def __init__(self, setup: Setup) -> None:
        prior = setup.kriging.prior
        if prior.variance is not None or prior.drift_mean is not None:
            raise InputError(
                "the method 'shared' learns the priors of the variance and the drift from the "
                "times together. Give only those of the range and the nugget."
            )
        if setup.options.covariance is not None and len(setup.kriging.covariances) > 1:
            raise InputError("the method 'shared' fits one covariance. Name only one.")
        self.setup = setup

    @cached_property
    def fit(self) -> SharedFit:
        assert self.setup.all_readings is not None
        return SharedFit(self.setup.kriging, self.setup.transform.readings(self.setup.all_readings))

    @cached_property
    def _all(self) -> Readings:
        """With the factors that any heavy tails put on their noise."""
        if not self.setup.kriging.heavy_tails:
            return self.fit.readings
        return replace(self.fit.readings, factors=self.fit.everywhere().likelihood.factors)

    @cached_property
    def _model(self) -> KrigingModel:
        fit = self.fit
        found = fit.parameters
        likelihood = fit.likelihood
        basis = likelihood.basis
        mean = likelihood.unit * basis @ fit.at.drift
        mean[0] += likelihood.level
        spread = np.diag(found.spreads) + np.linalg.inv(fit.at.precision) / found.variance
        spread = basis @ spread @ basis.T
        df = fit.df if np.isfinite(fit.df) else len(fit.readings) + 2
        lasting = _lasting_share(fit) if isinstance(found.covariance, Family) else 0.0
        covariance = found.covariance
        if lasting and found.nugget and isinstance(covariance, Family):
            covariance = Pinned(covariance, lasting * found.nugget)
        prior = Prior(
            range=found.range,
            nugget=None if fit.readings.noise is not None else (1 - lasting) * found.nugget,
            variance=ScaledInverseChiSquared(df, found.variance * likelihood.unit**2),
            drift_mean=mean,
            drift_covariance=(spread + spread.T) / 2,
        )
        return replace(
            fit.model, covariances=[covariance], prior=prior, inference="mode", larger=None
        )

    def check(self, readings: Readings) -> None:
        check_censoring(self.setup.kriging, readings)

    def start(self) -> State:
        self._model  # noqa: B018  # fitted here, so that its warnings are not one time's
        return State()

    def step(self, state: State, observations: Observations) -> State:
        readings = self._all[np.flatnonzero(self._all.sites.times == observations.time)]
        readings = replace(readings, sites=replace(readings.sites, times=None))
        posterior = condition(self._model, readings)
        rng = self.setup.stream(state.steps, Use.REPORT)
        diagnostics = kriging_draws(posterior, rng)
        shape = diagnostics["draws/range"].shape
        for name, value in self.fit.parameters.take.found.items():
            if not name.startswith(("spread", "df")):
                diagnostics.setdefault(f"draws/{name}", np.full(shape, value))
        if posterior.problem.extent:
            curves = variogram(posterior, rng).columns
            diagnostics |= {f"variogram/{name}": values for name, values in curves.items()}
        return State(
            time=observations.time,
            steps=state.steps + 1,
            map=posterior.predict,
            diagnostics=diagnostics,
            joint=kriged_draws(posterior),
        )


def _lasting_share(fit: SharedFit) -> float:
    """How much of the nugget is a site's own, and no noise.

    A site's error when it is held out repeats from one of its readings to the next, but for noise.
    So noise is at most half the mean square of the change.
    """
    held = fit.held_out
    detected = ~fit.readings.below[held.rows]
    rows = held.rows[detected]
    place = np.unique(fit.readings.sites.points[rows], axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(place, kind="stable")
    errors = (fit.readings.values[rows] - held.centre[detected])[order]
    noise = held.noise[detected][order]
    again = np.diff(place[order]) == 0
    if again.sum() < 10 or fit.model.heavy_tails:
        return 0.0
    change = np.mean(np.diff(errors)[again] ** 2) / 2
    return float(np.clip(1 - change / noise.mean(), 0, 0.99))


SHARED = Description(
    name="shared",
    commands=("map",),
    build=SharedKriging,
    takes=COVARIANCE | COVARIATES | OF_MAPS | {"drift", "prior", "neighbours"},
    refuses=(
        IN_SPACE_ONLY,
        *points_only("the method 'shared'", "'kriging' or 'spacetime'"),
        refuse(Feature.BOXCOX, reason="the method 'shared' cannot infer a transform. Name one."),
        refuse(
            Feature.SHARED_NOISE,
            reason="the method 'shared' takes no correlated noise. Use the method 'kriging'.",
        ),
    ),
    ignores=(NO_SIMULATOR, ONE_BATCH),
    solver="exact",
)
