"""The settings that decide a run's answer. They are saved as JSON, and compared on resuming.

A setting that a checkpoint lacks is taken to have its default. That holds for the fields of a
dataclass too, so an option or a field can be added without shutting older checkpoints out.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from typing import Any

import numpy as np

from bayeskrig.io.output.checkpoint import Checkpoint
from bayeskrig.io.tables.covariates import covariate_file
from bayeskrig.io.tables.times import label
from bayeskrig.options.declaration import declared
from bayeskrig.options.source import Source
from bayeskrig.options.study import Options
from bayeskrig.run.records import reading_rows
from bayeskrig.study.covariances import covariances_of
from bayeskrig.study.study import Study
from blackbox.domains.cells import Cells
from blackbox.domains.grid import Axis, Grid
from blackbox.variables import RandomField

# The first three have a key for each of their parts, and the rest are part of the covariance.
_SAVED_OTHERWISE = (
    "parameters",
    "variables",
    "initial",
    "smoothness",
    "anisotropy",
    "great_circle",
)
_DEFAULTS = {entry.name: entry.default for entry in (*declared(Options), *declared(Source))}


def fingerprint_of(study: Study, model_settings: Mapping[str, Any]) -> dict[str, Any]:
    """The model's code is left out, so that a run can go on after a bug in it is mended."""
    settings = {
        entry.name: getattr(group, entry.name)
        for group in (study.options, study.survey.table.options)
        for entry in declared(group.__class__)
        if entry.decides and entry.name not in _SAVED_OTHERWISE
    }
    # These are compared by what they came to, however they were given.
    geography = study.survey.geography
    settings["method"] = study.method.name
    settings["covariance"] = study.covariances
    settings["units"] = study.survey.unit
    for name in ("covariates", "varying"):  # a file's path depends on where a command is given
        settings[name] = [covariate_file(entry)[0] for entry in settings[name]]
    settings["outline"] = None if geography.outline is None else np.vstack(geography.rings)
    settings["time_origin"] = label(study.clock.origin)
    settings["two_scales"] = study.large and study.method.name == "adaptive"

    for name, value in model_settings.items():
        settings[f"model.{name}"] = value
    for name, value in (study.options.parameters or {}).items():
        settings[f"model.parameters.{name}"] = value
    if study.state.declared:
        settings["variables.order"] = list(study.state.declared)
        settings |= {f"variables.{name}": own for name, own in study.state.variables.items()}
    domain = study.domain
    if isinstance(domain, Grid):
        settings |= {f"grid.{name}": _fields_of(axis) for name, axis in domain.axes.items()}
    elif isinstance(domain, Cells):
        settings["cells"] = {"centres": domain.points, "volumes": domain.volumes}
    else:
        settings["mesh"] = {"points": domain.points, "cells": getattr(domain, "triangles", 0)}
    if study.initial_time is not None:
        settings["initial.time"] = label(study.initial_time)
    if study.initial_time is not None and not study.state.declared:
        own = study.state.variables[""]
        values = own.initial_values("", domain, float(study.clock(study.initial_time)))
        settings["initial.value"] = own.initial if isinstance(own.initial, RandomField) else values
    return settings


def fingerprint_of_map(study: Study) -> dict[str, Any]:
    """A map may rest on later readings too, so it resumes only with the very same ones."""
    survey = study.used_survey
    rows = np.column_stack([study.clock(survey.times), reading_rows(survey.readings)])
    return fingerprint_of(study, {}) | {"the table": rows}


def differences(stored: Mapping[str, Any], fingerprint: Mapping[str, Any]) -> list[str]:
    """A sentence for each setting that is not as it was."""
    stored = {**_DEFAULTS, **stored}
    stored["covariance"] = _resolved_covariance(stored["covariance"])
    # A unit that an earlier version did not find changes nothing if the readings are the same.
    stored["units"] = stored["units"] or fingerprint.get("units")
    sentences = []
    for name in sorted(stored.keys() - _DEFAULTS.keys() | fingerprint.keys()):
        if not _matches(as_json(stored.get(name)), fingerprint.get(name)):
            then = as_json(stored.get(name, "not set"))
            now = as_json(fingerprint.get(name, "not set"))
            sentences.append(f"{name} was {then}, and is now {now}")
    return sentences


def _resolved_covariance(stored: Any) -> Any:
    """Version 1.0 saved the names that a Python program gave, not what they stand for."""
    first = stored[0] if isinstance(stored, list) else stored
    return covariances_of(Options(covariance=stored)) if isinstance(first, str) else stored


def _matches(stored: Any, value: Any) -> bool:
    if is_dataclass(value) and isinstance(stored, dict):
        saved = stored.get(type(value).__name__)
        if saved is None:
            return False
        defaults = {f.name: as_json(f.default) for f in fields(value) if f.default is not MISSING}
        saved = defaults | saved
        return all(_matches(saved.get(name), part) for name, part in _fields_of(value).items())
    if isinstance(value, list | tuple) and (value or stored is not None):
        items = stored if isinstance(stored, list) else [stored]  # one stands for a list of one
        return len(items) == len(value) and all(map(_matches, items, value))
    return bool(stored == as_json(value))


def as_json(value: Any) -> Any:
    return json.loads(json.dumps(value, default=_plain))


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if hasattr(value, "__array__"):
        value = np.asarray(value)
        if value.size and (value == value.flat[0]).all():
            return value.flat[0].item()
        return f"an array with digest {hashlib.sha256(value.tobytes()).hexdigest()[:12]}"
    if hasattr(value, "dist"):  # a frozen scipy.stats distribution
        return [value.dist.name, *value.args, value.kwds]
    if is_dataclass(value):
        return {type(value).__name__: _fields_of(value)}
    return repr(value)


def _fields_of(value: Any) -> dict[str, Any]:
    return {entry.name: getattr(value, entry.name) for entry in fields(value)}


def saved_grid(checkpoint: Checkpoint) -> Grid | None:
    """A grid that was laid over the data must stay as it was, whatever newer rows there are."""
    if not checkpoint.has_progress:
        return None
    settings = checkpoint.settings()
    axes = [Axis(**settings[f"grid.{name}"]) for name in "xyz" if f"grid.{name}" in settings]
    return Grid(*axes) if axes else None
