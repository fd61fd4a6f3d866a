"""A map for each time in a table, with no model."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from bayeskrig.io.tables.table import TableLike
from bayeskrig.kriging.priors import Prior
from bayeskrig.options.declaration import documented_by
from bayeskrig.options.study import Inference, Options, Target
from bayeskrig.run.build import build_job
from bayeskrig.run.job import Progress
from bayeskrig.run.result import run_job
from bayeskrig.study.covariances import Covariances
from bayeskrig.study.study import Study
from blackbox.domains.domain import Domain


@documented_by(Options)
def interpolate(
    table: TableLike,
    domain: Domain | None = None,
    *,
    method: str | None = None,
    times: Sequence[Any] = (),
    ahead: int = 0,
    at: TableLike | None = None,
    target: Target = "field",
    threshold: float | None = None,
    covariance: Covariances = None,
    smoothness: float | None = None,
    anisotropy: bool = False,
    great_circle: bool = False,
    drift: int = 0,
    covariates: Sequence[str] = (),
    varying: Sequence[str] = (),
    cycles: Sequence[float] = (),
    noise: float | None = None,
    transform: str | float | None = None,
    prior: Prior | None = None,
    inference: Inference | None = None,
    neighbours: int | None = None,
    smoothing: float | str | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> xr.DataTree:
    """Map each time of a table. This is `bayeskrig map`.

    The result is laid out as that of `assimilate`. A table needs no time column, and its result
    then has no time dimension.

    Args:
        table: Columns x, value and perhaps y, z, time and site; a file's path; or a `Source`.
        domain: The grid or the mesh to map. By default a grid is laid over the sites.
        method: "kriging" uses each time's own readings, and "spacetime" those of all times, later
            ones too. "sitewise" is "kriging", but forecasts each site and kriges the forecasts.
            "spde" is either of the first two on sparse matrices, as the covariance says; "kriging"
            turns to it by itself for a time with over 5,000 readings.
            The default is "kriging", unless an option or a time with no readings needs "spacetime".
            "spline" splines each time, and is the default on a `Surface`.
        progress: Called with the number of times done, and their total.
    """
    options = Options(
        method=method,
        times=times,
        ahead=ahead,
        at=at,
        target=target,
        threshold=threshold,
        covariance=covariance,
        smoothness=smoothness,
        anisotropy=anisotropy,
        great_circle=great_circle,
        drift=drift,
        covariates=covariates,
        varying=varying,
        cycles=cycles,
        noise=noise,
        transform=transform,
        prior=prior,
        inference=inference,
        neighbours=neighbours,
        smoothing=smoothing,
        seed=seed,
    )
    return run_job(build_job(Study.of(table, options, domain)), progress)
