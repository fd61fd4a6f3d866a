"""Long records on a surface, as a trend at each place plus fields that come and go."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig.api.fit import Fit, Rows, named
from bayeskrig.errors import InputError, warn
from bayeskrig.io.tables.covariates import Covariates
from bayeskrig.io.tables.table import TableLike
from bayeskrig.io.tables.times import Clock, same_kind
from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.inference.conditioning import condition
from bayeskrig.kriging.noise import NoiseShape
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.priors import Prior
from bayeskrig.kriging.problem import KrigingModel
from bayeskrig.kriging.solvers.choice import Solvers
from bayeskrig.kriging.transform import Summary, Transform
from bayeskrig.kriging.trend import Trend
from bayeskrig.methods.spline import spline_fitter
from bayeskrig.options.checks import choice, listed, whole_number
from bayeskrig.options.study import Options
from bayeskrig.run.locator import At, Locator
from bayeskrig.signatures import short_signature
from bayeskrig.study.kriging_model import require_several_times
from bayeskrig.study.study import Study
from blackbox.contract import Array
from blackbox.domains.mesh import Triangulation


@short_signature
def decompose(
    tables: Mapping[str, TableLike],
    domain: Triangulation,
    *,
    decays: int | Mapping[str, int] = 0,
    cycles: Sequence[float] = (),
) -> "Decomposed":
    """Fit one variable, or two together, as trend + B × space-time SPDE fields + noise.

    Args:
        tables: For each variable's name, its readings over time. List the one that drives the
            other first, such as temperature before deformation. They need not share sites.
        domain: A `Surface` or a `Mesh`.
        decays: How many exponential decays the trend has, or so many for each named variable.
        cycles: The periods of its seasons, in days if the times are dates.

    Returns:
        The fit. It can `predict` any place and time, and map each variable's `trend`.

    Raises:
        InputError: If there are more than two variables, or too few times for the trend.

    Examples:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import bayeskrig as bk
        >>> wall = bk.Surface.cylinder(4, 30, around=8)
        >>> sensors = pd.DataFrame(wall.points[::7], columns=["x", "y", "z"])
        >>> days = sensors.merge(pd.DataFrame({"time": range(40)}), how="cross")
        >>> noise = np.random.default_rng(0).normal(0, 0.1, len(days))
        >>> strain = days.assign(value=20 * np.exp(-days.time / 10) + noise)  # simulated
        >>> fit = bk.decompose({"strain": strain}, wall, decays=1)
        >>> round(fit.trend("strain")["rate"].item(), 2)
        0.1
    """
    from bayeskrig.sparse.coupled import Coupled, SensorFields  # slow to import

    if not isinstance(tables, Mapping) or len(tables) not in (1, 2):
        raise InputError("decompose needs one or two tables, as in {'temperature': a, 'strain': b}")
    if not isinstance(domain, Triangulation):
        raise InputError("decompose needs a Surface or a Mesh")
    counts = dict(decays) if isinstance(decays, Mapping) else dict.fromkeys(tables, decays)
    for name, count in counts.items():
        whole_number(f"the decays of {choice('variable', name, tables)}", count, 0)
    options = Options(cycles=cycles)
    surveys = [Study.of(table, options, domain).survey for table in tables.values()]
    for survey in surveys:
        require_several_times(survey)
        same_kind(
            survey.times, surveys[0].times, f"the times in {survey.source}", "of the first table"
        )
        if survey.readings.below.any() or survey.readings.noise is not None:
            raise InputError(f"{survey.source}: decompose takes no non-detects and no stated noise")
    clock = Clock(min(survey.times[0] for survey in surveys), relative=True)
    maker = spline_fitter(domain)
    trends = []
    parts = []
    for name, survey in zip(tables, surveys, strict=True):
        sites = replace(survey.readings.sites, times=clock(survey.times))
        trends.append(
            Trend(
                Readings(sites, survey.readings.values), counts.get(name, 0), listed(cycles), maker
            )
        )
        parts.append(trends[-1].residuals())
    units = np.array([part.values.std() for part in parts])
    if not units.all():
        raise InputError(f"the readings of {list(tables)[units.argmin()]!r} are all trend")
    readings = _together(parts, units)
    coupled = Coupled(SensorFields(domain, np.unique(readings.sites.points, axis=0)), len(parts))
    if Solvers(readings.sites, NoiseShape(np.ones(len(readings))), coupled, 1.0).network is None:
        raise InputError(
            "decompose takes 500 readings at a time, and 6e7 for times × sites². Thin them."
        )
    model = KrigingModel([coupled], prior=Prior(drift_mean=[0.0]), embed=domain.embed)
    locator = Locator(replace(surveys[0], unit=""), Covariates(), domain, clock)
    found = Decomposed(condition(model, readings), locator, list(tables), trends, units)
    fitted = found.parameters
    if len(parts) == 2 and all(
        np.ptp(np.log(fitted[n].values)) < 0.3 for n in ("range", "duration")
    ):
        warn("the two fields are alike, so B rests on its prior. The predictions do not suffer.")
    return found


def _together(parts: list[Readings], units: Array) -> Readings:
    each = [replace(p.sites, variables=np.full(len(p), k)) for k, p in enumerate(parts)]
    sites = each[0].then(each[1]) if len(each) == 2 else each[0]
    values = np.concatenate([part.values / unit for part, unit in zip(parts, units, strict=True)])
    assert sites.times is not None
    return Readings(sites, values)[np.argsort(sites.times, kind="stable")]


class Decomposed(Fit):
    """The `Fit` that `decompose` returns."""

    def __init__(
        self,
        posterior: Posterior,
        locator: Locator,
        variables: list[str],
        trends: list[Trend],
        units: Array,
    ) -> None:
        super().__init__(locator, Transform(), variables)
        self._posterior, self._trends, self._units = posterior, trends, units

    def _rows(self, summary: Summary, sites: Sites) -> Rows:
        tables = [summary(partial(self._whole, k), sites) for k in range(len(self._variables))]
        return named(summary, np.hstack(tables))

    def _whole(self, k: int, sites: Sites) -> Predictive:
        mean, variance = self._trends[k](sites)
        rest = self._posterior.predict(replace(sites, variables=np.full(len(sites), k)))
        noise, unit = self.parameters["noise"].values[k] ** 2, self._units[k]
        return Predictive.normal(mean + unit * rest.mean, variance + unit**2 * rest.variance, noise)

    @short_signature
    def trend(self, variable: str, at: At = None) -> xr.Dataset:
        """Map the coefficients of a variable's trend.

        Decays start at the variable's first reading, and cycles at the first reading of all.

        Args:
            variable: Its name.
            at: A domain, or a table or array of points. By default it is the fit's own domain.

        Returns:
            The `mean` and the `sd` of each `term`'s coefficient, and the decays' `rate`.

        Raises:
            InputError: If the fit has no such variable.
        """
        trend = self._trends[self._variables.index(choice("variable", variable, self._variables))]
        located = replace(self._locator, clock=None).locate(at)
        sites = located.sites
        means, variances = trend.coefficients(sites.points)
        decays = [f"decay{k + 1}" for k in range(len(trend.rates))]
        waves = [
            f"{w}{k + 1}" for k in range((len(means) - len(decays)) // 2) for w in ("cos", "sin")
        ]
        rows = {"mean": means.ravel(), "sd": np.sqrt(variances).ravel()}
        terms = "term", ["constant", *decays, *waves]
        data = self._locator.dataset(rows, located, "coefficient", terms)
        return data.assign(rate=("decay", trend.rates))

    @cached_property
    def parameters(self) -> xr.Dataset:
        """`B`; each field's `variance`, `range` and `duration`; and each variable's `noise`.

        Field k is in the units of variable k, so that B has ones on its diagonal.
        """
        part = self._posterior.slices[0]
        model: Any = part.covariance
        mixing = self._units[:, None] * np.sqrt(part.scale[0]) * np.array(model.mixing)
        noise = self._units * np.sqrt(part.scale[0] * part.nuggets[0] * np.array(model.noises))
        return xr.Dataset(
            {
                "B": (("variable", "field"), mixing / np.diag(mixing)),
                "variance": ("field", np.diag(mixing) ** 2),
                "range": ("field", part.range * np.array(model.ranges)),
                "duration": ("field", list(model.durations)),
                "noise": ("variable", noise),
            },
            {"variable": self._variables},
        )
