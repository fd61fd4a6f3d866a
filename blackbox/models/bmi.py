"""Any model with the CSDMS Basic Model Interface."""

import contextlib
import importlib
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from blackbox.contract import Array, Parameters
from blackbox.domains.domain import Domain
from blackbox.errors import InputError, nearest_hint
from blackbox.models.template import placeholders, read_template, write_filled
from blackbox.script import load_script


class Bmi:
    """`component` is "module:Class" or "file.py:Class", and `variable` is its whole state.

    Each run initialises a new instance, from `config` with its {{name}} placeholders filled. Any
    other parameter is set as an input variable. The instance is first run up to the start, so
    that its own forcing is in step; `autonomous` says that it has none, and skips that.
    """

    def __init__(
        self,
        domain: Domain,
        *,
        component: str,
        variable: str,
        config: str | None = None,
        autonomous: bool = False,
        bounds: Mapping[str, Sequence[float]] | None = None,
        folder: Path | str = ".",
    ) -> None:
        self.domain, self.component, self.variable = domain, component, variable
        self.folder, self.autonomous = Path(folder).resolve(), autonomous
        self.config = (
            None if config is None else (Path(config).name, read_template(self.folder / config))
        )
        self.required = (
            tuple(sorted(placeholders(self.config[1]) - {"folder"})) if self.config else ()
        )
        self.bounds = {name: tuple(limits) for name, limits in (bounds or {}).items()}
        self._class: Any = None
        self._load()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_class": None}

    def _load(self) -> Any:
        where, _, name = self.component.rpartition(":")
        if self._class is None and where.endswith(".py"):
            self._class = load_script(self.folder / where, name)
        elif self._class is None:
            try:
                self._class = getattr(importlib.import_module(where), name)
            except (ImportError, AttributeError, ValueError) as error:
                raise InputError(
                    f"cannot load {self.component!r} as module:Class or file.py:Class: {error}"
                ) from error
        return self._class

    @contextlib.contextmanager
    def _instance(self, parameters: Parameters) -> Iterator[Any]:
        with tempfile.TemporaryDirectory(prefix="member-") as directory:
            model, path = self._load()(), None
            if self.config is not None:
                path = Path(directory, self.config[0])
                write_filled(path, self.config[1], {**parameters, "folder": self.folder})
            model.initialize(path and str(path))
            try:
                inputs = model.get_input_var_names()
                for name in parameters.keys() - set(self.required):
                    if name not in inputs:
                        hint = nearest_hint(name, [*inputs, *self.required])
                        raise InputError(f"{name!r} is no input variable or placeholder. {hint}")
                    model.set_value(name, np.full_like(_get(model, name), parameters[name]))
                yield model
            finally:
                model.finalize()

    def __call__(self, field: Array, start: float, stop: float, parameters: Parameters) -> Array:
        with self._instance(parameters) as model:
            if not self.autonomous:
                _reach(model, start)
            return self._restart(model, field, stop - start)

    def _restart(self, model: Any, field: Array, duration: float) -> Array:
        model.set_value(self.variable, np.ravel(field).astype(model.get_var_type(self.variable)))
        _reach(model, model.get_current_time() + duration)
        return _get(model, self.variable).astype(float).reshape(self.domain.shape)

    def verify(self, field: Array, start: float, stop: float, parameters: Parameters) -> None:
        """Refuse a model that does not fit the domain, or that keeps state beyond the field."""
        with self._instance(parameters) as model:
            self._check_variable(model)
            if not self.autonomous:
                _reach(model, start)
            midway = self._restart(model, field, stop - start)
            _reach(model, model.get_current_time() + stop - start)
            unbroken = _get(model, self.variable)
        restarted = self(midway, stop, 2 * stop - start, parameters).ravel()
        gap, moved = np.abs(restarted - unbroken).max(), np.abs(unbroken - midway.ravel()).max()
        if not gap <= 1e-4 * moved + 1e-6 * np.abs(unbroken).max():
            raise InputError(
                f"{self.component} cannot be restarted from {self.variable!r} alone: a run that is "
                f"stopped and restarted differs from an unbroken one by {gap:.3g}. It has other "
                "state, is random" + ", or has forcing that varies in time." * self.autonomous
            )
        if np.array_equal(
            self(1.1 * midway + 1, stop, 2 * stop - start, parameters).ravel(), restarted
        ):
            raise InputError(
                f"{self.component} cannot be restarted from {self.variable!r}: "
                "setting it has no effect"
            )

    def _check_variable(self, model: Any) -> None:
        names = {*model.get_input_var_names(), *model.get_output_var_names()}
        if self.variable not in names:
            hint = nearest_hint(self.variable, names)
            raise InputError(f"{self.component} has no variable {self.variable!r}. {hint}")
        shape, grid = _get(model, self.variable).shape, model.get_var_grid(self.variable)
        if "rectilinear" in model.get_grid_type(grid):
            sizes = np.empty(model.get_grid_rank(grid), dtype=int)
            model.get_grid_shape(grid, sizes)
            shape = tuple(sizes.tolist())
        if shape not in (self.domain.shape, (len(self.domain.points),)):
            raise InputError(
                f"{self.variable!r} has shape {shape}, and the grid {self.domain.shape}"
            )


def _get(model: Any, name: str) -> Array:
    values = np.empty(
        model.get_var_nbytes(name) // model.get_var_itemsize(name), model.get_var_type(name)
    )
    model.get_value(name, values)
    return values


def _reach(model: Any, time: float) -> None:
    slack = 1e-6 * model.get_time_step()
    if time > model.get_current_time() + slack:
        model.update_until(time)
    if abs(model.get_current_time() - time) > slack:
        raise InputError(
            f"the model is at time {model.get_current_time():g}, and cannot stop at {time:g}. "
            "Start it earlier, or give it a time step that divides the intervals."
        )
