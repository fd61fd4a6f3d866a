"""From a config file to the options of a run."""

import difflib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.execution.runner import Execution
from bayeskrig.io import config as schema
from bayeskrig.io.grids.archive import Archive
from bayeskrig.io.grids.meshes import read_mesh
from bayeskrig.io.tables.reader import as_table
from bayeskrig.io.tables.table import Source
from bayeskrig.io.tables.times import label, same_kind
from bayeskrig.methods.parameters import Normal
from bayeskrig.study.covariances import named_covariances
from bayeskrig.study.study import Plan
from blackbox import Axis, Grid, Series
from blackbox.domains.domain import Domain
from blackbox.registry import load_model


def plan_from(config: schema.Config, path: Path, fallback_grid: Grid | None = None) -> Plan:
    """Paths in the config are relative to its file."""
    try:
        return _plan(config, path.parent, fallback_grid)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _plan(config: schema.Config, folder: Path, fallback_grid: Grid | None) -> Plan:
    kriging = config.kriging
    covariances = named_covariances(
        kriging.covariance, kriging.smoothness, kriging.anisotropy, kriging.great_circle
    )
    plan = Plan(
        as_table(_source(config.observations, folder), "the table"),
        domain=_domain(config, folder),
        fallback_grid=fallback_grid,
        time_unit=config.model.time_unit if config.model else None,
        time_origin=config.model.time_origin if config.model else None,
        method=config.filter.method,
        members=config.filter.members,
        seed=config.seed,
        noise=config.observations.noise,
        transform=config.observations.transform,
        smoother=config.filter.smoother,
        keep_members=config.filter.keep_members,
        times=config.filter.times,
        covariance=covariances[0] if covariances else None,
        inference=kriging.inference,
        drift=config.kriging.drift,
        threshold=config.output.threshold,
        covariates=config.kriging.covariates,
        execution=Execution(**config.execution.model_dump(), isolate=True),
    )
    if config.initial is not None:
        plan = replace(plan, initial=(config.initial.time, str(config.initial.value)))
    if config.model is None:
        return plan
    settings = {
        n: _setting(v, plan, folder, n == "history")
        for n, v in (config.model.model_extra or {}).items()
    }
    return replace(
        plan,
        model=load_model(config.model.name, plan.grid, settings, folder),
        parameters={
            key: Normal(value.mean, value.sd) if isinstance(value, schema.Belief) else value
            for key, value in config.model.parameters.items()
        },
    )


def _source(section: schema.Observations, folder: Path) -> Source:
    options = section.model_dump(exclude={"path", "noise", "transform"})
    options |= {name: folder / options[name] for name in ("sites", "outline") if options[name]}
    return Source(folder / section.path, **options)


def _domain(config: schema.Config, folder: Path) -> Domain | None:
    if config.grid is None:
        return None if config.mesh is None else read_mesh(folder / config.mesh.path)
    if config.mesh is not None:
        raise InputError("there is both a [grid] and a [mesh]. Keep one.")
    return Grid(**{name: Axis(**axis) for name, axis in config.grid.model_dump().items() if axis})


def _setting(value: Any, plan: Plan, folder: Path, past: bool = False) -> Any:
    """A model reads no file of fields itself: { path, variable } becomes a Series on its nodes.

    It must cover the run, unless it is a record of the `past`.
    """
    if isinstance(value, list):
        return [_setting(item, plan, folder) for item in value]
    keys = set(value) if isinstance(value, dict) else set()
    close = difflib.get_close_matches("variable", keys - {"variable"})
    if close and keys == {"path", close[0]}:
        raise InputError(f"{close[0]!r} is not a known key. Did you mean 'variable'?")
    if keys != {"path", "variable"}:
        return value
    grid, name = plan.grid, str(value["variable"])
    archive = Archive(
        folder / str(value["path"]), "xyz"[: grid.points.shape[1]], plan.survey.geography.wrap
    )
    archive.require(name)
    count = 1 if archive.times is None else len(archive.times)
    fields = np.array([archive.at_step(name, step, grid.points) for step in range(count)])
    if np.isnan(fields).any():
        where = ", ".join(f"{c:g}" for c in grid.points[np.isnan(fields).any(axis=0).argmax()])
        raise InputError(
            f"{archive.source} has no {name!r} at the node ({where}). Fill or extend it."
        )
    fields = fields.reshape(count, *grid.shape)
    if archive.times is None or count == 1:
        return Series([0.0], fields)
    times = same_kind(archive.times, plan.survey.all_times, f"the times in {archive.source}")
    first, last = plan.first, np.append(plan.survey.all_times, plan.more_times).max()
    if not past and (times[0] > first or times[-1] < last):
        raise InputError(
            f"{archive.source} covers {label(times[0])} to {label(times[-1])}, but the run needs "
            f"{label(first)} to {label(last)}. Extend it."
        )
    return Series(plan.clock(times), fields)


def model_settings(config: schema.Config) -> dict[str, Any]:
    """Those that bear on the answer."""
    if config.model is None:
        return {}
    own = (config.model.model_extra or {}).items()
    return {"name": config.model.name} | {
        n: v for n, v in own if n not in ("timeout", "workdir", "keep")
    }


def resolved(config: schema.Config, plan: Plan) -> str:
    """The config as JSON, with every default filled in."""
    update: dict[str, object] = {
        "filter": config.filter.model_copy(update={"method": plan.method_name})
    }
    if isinstance(plan.grid, Grid):
        axes = {name: schema.Axis(**vars(axis)) for name, axis in plan.grid.axes.items()}
        update["grid"] = schema.Grid(**axes)
    return config.model_copy(update=update).model_dump_json(exclude_none=True)
