"""The settings that decide a run's answer, as plain JSON, to be compared on resuming."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayeskrig.io.output.checkpoint import Checkpoint
from bayeskrig.io.tables.times import label
from bayeskrig.study.study import Plan
from blackbox.domains.grid import Axis, Grid

_PLAIN = (
    *("members", "seed", "noise", "transform", "smoother", "keep_members", "target", "time_unit"),
    *("covariance", "drift", "covariates", "prior", "inference", "threshold"),
)


def identity(plan: Plan, model_settings: Mapping[str, Any]) -> dict[str, Any]:
    """The model's code is left out, so that a run can go on after a bug in it is mended."""
    settings = {name: getattr(plan, name) for name in _PLAIN} | {"method": plan.method_name}
    settings |= {f"model.{name}": value for name, value in model_settings.items()}
    settings |= {f"model.parameters.{n}": v for n, v in (plan.parameters or {}).items()}
    if isinstance(plan.grid, Grid):
        settings |= {f"grid.{name}": vars(axis) for name, axis in plan.grid.axes.items()}
    else:
        settings["mesh"] = {"points": plan.grid.points, "cells": getattr(plan.grid, "triangles", 0)}
    if plan.initial is not None:
        field = np.broadcast_to(plan.initial_field, plan.grid.shape)
        settings |= {"initial.time": label(plan.start), "initial.value": field}
    options, geography = plan.survey.table.options, plan.survey.geography
    settings |= {
        "noise_correlation": options.noise_correlation,
        "crs": options.crs,
        "units": plan.survey.unit,
    }
    if geography.outline is not None:
        settings["outline"] = np.vstack(geography.rings)
    settings["two_scales"] = plan.two_scale
    settings["time_origin"] = label(plan.clock.origin)
    return dict(json.loads(json.dumps(settings, default=_plain)))


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        if value.size and not np.ptp(value):
            return value.flat[0].item()
        return f"an array with digest {hashlib.sha256(value.tobytes()).hexdigest()[:12]}"
    if hasattr(value, "dist"):  # a frozen scipy.stats distribution
        return [value.dist.name, *value.args, value.kwds]
    if hasattr(value, "__dataclass_fields__"):
        return {type(value).__name__: {n: getattr(value, n) for n in value.__dataclass_fields__}}
    return repr(value)


def saved_grid(checkpoint: Checkpoint) -> Grid | None:
    """A grid that was laid over the data must stay as it was, whatever newer rows there are."""
    if not checkpoint.has_progress:
        return None
    settings = checkpoint.settings()
    axes = [Axis(**settings[f"grid.{name}"]) for name in "xyz" if f"grid.{name}" in settings]
    return Grid(*axes) if axes else None
