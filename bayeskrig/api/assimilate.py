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
from bayeskrig.options.docstrings import documented_by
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
    """Filter a table of readings through time with a simulator. This is `bayeskrig run`.

    At each time the model carries the map forward, and the new readings correct it. The map at a
    time uses no later reading.

    Args:
        table: The readings, with the columns time, x, value and perhaps y, z and site. It is a
            DataFrame, a file's path, or a `Source`.
        model: A function `step(field, start, stop, parameters)`, a `WholeRun`, or what
            `create_model` returns.
        domain: The grid or the mesh that the model runs on. By default it is the model's own.
        method: "adaptive" (the default), "faye", "kriging" (no model), "model" (no data), or
            "history", which fits whole runs to all the readings and so is no filter.
        checkpoint: A folder in which each time is saved. If it holds a run, that is resumed.
        progress: A function that is called with the number of times done, and their total.

    Returns:
        The result. Its root has the maps `mean`, `sd`, `q05` and `q95` at each time. Its groups
        have the `sensors`, the `posterior` of the parameters, and what the model was `worth`.

    Raises:
        InputError: If the table, the model or an option is unfit, or if the checkpoint is of
            another job.
        RunError: If too many of the model's runs fail.

    Examples:
        >>> import bayeskrig as bk
        >>> from bayeskrig.twins import make_twin
        >>> twin = make_twin("sparse")  # simulated readings, and a model of them
        >>> beliefs = {"velocity_x": -0.09, "velocity_y": -0.09}
        >>> beliefs["diffusivity"] = bk.Normal(0.006, 0.001)  # the truth is 0.001
        >>> result = bk.assimilate(twin.table, twin.model, twin.domain, parameters=beliefs)
        >>> result["mean"].dims
        ('time', 'y', 'x')
        >>> round(float(result["posterior/diffusivity"].sel(time=9).mean()), 3)
        0.001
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
