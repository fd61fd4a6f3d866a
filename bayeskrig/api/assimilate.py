"""The filter, from a table and a model to a result."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from bayeskrig.execution.runner import Execution
from bayeskrig.io.output.checkpoint import Checkpoint, locked
from bayeskrig.io.tables.table import TableLike
from bayeskrig.kriging.covariances.base import Covariance
from bayeskrig.kriging.priors import Prior
from bayeskrig.methods.parameters import Distribution
from bayeskrig.run.build import build_job
from bayeskrig.run.fingerprint import identity, saved_grid
from bayeskrig.run.job import Progress
from bayeskrig.run.resume import run_saving
from bayeskrig.study.checks import Inference, Target, domain_of
from bayeskrig.study.study import Plan
from blackbox.contract import Model
from blackbox.domains.domain import Domain


def assimilate(
    table: TableLike,
    model: Model | None = None,
    domain: Domain | None = None,
    *,
    parameters: Mapping[str, float | Distribution] | None = None,
    initial: tuple[Any, ArrayLike] | None = None,
    time_unit: str | None = None,
    time_origin: Any = None,
    method: str | None = None,
    members: int = 30,
    seed: int = 0,
    noise: float | None = None,
    transform: str | float | None = None,
    times: Sequence[Any] = (),
    smoother: bool | int = False,
    keep_members: bool = False,
    at: TableLike | None = None,
    target: Target = "field",
    threshold: float | None = None,
    covariance: Covariance | str | None = None,
    drift: int = 0,
    covariates: Sequence[str] = (),
    prior: Prior | None = None,
    inference: Inference | None = None,
    execution: Execution | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> xr.DataTree:
    """Filter a table of readings through time. The map at a time uses no later reading.

    Args:
        table: Columns time, x, value and perhaps y, z and site; a file's path; or a `Source`.
        model: `step(field, start, stop, parameters)`, or what `create_model` returns.
        domain: The grid or the mesh that the model runs on; by default its own.
        parameters: For each of the model's parameters, a number or a prior.
        initial: (time, field) if the field is known at some time; else the first map is kriged.
            The field is a number, an array or an expression.
        time_unit: What one unit of model time is, when times are dates.
        time_origin: The date at which model time is 0; by default the initial or the first time.
        method: "adaptive" (the default), "faye", "kriging" (no model) or "model" (no data).
        members: Black-box runs in a batch.
        seed: Every random number comes from it.
        noise: The sd of a measurement, in the original units; estimated by default.
        transform: As for `krige`.
        times: Times to map besides those of the table, such as forecasts.
        smoother: Also revise each map with the next few times (4 if True), in `smoothed`.
        keep_members: Also return the members as trajectories, in `members`, for `compress`.
        at: A table of times and points to predict at, for the group `points`.
        target: The noise-free "field", or a new "measurement" of it.
        threshold: Adds the chance of exceeding it, the area that does, and the total.
        covariance: As for `krige`. "adaptive" infers its parameters, and takes a plain family.
        drift: As for `krige`.
        covariates: As for `krige`.
        inference: As for `krige`. "adaptive" has its own, and takes none.
        prior: As for `krige`; `faye` uses it until it has advanced maps to match.
        execution: Workers, a cluster, and what to do about runs that fail.
        checkpoint: A folder in which each time is saved. If it holds a run, that is resumed.
        progress: Called with the number of times done, and their total.
    """
    options = {n: v for n, v in locals().items() if n not in ("checkpoint", "progress")}
    options |= {"execution": execution or Execution(), "domain": domain_of(model, domain)}
    plan = Plan(**options)
    if checkpoint is None:
        return build_job(plan).run(progress)
    saved = Checkpoint(Path(checkpoint))
    saved.folder.mkdir(parents=True, exist_ok=True)
    with locked(saved.folder):
        plan = replace(plan, fallback_grid=saved_grid(saved))
        return run_saving(build_job(plan), saved, identity(plan, {}), True, progress)
