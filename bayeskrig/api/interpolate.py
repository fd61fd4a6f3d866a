"""A map for each time in a table, with no model."""

import os
from collections.abc import Sequence
from typing import Any

import xarray as xr

from bayeskrig.execution.team import at_work
from bayeskrig.io.output.checkpoint import held
from bayeskrig.io.tables.table import TableLike
from bayeskrig.kriging.priors import Prior
from bayeskrig.options.docstrings import documented_by
from bayeskrig.options.execution import Execution
from bayeskrig.options.study import Inference, Options, Target
from bayeskrig.run.build import build_job
from bayeskrig.run.fingerprint import fingerprint_of_map
from bayeskrig.run.job import Progress
from bayeskrig.run.resume import run_saving
from bayeskrig.run.times import run_job
from bayeskrig.study.auto.settle import settled
from bayeskrig.study.covariances import Covariances
from bayeskrig.study.study import Study
from blackbox.domains.domain import Domain


@documented_by(Options)
def interpolate(
    table: TableLike,
    domain: Domain | None = None,
    *,
    auto: bool = False,
    method: str | None = None,
    times: Sequence[Any] = (),
    ahead: int = 0,
    at: TableLike | None = None,
    target: Target = "field",
    threshold: float | None = None,
    covariance: Covariances = None,
    smoothness: float | None = None,
    anisotropy: bool = False,
    axes: Sequence[str] = (),
    barrier: bool = False,
    great_circle: bool = False,
    drift: int = 0,
    covariates: Sequence[str] = (),
    varying: Sequence[str] = (),
    fill_blanks: bool = False,
    heavy_tails: bool = False,
    cycles: Sequence[float] = (),
    noise: float | None = None,
    transform: str | float | None = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    prior: Prior | None = None,
    inference: Inference | None = None,
    neighbours: int | None = None,
    smoothing: float | str | None = None,
    seed: int = 0,
    execution: Execution | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> xr.DataTree:
    """Map each time of a table, with no simulator. This is `bayeskrig map`.

    Args:
        table: The readings, with the columns x, value and perhaps y, z, time and site. It is a
            DataFrame, a file's path, or a `Source`.
        domain: The grid or the mesh to map. By default a grid is laid over the sites.
        method: "kriging" uses each time's own readings, and "spacetime" those of all times, later
            ones too. "shared" is "kriging" with one covariance for all the times.
            "sitewise" is "kriging", but forecasts each site and kriges the forecasts.
            "spde" is either of the first two on sparse matrices, as the covariance says; "kriging"
            turns to it by itself for a time with over 5,000 readings.
            The default is "kriging", unless an option or a time with no readings needs "spacetime".
            "spline" splines each time, and is the default on a `Surface`.
        checkpoint: A folder in which each time is saved. If it holds a part of this same job, the
            rest is done.
        progress: A function that is called with the number of times done, and their total.

    Returns:
        The result. Its root has the maps `mean`, `sd`, `q05` and `q95`, and its groups have the
        `sensors` and the `variogram`. A table with no time column gives no time dimension.

    Raises:
        InputError: If the table or an option is unfit, or if the checkpoint is of another job.

    Examples:
        >>> import bayeskrig as bk
        >>> from bayeskrig.twins import make_twin
        >>> twin = make_twin("paper")  # simulated
        >>> result = bk.interpolate(twin.table, twin.domain, threshold=5)
        >>> dict(result["exceedance"].sizes)
        {'time': 9, 'y': 24, 'x': 24}
    """
    options = Options(
        auto=auto,
        method=method,
        axes=axes,
        barrier=barrier,
        fill_blanks=fill_blanks,
        heavy_tails=heavy_tails,
        lower_bound=lower_bound,
        upper_bound=upper_bound,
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
        execution=execution or Execution(),
    )
    study = Study.of(table, options, domain)
    with at_work(options.execution):
        study = settled(study)
        job = build_job(study)
        if checkpoint is None:
            return run_job(job, progress)
        with held(checkpoint) as saved:
            fingerprint = fingerprint_of_map(study)
            return run_saving(job, saved, fingerprint, resume=True, progress=progress).load()
