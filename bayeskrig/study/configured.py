"""From a config file, and the flags that override it, to a study."""

import difflib
import json
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bayeskrig.errors import InputError, warn
from bayeskrig.io.config import ConfigFile
from bayeskrig.io.grids.archive import open_fields
from bayeskrig.io.grids.meshes import read_mesh
from bayeskrig.io.tables.covariates import covariate_file
from bayeskrig.io.tables.times import label, same_kind
from bayeskrig.options.catalogue import OPTIONS
from bayeskrig.study.domains import domain_of
from bayeskrig.study.study import Study
from bayeskrig.study.values import ConfiguredValues, read_cells
from bayeskrig.study.written import study_as_written
from blackbox import Axis, Grid, Series
from blackbox.domains.domain import Domain
from blackbox.registry import brings_its_domain, load_model

_PLACE_AND_TIME = ("x", "y", "z", "top", "bottom", "longitude", "latitude", "time", "site")
_OF_NO_CONSEQUENCE = ("timeout", "workdir", "keep")  # settings of a model


@dataclass(frozen=True)
class Configured:
    """Paths in the config are relative to its file, at `path`. Those in `flags` are not."""

    config: ConfigFile
    path: Path | None
    flags: Mapping[str, Any]
    flagged_domain: Domain | None = None

    @property
    def folder(self) -> Path:
        return Path() if self.path is None else self.path.parent

    @property
    def has_model(self) -> bool:
        return self.config.model is not None

    @cached_property
    def written(self) -> dict[str, Any]:
        """The options that are given. A flag for a mapping adds to the config's entries."""
        written = self.config.options(self.folder)
        for name in written.keys() & {"covariates", "varying"}:
            written[name] = [self._from_its_folder(entry) for entry in written[name]]
        for name, value in self.flags.items():
            written[name] = written.get(name, {}) | value if isinstance(value, dict) else value
        return written

    def _from_its_folder(self, covariate: str) -> str:
        name, path = covariate_file(covariate)
        found = path is not None and (self.folder / path).exists()
        return f"{name}={self.folder / path}" if path and found else covariate

    def study(self, filtering: bool, saved_grid: Grid | None = None) -> Study:
        try:
            return self._study(filtering, saved_grid)
        except InputError as error:
            if self.path is None:
                raise
            raise InputError(f"{self.path}: {error}") from error

    def _study(self, filtering: bool, saved_grid: Grid | None) -> Study:
        config = self.config
        table = self.folder / config.observations.path
        domain = self._domain()
        model = None
        if filtering and config.model is not None and brings_its_domain(config.model.name):
            model = load_model(
                config.model.name, domain, config.model.model_extra or {}, self.folder
            )
            domain = domain_of(model, None)
        study = study_as_written(table, self.written, domain, filtering)
        study = study.resuming(saved_grid)
        values = ConfiguredValues(self.folder, self._outline(study))
        if config.variables:
            study = study.changing(variables=values.variables(config.variables))
        if config.initial is not None:
            if config.initial.value is None and config.model is None and not config.variables:
                raise InputError("initial.value is missing. Add it.")
            study = study.changing(
                initial=(config.initial.time, values.initial(config.initial.value))
            )
        if config.model is None:
            return study
        if not filtering:
            warn("map runs no simulator, so it ignores [model]")
            return study
        outline = self._outline(study)
        settings = {
            name: _setting(value, outline, self.folder, past=name == "history")
            for name, value in (config.model.model_extra or {}).items()
        }
        parameters = {name: values.of(value) for name, value in config.model.parameters.items()}
        model = model or load_model(config.model.name, outline.domain, settings, self.folder)
        return replace(study.changing(parameters=parameters), model=model)

    def _outline(self, study: Study) -> Study:
        """One that knows the domain and the times. What a column `variable` may hold is not known
        until the model is loaded, so the rows' places and times are then read alone."""
        table = study.reader.table
        if not table.has("variable") or self.config.model is None:
            return study
        placed = table[np.flatnonzero(~table.missing("x") & ~table.missing("time"))]
        bare = placed.only(_PLACE_AND_TIME).with_columns(value=1.0 + np.arange(len(placed)))
        reader = replace(study.reader, source=bare, noise=None, quiet=True)
        outline = replace(study.changing(variables=None), reader=reader)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            _ = outline.survey, outline.domain
        return outline

    def _domain(self) -> Domain | None:
        grid = self.config.grid
        mesh = self.config.mesh
        given = [name for name in ("grid", "mesh", "cells") if getattr(self.config, name)]
        if len(given) > 1:
            raise InputError(f"there is both a [{given[0]}] and a [{given[1]}]. Keep one.")
        if self.flagged_domain is not None:
            return self.flagged_domain
        if self.config.cells is not None:
            return read_cells(self.config.cells, self.folder)
        if grid is not None:
            return Grid(**{name: Axis(**axis) for name, axis in grid.model_dump().items() if axis})
        return None if mesh is None else read_mesh(self.folder / mesh.path)

    @property
    def model_settings(self) -> dict[str, Any]:
        """Those that bear on the answer."""
        model = self.config.model
        if model is None:
            return {}
        settings = {"name": model.name, **(model.model_extra or {})}
        return {name: value for name, value in settings.items() if name not in _OF_NO_CONSEQUENCE}

    def resolved(self, study: Study) -> str:
        """The config as JSON, with the flags in their places and every default filled in."""
        config = self.config.model_dump(mode="json", exclude_none=True)
        for option in OPTIONS:
            if option.name in self.flags and option.section is not None:
                section = config[option.section] if option.section else config
                section[option.name] = self.written[option.name]
        config["filter"]["method"] = study.method.name
        if isinstance(study.domain, Grid):
            config["grid"] = {name: asdict(axis) for name, axis in study.domain.axes.items()}
        return json.dumps(config, default=str)


def _setting(value: Any, study: Study, folder: Path, past: bool = False) -> Any:
    """A model reads no file of fields itself: { path, variable } becomes a Series on its nodes.

    It must cover the run, unless it is a record of the `past`.
    """
    if isinstance(value, list):
        return [_setting(item, study, folder) for item in value]
    keys = set(value) if isinstance(value, dict) else set()
    close = difflib.get_close_matches("variable", keys - {"variable"})
    if close and keys == {"path", close[0]}:
        raise InputError(f"{close[0]!r} is not a known key. Did you mean 'variable'?")
    if keys != {"path", "variable"}:
        return value
    grid = study.domain
    name = str(value["variable"])
    axes = "xyz"[: grid.points.shape[1]]
    archive = open_fields(folder / str(value["path"]), axes, study.geography, name)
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
    times = same_kind(archive.times, study.survey.all_times, f"the times in {archive.source}")
    first = study.first_time
    last = study.times[-1]
    if not past and (times[0] > first or times[-1] < last):
        raise InputError(
            f"{archive.source} covers {label(times[0])} to {label(times[-1])}, but the run needs "
            f"{label(first)} to {label(last)}. Extend it."
        )
    return Series(study.clock(times), fields)
