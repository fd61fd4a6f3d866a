"""Several variables together, by a linear model of coregionalisation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayeskrig.api.fit import Fit, Rows, named
from bayeskrig.errors import InputError
from bayeskrig.io.tables.covariates import Covariates
from bayeskrig.io.tables.observations import Survey
from bayeskrig.io.tables.table import TableLike
from bayeskrig.kriging.covariances.base import Sum
from bayeskrig.kriging.covariances.composite import Coregional, Matrix
from bayeskrig.kriging.covariances.families import Family, Matern
from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.inference.conditioning import condition
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.priors import Prior
from bayeskrig.kriging.problem import KrigingModel
from bayeskrig.kriging.transform import Summary, Transform
from bayeskrig.options.checks import choice
from bayeskrig.options.study import Options
from bayeskrig.run.findings import samples_of
from bayeskrig.run.locator import Locator, shifted
from bayeskrig.signatures import short_signature
from bayeskrig.study.domains import MAP_NODES, domain_for
from bayeskrig.study.kriging_model import centred_drift, on_domain
from bayeskrig.study.study import Study
from blackbox.contract import Array
from blackbox.domains.domain import Domain

_CHUNK = 4096


@short_signature
def cokrige(
    tables: Mapping[str, TableLike],
    domain: Domain | None = None,
    *,
    covariance: Family | Sequence[Family] | None = None,
    ranges: Sequence[float] | None = None,
    sills: Sequence[ArrayLike] | None = None,
    noise_covariance: ArrayLike | None = None,
    drift: int = 0,
    transform: str | float | None = None,
    inference: Literal["mode", "mcmc"] = "mode",
    seed: int = 0,
) -> "Cokriged":
    """Krige several variables of one time, each helping the others.

    Variables i and j have the covariance `Σ sills[k][i, j] × covariance[k](h / ranges[k])`, and
    `noise_covariance[i, j]` more between readings at one place. What is not given is inferred.

    Args:
        tables: For each variable's name, its readings. They need not share sites.
        domain: Where to predict by default, or else a grid around the readings.
        covariance: The structures, from short range to long. By default they are two Matérns.
        ranges: The range of each structure.
        sills: For each structure, a matrix with a row for each variable, in order.
        noise_covariance: One more such matrix, for the noise.
        drift: The degree of each variable's own polynomial mean.
        transform: "log", "sqrt" or a Box-Cox exponent: the scale on which all are kriged.
        inference: Plug in the posterior "mode", or average over the parameters by "mcmc".
        seed: Every random number comes from this seed.

    Returns:
        The fit. Its `predict` gives maps along the dimension `variable`, and the
        `error_covariance` between two variables, on the transformed scale.

    Raises:
        InputError: If a table is unfit, or if a matrix has the wrong shape or is no covariance.

    Examples:
        >>> import numpy as np
        >>> import bayeskrig as bk
        >>> rng = np.random.default_rng(0)  # simulated: lead is read more densely than zinc
        >>> few, many = rng.random((15, 2)), rng.random((60, 2))
        >>> zinc = np.sin(5 * few[:, 0]) + rng.normal(0, 0.05, 15)
        >>> lead = 3 * np.sin(5 * many[:, 0]) + rng.normal(0, 0.1, 60)
        >>> fit = bk.cokrige({"zinc": (few, zinc), "lead": (many, lead)})
        >>> round(fit.predict([[0.3, 0.5]])["mean"].sel(variable="zinc").item())  # sin(1.5)
        1
    """
    if not isinstance(tables, Mapping) or len(tables) < 2:
        raise InputError("cokrige needs two or more tables, as in {'zinc': a, 'lead': b}")
    if Transform.named(transform).inferred:
        raise InputError("cokrige cannot infer the transform. Name one.")
    options = Options(drift=drift, transform=transform, seed=seed)
    studies = {name: Study.of(table, options, domain) for name, table in tables.items()}
    for study in studies.values():
        study.survey.require_points("cokrige")
    surveys = _aligned({name: study.survey for name, study in studies.items()})
    scale = next(iter(studies.values())).transform
    values = [scale.forward(survey.readings.values) for survey in surveys]
    centres, units = (np.array([f(own) for own in values]) for f in (np.mean, np.std))
    if not units.all():
        raise InputError(f"the readings of {list(tables)[units.argmin()]!r} do not vary")
    sites = _stacked(surveys)
    standard = (np.concatenate(values) - centres[sites.variables]) / units[sites.variables]
    readings = Readings(sites, standard, None, np.concatenate([s.readings.below for s in surveys]))

    terms = (
        [covariance] if isinstance(covariance, Family) else covariance or (Matern(0.5), Matern())
    )
    if not isinstance(terms, list | tuple) or not all(isinstance(t, Family) for t in terms):
        raise InputError(
            "cokrige takes a family or a list of them, such as [Exponential(), Matern()]"
        )
    if sills is not None and len(sills) != len(terms):
        raise InputError(f"there are {len(terms)} structure(s), so sills needs as many matrices")
    coregional = Coregional(
        Sum(*terms, weights=[1.0] * len(terms), ranges=ranges),
        len(surveys),
        None if sills is None else tuple(_matrix("each of sills", own, units) for own in sills),
        None if noise_covariance is None else _matrix("noise_covariance", noise_covariance, units),
    )
    prior = Prior(range=None if ranges is None else 1.0, nugget=0.0, variance=1.0)
    model = KrigingModel(
        covariances=[coregional],
        drift=replace(centred_drift(drift, sites.points), variables=len(surveys)),
        prior=prior,
        inference=choice("inference", inference, ("mode", "mcmc")),
        seed=(int(seed),),
    )
    region = domain_for(replace(surveys[0], readings=readings), domain, MAP_NODES)
    model = on_domain(model, region, scale)
    locator = Locator(replace(surveys[0], unit=""), Covariates(), region)
    return Cokriged(condition(model, readings), locator, scale, list(tables), centres, units)


def _aligned(surveys: dict[str, Survey]) -> list[Survey]:
    first = next(iter(surveys.values()))
    for name, survey in surveys.items():
        if survey.times[0] != survey.times[-1]:
            raise InputError(f"the table of {name!r} holds several times. Select one.")
        if (survey.axes, survey.geography.spherical) != (first.axes, first.geography.spherical):
            raise InputError(f"the table of {name!r} has other coordinates than the first")
        if survey.readings.noise is not None or survey.readings.sensors is not None:
            raise InputError(f"the table of {name!r} states its noise. Give noise_covariance.")
    return list(surveys.values())


def _stacked(surveys: list[Survey]) -> Sites:
    """The k-th readings of two variables at one place are taken to be of one sample."""
    points = surveys[0].geography.wrap(np.vstack([s.readings.sites.points for s in surveys]))
    variables = np.repeat(np.arange(len(surveys)), [len(s.readings) for s in surveys])
    place = np.unique(points, axis=0, return_inverse=True)[1].ravel()
    _, first, run = np.unique(place * len(surveys) + variables, True, True)
    samples = place * len(points) + np.arange(len(points)) - first[run]
    return replace(Sites.at(points), variables=variables, samples=samples)


def _matrix(what: str, given: ArrayLike, units: Array) -> Matrix:
    matrix = np.asarray(given, float)
    if matrix.shape != (len(units),) * 2 or not np.isfinite(matrix).all():
        raise InputError(f"{what} must be a finite {len(units)} × {len(units)} matrix")
    matrix = matrix / np.outer(units, units)
    if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix).min() < -1e-10:
        raise InputError(f"{what} must be symmetric and positive semi-definite")
    return tuple(map(tuple, matrix.tolist()))


class Cokriged(Fit):
    """The `Fit` that `cokrige` returns."""

    def __init__(
        self,
        posterior: Posterior,
        locator: Locator,
        transform: Transform,
        variables: list[str],
        centres: Array,
        units: Array,
    ) -> None:
        super().__init__(locator, transform, variables)
        self._posterior, self._centres, self._units = posterior, centres, units

    def _rows(self, summary: Summary, sites: Sites) -> Rows:
        if summary.measurement:  # the noise is part of the covariance, so that it can be shared
            sites = replace(sites, samples=np.full(len(sites), -1))
        summary, count = replace(summary, measurement=False), len(self._variables)
        errors = np.empty((count, count, len(sites)))
        table = np.empty((len(summary.names), count, len(sites)))
        for start in range(0, len(sites), _CHUNK):
            rows = slice(start, start + _CHUNK)
            for i in range(count):
                own = self._sum(sites[rows], [i])
                table[:, i, rows], errors[i, i, rows] = summary.of(own), own.variance
                for j in range(i):
                    both = self._sum(sites[rows], [i, j]).variance
                    errors[[i, j], [j, i], rows] = (both - own.variance - errors[j, j, rows]) / 2
        found = named(summary, table.reshape(len(table), -1))
        return found | {"error_covariance": errors.reshape(count, -1)}

    def _sum(self, sites: Sites, variables: list[int]) -> Predictive:
        batch = shifted(sites, np.zeros((len(variables), 1)))
        batch = replace(batch, variables=np.tile(variables, (len(sites), 1)))
        found = self._posterior.predict(batch, self._units[variables])
        return replace(found, centre=found.centre + self._centres[variables].sum())

    @cached_property
    def parameters(self) -> xr.Dataset:
        """`ranges`, `sills` and `noise_covariance`, as `cokrige` takes them. After MCMC, means."""
        cells = [s for s in self._posterior.slices if isinstance(s.covariance, Coregional)]
        models = [s.covariance for s in cells if isinstance(s.covariance, Coregional)]
        scale, pair = np.outer(self._units, self._units), ("variable", "other")
        ranges = [s.range * np.array(m.base.ranges) for s, m in zip(cells, models, strict=True)]
        return xr.Dataset(
            {
                "ranges": ("structure", np.mean(ranges, axis=0)),
                "sills": (
                    ("structure", *pair),
                    scale * np.array([m.sills for m in models]).mean(0),
                ),
                "noise_covariance": (pair, scale * np.array([m.noise for m in models]).mean(0)),
            },
            dict.fromkeys(pair, self._variables),
        )

    @cached_property
    def posterior(self) -> xr.Dataset:
        """Draws on (chain, draw), for ArviZ. Sills are for variables of unit variance."""
        return samples_of(self._posterior).drop_vars(["variance", "nugget", "noise"])
