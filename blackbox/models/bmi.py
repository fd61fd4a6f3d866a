"""Any model with the CSDMS Basic Model Interface."""

import contextlib
import importlib
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from blackbox.contract import Array, Parameters
from blackbox.domains.cells import active_nodes
from blackbox.domains.domain import Domain
from blackbox.errors import InputError, nearest_hint
from blackbox.models.template import placeholders, read_template, write_filled
from blackbox.script import load_script
from blackbox.variables import Variable


class Bmi:
    """`component` is "module:Class" or "file.py:Class", and `variable` is its whole state.

    That may be a list of names. Those that are not on the domain need a `Variable` that says so.

    Each run initialises a new instance, from `config` with its {{name}} placeholders filled. Any
    other parameter is set as an input variable. The instance is first run up to the start, so
    that its own forcing is in step; `autonomous` says that it has none, and skips that.
    """

    def __init__(
        self,
        domain: Domain,
        *,
        component: str,
        variable: str | Sequence[str],
        config: str | None = None,
        autonomous: bool = False,
        bounds: Mapping[str, Sequence[float]] | None = None,
        folder: Path | str = ".",
    ) -> None:
        self.domain, self.component, self.variable = domain, component, variable
        self._names = [variable] if isinstance(variable, str) else list(variable)
        if not isinstance(variable, str):
            self.variables = {name: Variable() for name in variable}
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
                    _set(model, name, parameters[name])
                yield model
            finally:
                model.finalize()

    def _state(self, field: Any) -> dict[str, Array]:
        state = dict(field) if isinstance(field, Mapping) else {self._names[0]: field}
        if state.keys() != set(self._names):
            raise InputError(
                f"the variables are {', '.join(state)}, but the setting `variable` names "
                f"{', '.join(self._names)}"
            )
        return state

    def __call__(self, field: Any, start: float, stop: float, parameters: Parameters) -> Any:
        with self._instance(parameters) as model:
            if not self.autonomous:
                _reach(model, start)
            moved = _restart(model, self._state(field), stop - start)
        return moved if isinstance(field, Mapping) else moved[self._names[0]]

    def verify(self, field: Any, start: float, stop: float, parameters: Parameters) -> None:
        """Refuse a model that does not fit the domain, or that keeps state beyond its variables."""
        state = self._state(field)
        with self._instance(parameters) as model:
            for name, values in state.items():
                self._check_variable(model, name, values.shape)
            if not self.autonomous:
                _reach(model, start)
            midway = _restart(model, state, stop - start)
            _reach(model, model.get_current_time() + stop - start)
            unbroken = {name: _get(model, name) for name in state}
        restarted = self(midway, stop, 2 * stop - start, parameters)
        names = ", ".join(map(repr, self._names))
        for name, values in unbroken.items():
            used = active_nodes(self.domain) if state[name].shape == self.domain.shape else ...
            gap = np.abs(restarted[name].ravel() - values)[used].max()
            moved = np.abs(values - midway[name].ravel())[used].max()
            if not gap <= 1e-4 * moved + 1e-6 * np.abs(values[used]).max():
                raise InputError(
                    f"{self.component} cannot be restarted from {names} alone: a run that is "
                    f"stopped and restarted differs from an unbroken one by {gap:.3g}. It has "
                    "other state, is random"
                    + ", or has forcing that varies in time."
                    * self.autonomous
                )
        first = self._names[0]
        other = self(midway | {first: 1.1 * midway[first] + 1}, stop, 2 * stop - start, parameters)
        if state[first].size > 1 and np.array_equal(other[first], restarted[first]):
            raise InputError(
                f"{self.component} cannot be restarted from {names}: setting it has no effect"
            )

    def _check_variable(self, model: Any, name: str, wanted: tuple[int, ...]) -> None:
        names = {*model.get_input_var_names(), *model.get_output_var_names()}
        try:
            shape = _get(model, name).shape  # hidden state may be there without being listed
        except Exception:
            if name in names:
                raise
            raise InputError(
                f"{self.component} has no variable {name!r}. {nearest_hint(name, names)}"
            ) from None
        if len(wanted) > 1 and "rectilinear" in model.get_grid_type(
            grid := model.get_var_grid(name)
        ):
            sizes = np.empty(model.get_grid_rank(grid), dtype=int)
            model.get_grid_shape(grid, sizes)
            shape = tuple(sizes.tolist())
        if shape not in (wanted, (np.prod(wanted, dtype=int),)):
            remedy = ". If it is not on the grid, give its Variable `points` or a `shape`."
            raise InputError(
                f"{name!r} has shape {shape}, and the grid {wanted}"
                + remedy * (len(self._names) > 1)
            )


def _restart(model: Any, state: Mapping[str, Array], duration: float) -> dict[str, Array]:
    """A single number that is no input is one that the model works out, so it is not set."""
    for name, values in state.items():
        if np.size(values) > 1 or name in model.get_input_var_names():
            _set(model, name, values)
    _reach(model, model.get_current_time() + duration)
    return {n: _get(model, n).astype(float).reshape(np.shape(own)) for n, own in state.items()}


def _set(model: Any, name: str, given: Array | float) -> None:
    size = model.get_var_nbytes(name) // model.get_var_itemsize(name)
    if np.size(given) not in (1, size):
        raise InputError(f"{name!r} takes {size} values, and not {np.size(given)}")
    values = np.broadcast_to(np.ravel(given), size).astype(model.get_var_type(name))
    try:
        model.set_value(name, values)
    except KeyError:  # hidden state is often listed as an output only
        model.get_value_ptr(name).flat = values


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
