"""A BMI model as a black box: restarted from a state, or run whole."""

import contextlib
import copy
import importlib
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from blackbox.contract import Array, Parameters
from blackbox.domains.cells import active_nodes
from blackbox.domains.domain import Domain
from blackbox.errors import InputError, ModelDoubt, nearest_hint
from blackbox.models.bmi.access import (
    get_values,
    layout_of,
    lifetime,
    order_of,
    reach,
    seconds_in_unit,
    set_values,
    size_of,
)
from blackbox.models.template import placeholders, read_template, write_filled
from blackbox.models.whole_run import WholeRun
from blackbox.script import load_script
from blackbox.variables import Variable

_NO_DATA = 1e19  # and beyond, as models mark their inactive cells


class Bmi:
    """`component` is "module:Class" or "file.py:Class", and `variable` is its whole state.

    That may be a list of names. Those that are not on the domain need a `Variable` that says so.

    Each run initialises a new instance, from `config` with its {{name}} placeholders filled. Any
    other parameter is set as an input variable. The instance is first run up to the start, so
    that its own forcing is in step; `autonomous` says that it has none, and skips that.

    With `whole_run`, nothing is set but the parameters, and the model keeps its own state.
    """

    def __init__(
        self,
        domain: Domain,
        *,
        component: str,
        variable: str | Sequence[str],
        config: str | None = None,
        autonomous: bool = False,
        whole_run: bool = False,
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
        self._whole = whole_run
        self._seconds: int | None = None
        self._class: Any = None
        self._load()

    @property
    def whole_run(self) -> WholeRun | None:
        return WholeRun(self._through) if self._whole else None

    def counting_in(self, seconds: int) -> "Bmi":
        """The same model, for times whose unit is so many seconds, whatever its own is."""
        converting = copy.copy(self)
        converting._seconds = seconds
        return converting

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
            model = self._initialised(Path(directory), parameters)
            try:
                inputs = model.get_input_var_names()
                for name in parameters.keys() - set(self.required):
                    if name not in inputs:
                        hint = nearest_hint(name, [*inputs, *self.required])
                        raise InputError(f"{name!r} is no input variable or placeholder. {hint}")
                    self._set(model, name, parameters[name])
                yield model
            finally:
                model.finalize()

    def _initialised(self, directory: Path, parameters: Parameters) -> Any:
        model = self._load()()
        if self.config is not None:
            path = directory / self.config[0]
            write_filled(path, self.config[1], {**parameters, "folder": self.folder})
            model.initialize(str(path))
            return model
        try:
            model.initialize(None)
        except Exception:  # the specification has a string here, which may be empty
            model = self._load()()
            model.initialize("")
        return model

    def _pace(self, model: Any) -> float:
        """The model's own time, in one unit of ours.

        Some report seconds whatever they count in. A model that would then end within one of our
        units is taken to count in ours.
        """
        own = seconds_in_unit(model)
        pace = self._seconds / own if self._seconds and own else 1.0
        return 1.0 if pace > 1 and lifetime(model) < pace else pace

    def _doubt_its_unit(self, model: Any) -> None:
        if self._seconds and seconds_in_unit(model) not in (None, self._seconds):
            outcome = "Times are converted to that, and its parameters must be in that unit too."
            if self._pace(model) == 1:
                outcome = "It would end too soon in that, so times reach it unconverted."
            warnings.warn(
                f"{self.component} counts its time in {model.get_time_units()!r}, which is not "
                f"the time_unit. {outcome}",
                ModelDoubt,
                stacklevel=2,
            )

    def _order(self, model: Any, name: str) -> Array | slice:
        """Which of the domain's nodes each of a variable's values is at."""
        if size_of(model, name) != len(self.domain.points):
            return slice(None)
        shape, places = layout_of(model, name)
        if places is None or _squeezed(shape) != _squeezed(self.domain.shape):
            return slice(None)
        order = order_of(places, self.domain.shape, self.domain.points)
        return slice(None) if order is None else order

    def _set(self, model: Any, name: str, values: Any) -> None:
        flat = np.ravel(values)
        set_values(model, name, flat[self._order(model, name)] if flat.size > 1 else flat)

    def _get(self, model: Any, name: str) -> Array:
        values = np.empty(size_of(model, name))
        values[self._order(model, name)] = get_values(model, name)
        return values

    def _restart(self, model: Any, state: Mapping[str, Array], duration: float) -> dict[str, Array]:
        """A single number that is no input is one that the model works out, so it is not set."""
        for name, values in state.items():
            if np.size(values) > 1 or name in model.get_input_var_names():
                self._set(model, name, values)
        reach(model, model.get_current_time() + duration * self._pace(model))
        return {name: self._get(model, name).reshape(np.shape(own)) for name, own in state.items()}

    def _through(self, times: Array, parameters: Parameters) -> Any:
        found: dict[str, list[Array]] = {name: [] for name in self._names}
        with self._instance(parameters) as model:
            for time in times.tolist():
                reach(model, time * self._pace(model))
                for name, fields in found.items():
                    values = self._get(model, name)
                    on_domain = len(values) == len(self.domain.points)
                    fields.append(values.reshape(self.domain.shape) if on_domain else values)
        return found[self.variable] if isinstance(self.variable, str) else found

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
                reach(model, start * self._pace(model))
            moved = self._restart(model, self._state(field), stop - start)
        return moved if isinstance(field, Mapping) else moved[self._names[0]]

    def verify(self, field: Any, start: float, stop: float, parameters: Parameters) -> None:
        """Refuse a model that does not fit the domain, or that keeps state beyond its variables."""
        state = self._state(field)
        with self._instance(parameters) as model:
            for name, values in state.items():
                self._check_variable(model, name, values.shape)
            if not self.autonomous:
                reach(model, start * self._pace(model))
            midway = self._restart(model, state, stop - start)
            reach(model, model.get_current_time() + (stop - start) * self._pace(model))
            self._doubt_its_unit(model)
            unbroken = {name: self._get(model, name) for name in state}
        restarted = self(midway, stop, 2 * stop - start, parameters)
        names = ", ".join(map(repr, self._names))
        for name, values in unbroken.items():
            used = active_nodes(self.domain) if state[name].shape == self.domain.shape else True
            used = used & (np.abs(values) < _NO_DATA)
            gaps = np.abs(restarted[name].ravel() - values)[used]
            moved = np.abs(values - midway[name].ravel())[used].max(initial=0)
            # Each cell has its own rounding, or one that holds -9999 would excuse all the others.
            sizes = np.abs(values[used])
            gap = gaps.max(initial=0)
            if not (gaps <= 1e-4 * moved + 1e-6 * (sizes + np.median(sizes))).all():
                raise InputError(
                    f"{self.component} cannot be restarted from {names} alone: a run that is "
                    f"stopped and restarted differs from an unbroken one by {gap:.3g}. It has "
                    "other state, is random"
                    + (", or has forcing that varies in time" if self.autonomous else "")
                    + ". List that state in `variable`, or set `whole_run`."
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
            get_values(model, name)  # hidden state may be there without being listed
        except Exception:
            if name in names:
                raise
            raise InputError(
                f"{self.component} has no variable {name!r}. {nearest_hint(name, names)}"
            ) from None
        shape, places = layout_of(model, name)
        flat = len(wanted) < 2 or len(shape) < 2
        if np.prod(shape) != np.prod(wanted) or not (flat or _squeezed(shape) == _squeezed(wanted)):
            remedy = ". If it is not on the grid, give its Variable `points` or a `shape`."
            raise InputError(
                f"{name!r} has shape {shape}, and the grid {wanted}"
                + remedy * (len(self._names) > 1)
            )
        if places is not None and wanted == self.domain.shape:
            self._compare_places(name, places, self.domain.points[self._order(model, name)])

    def _compare_places(self, name: str, theirs: Array, ours: Array) -> None:
        """The two may rightly differ, as when the model has local coordinates. So it only warns."""
        count = min(theirs.shape[1], ours.shape[1])
        theirs = theirs[:, :count]
        ours = ours[:, :count]
        cell = np.ptp(ours, axis=0).max() / len(ours) ** (1 / count)
        if np.abs(theirs - ours).max() > 0.01 * cell:
            ends = [f"{own[0].tolist()} to {own[-1].tolist()}" for own in (theirs, ours)]
            warnings.warn(
                f"{self.component} has {name!r} from {ends[0]}, but the domain runs from "
                f"{ends[1]}. Check the origin, the spacing and the order of the nodes.",
                ModelDoubt,
                stacklevel=2,
            )


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(count for count in shape if count > 1)
