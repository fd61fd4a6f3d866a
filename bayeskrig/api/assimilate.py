"""The filter, from a table and a model to a result."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, cast

import xarray as xr
from numpy.typing import ArrayLike

from bayeskrig.io.output.checkpoint import held
from bayeskrig.io.tables.table import TableLike
from bayeskrig.kriging.priors import Prior
from bayeskrig.methods.simulator.parameters import Distribution
from bayeskrig.options.declaration import documented_by
from bayeskrig.options.execution import Execution
from bayeskrig.options.study import Inference, Options, Target
from bayeskrig.run.build import build_job
from bayeskrig.run.fingerprint import fingerprint_of, saved_grid
from bayeskrig.run.job import Progress
from bayeskrig.run.resume import run_saving
from bayeskrig.run.times import run_job
from bayeskrig.study.covariances import Covariances
from bayeskrig.study.study import Study
from blackbox.contract import Model
from blackbox.domains.domain import Domain
from blackbox.models.whole_run import WholeRun
from blackbox.variables import RandomField, Variable


@documented_by(Options)
def assimilate(
    table: TableLike,
    model: Model | WholeRun | None = None,
    domain: Domain | None = None,
    *,
    parameters: Mapping[str, ArrayLike | Distribution | RandomField] | None = None,
    variables: Mapping[str, Variable] | None = None,
    initial: tuple[Any, Any] | None = None,
    time_unit: str | None = None,
    time_origin: Any = None,
    method: str | None = None,
    members: int = 30,
    runs_per_member: int = 4,
    trust_readings: bool = False,
    seed: int = 0,
    noise: float | None = None,
    transform: str | float | None = None,
    times: Sequence[Any] = (),
    ahead: int = 0,
    smoother: bool | int = False,
    keep_members: bool = False,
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
    prior: Prior | None = None,
    inference: Inference | None = None,
    neighbours: int | None = None,
    execution: Execution | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> xr.DataTree:
    """Filter a table of readings through time. The map at a time uses no later reading.

    Args:
        table: Columns time, x, value and perhaps y, z and site; a file's path; or a `Source`.
        model: `step(field, start, stop, parameters)`, a `WholeRun`, or what `create_model` returns.
        domain: The grid or the mesh that the model runs on; by default its own.
        method: "adaptive" (the default), "faye", "kriging" (no model), "model" (no data), or
            "history", which fits whole runs to all the readings and so is no filter.
        checkpoint: A folder in which each time is saved. If it holds a run, that is resumed.
        progress: Called with the number of times done, and their total.
    """
    options = Options(
        parameters=parameters,
        variables=variables,
        initial=initial,
        time_unit=time_unit,
        time_origin=time_origin,
        method=method,
        members=members,
        runs_per_member=runs_per_member,
        trust_readings=trust_readings,
        seed=seed,
        noise=noise,
        transform=transform,
        times=times,
        ahead=ahead,
        smoother=smoother,
        keep_members=keep_members,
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
        prior=prior,
        inference=inference,
        neighbours=neighbours,
        execution=execution or Execution(),
    )
    study = Study.of(table, options, domain, cast("Model | None", model), filtering=True)
    if checkpoint is None:
        return run_job(build_job(study), progress)
    with held(checkpoint) as saved:
        study = study.resuming(saved_grid(saved))
        job = build_job(study)
        fingerprint = fingerprint_of(study, {})
        return run_saving(job, saved, fingerprint, resume=True, progress=progress).load()
