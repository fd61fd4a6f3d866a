"""Optimal interpolation: simple kriging of the departures from a background."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayeskrig.api.fit import Fit, Rows, named
from bayeskrig.errors import InputError
from bayeskrig.io.grids.layout import Layout
from bayeskrig.io.tables.observations import Survey
from bayeskrig.io.tables.table import TableLike, count_rows
from bayeskrig.kriging.covariances.composite import Stated
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.inference.conditioning import condition
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.priors import Prior
from bayeskrig.kriging.problem import KrigingModel
from bayeskrig.kriging.transform import Summary, Transform
from bayeskrig.methods.simulator.state_space import StateSpace
from bayeskrig.options.study import Options
from bayeskrig.run.locator import Locator
from bayeskrig.signatures import short_signature
from bayeskrig.study.domains import domain_for
from bayeskrig.study.study import Study
from blackbox.contract import Array
from blackbox.domains.domain import Domain, require_domain
from blackbox.domains.grid import Grid


@short_signature
def blue(
    table: TableLike,
    domain: Domain,
    *,
    background: ArrayLike,
    background_covariance: ArrayLike | Callable[[Array], Array],
    noise_covariance: ArrayLike,
) -> Fit:
    """Find the best linear unbiased estimate μ + BH'(HBH' + R)⁻¹(y - Hμ), with its sd.

    Args:
        table: The readings y of one time. H is the domain's interpolation to them.
        domain: The grid or the mesh.
        background: μ, as a number or a field.
        background_covariance: B, as a matrix over the nodes in the order of `field.ravel()`; or
            as a function of distance, which is then taken at the sites themselves.
        noise_covariance: R, as a matrix over the table's rows, or their variances, or one variance.

    Returns:
        The fit. Its `predict` also gives the `background`.

    Raises:
        InputError: If a matrix has the wrong shape, or is no covariance.

    Examples:
        A reading that is as uncertain as the background moves the map half way.

        >>> import numpy as np
        >>> import bayeskrig as bk
        >>> fit = bk.blue(
        ...     ([2.0], [10.0]),
        ...     bk.Grid((0, 4, 5)),
        ...     background=0,
        ...     background_covariance=lambda distance: np.exp(-distance),
        ...     noise_covariance=1,
        ... )
        >>> fit.predict()["mean"].values.round(2).tolist()
        [0.68, 1.84, 5.0, 1.84, 0.68]
    """
    study = Study.of(table, Options(), require_domain(domain, "blue"))
    survey = study.survey
    survey.require_points("blue")
    domain, readings = domain_for(survey, domain, 0), survey.readings
    if survey.times[0] != survey.times[-1]:
        raise InputError(
            f"{survey.source} holds several times, and blue makes one map. Select one."
        )
    if (outside := ~domain.contains(readings.sites.points)).any():
        rows = count_rows(np.sort(survey.rows[outside]))
        raise InputError(f"{survey.source} has {rows} outside the domain, with no background")
    if isinstance(background, xr.DataArray) and set(background.dims) == {*Layout.of(domain).dims}:
        background = background.transpose(*Layout.of(domain).dims)
        axes = [axis for axis in background.dims if axis in background.coords]
        background = background.sortby(axes) if isinstance(domain, Grid) else background
    field = np.asarray(background, float)
    if field.shape not in ((), domain.shape) or not np.isfinite(field).all():
        raise InputError(
            f"the background must be a finite number, or a field of shape {domain.shape}"
        )
    space = StateSpace(domain, np.zeros(len(domain.points), bool))
    field = np.broadcast_to(field, domain.shape).ravel()
    sd, correlations = _noise(survey, noise_covariance)
    departures = readings.values - space.observe(readings.sites)(field)
    readings = replace(readings, values=departures, noise=sd, sensors=None)

    model = KrigingModel(
        [_stated(background_covariance, domain, readings.sites.points)],
        prior=Prior(range=1.0, variance=1.0, drift_mean=[0.0]),
        correlations=correlations,
    )
    return _Analysis(
        condition(model, readings), Locator(survey, study.covariates, domain), field, sd
    )


class _Analysis(Fit):
    def __init__(
        self, posterior: Posterior, locator: Locator, background: Array, sd: Array
    ) -> None:
        super().__init__(locator, Transform())
        self._posterior, self._background = posterior, background
        self._noise = float(np.median(sd))

    def _rows(self, summary: Summary, sites: Sites) -> Rows:
        def predict(own: Sites) -> Predictive:
            departure = self._posterior.predict(own)
            return replace(departure, centre=departure.centre + self._read(own))

        table = replace(summary, noise=self._noise)(predict, sites)
        return named(summary, table) | {"background": self._read(sites)}

    def _read(self, sites: Sites) -> Array:
        return StateSpace.of(self._locator.domain).observe(sites)(self._background)

    @property
    def parameters(self) -> xr.Dataset:
        return xr.Dataset({"noise": self._noise})


def _checked(what: str, given: ArrayLike, size: int, per: str) -> Array:
    matrix = np.asarray(given, float)
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise InputError(
            f"{what} must be a finite {size} × {size} matrix, with a row for each {per}"
        )
    scale = np.abs(matrix).max()
    try:
        np.linalg.cholesky(matrix + (1e-8 * scale or 1) * np.eye(size))
        if np.abs(matrix - matrix.T).max() <= 1e-8 * scale:
            return matrix
    except np.linalg.LinAlgError:
        pass
    raise InputError(f"{what} must be symmetric and positive semi-definite")


def _noise(survey: Survey, given: ArrayLike) -> tuple[Array, Array | None]:
    """The sd of each reading that is used, and their correlations."""
    count, order = len(survey.table), survey.order
    if np.ndim(given) < 2:
        own = np.asarray(given, float)
        if own.shape not in ((), (count,)) or not ((own >= 0) & (own < np.inf)).all():
            raise InputError(f"noise_covariance must be 1 or {count} finite variances, or a matrix")
        return np.sqrt(np.broadcast_to(own, count))[order], None
    matrix = _checked("noise_covariance", given, count, "row of the table")[np.ix_(order, order)]
    sd = np.sqrt(np.diag(matrix))
    correlations = matrix / np.maximum(np.outer(sd, sd), 1e-300) * (1 - 1e-10)
    np.fill_diagonal(correlations, 1)
    return sd, correlations


def _stated(given: ArrayLike | Callable[[Array], Array], domain: Domain, points: Array) -> Stated:
    if callable(given):
        stated = Stated.of_distance(given, domain.embed)
        _checked(
            "what background_covariance gives", stated.between(points, points), len(points), "site"
        )
        return stated
    matrix = _checked("background_covariance", given, len(domain.points), "node")
    read = domain.interpolation
    return Stated(
        lambda a, b: (read(b) @ (read(a) @ matrix).T).T,
        lambda a: np.asarray(read(a).multiply(read(a) @ matrix).sum(axis=1)),
    )
