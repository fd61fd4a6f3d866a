"""What a study's model carries from one time to the next: its variables, and its unknown fields."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from bayeskrig.errors import InputError
from bayeskrig.io.tables.variables import Quantity
from bayeskrig.kriging.quantities import NAMES, transform_for
from bayeskrig.kriging.transform import Transform
from bayeskrig.options.study import Options
from blackbox.errors import nearest_hint
from blackbox.variables import RandomField, Variable, variables_of

_COORDINATES = ("x", "y", "z", "time")


@dataclass(frozen=True)
class ModelState:
    """`declared` is empty for a model of one field."""

    declared: Mapping[str, Variable]
    options: Options

    @classmethod
    def of(cls, model: object, options: Options) -> "ModelState":
        state = cls(variables_of(model, options.variables), options)
        for name in (*state.declared, *state.fields):
            if (
                name in _COORDINATES
                or "/" in name
                or name.strip() != name
                or name in ("", ".", "..")
            ):
                raise InputError(
                    f"{name!r} cannot name a variable or a field. Choose another name."
                )
        for name in state.declared.keys() & (options.parameters or {}).keys():
            raise InputError(f"{name!r} is both a variable and a parameter. Rename one.")
        for name, first in list(state.declared.items())[:1]:
            if first.opaque or first.shape is not None:
                raise InputError(
                    f"the first variable is the one that is mapped, so {name!r} must have a place "
                    "and not be opaque. Put another first."
                )
        return state

    @cached_property
    def fields(self) -> dict[str, RandomField]:
        parameters = sorted((self.options.parameters or {}).items())
        return {name: prior for name, prior in parameters if isinstance(prior, RandomField)}

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """With the values of the option `initial`. The one field of a plain model has no name."""
        variables = dict(self.declared or {"": Variable()})
        initial = self.options.initial
        given: Any = initial[1] if isinstance(initial, tuple | list) and len(initial) == 2 else {}
        if not isinstance(given, Mapping):
            given = {next(iter(variables)): given}
        for name, value in given.items():
            if name not in variables:
                hint = nearest_hint(str(name), self.declared)
                raise InputError(f"initial names {name!r}, which is no variable. {hint}")
            if value is not None:
                variables[name] = replace(variables[name], initial=value)
        return variables

    @property
    def random(self) -> bool:
        """Whether a parameter or an initial value is a random field."""
        initials = (variable.initial for variable in self.variables.values())
        return bool(self.fields) or any(isinstance(own, RandomField) for own in initials)

    @cached_property
    def quantities(self) -> tuple[Quantity, ...]:
        """All that is corrected and mapped, in the order of the state."""
        corrected = [(name, own) for name, own in self.variables.items() if not own.opaque]
        variables = (
            Quantity(
                name=name,
                transform=self._transform(name, own, first=not number),
                placed=own.shape is None,
                single=own.shape is None or all(size == 1 for size in own.shape),
            )
            for number, (name, own) in enumerate(corrected)
        )
        return (*variables, *(Quantity(name, Transform(), constant=True) for name in self.fields))

    def _transform(self, name: str, variable: Variable, first: bool) -> Transform:
        own = Transform.named(variable.transform)
        if own.inferred:
            raise InputError(f"the transform of {name} cannot be inferred. Name one.")
        options = self.options
        if first and (options.transform in NAMES or options.given & {"lower_bound", "upper_bound"}):
            return transform_for(options.transform, options.lower_bound, options.upper_bound)
        if first and self.options.transform is not None:
            if variable.transform is not None and own != Transform.named(self.options.transform):
                raise InputError(
                    f"the transform is {self.options.transform!r}, but that of the first "
                    f"variable, {name}, is {variable.transform!r}. Keep one."
                )
            own = Transform.named(self.options.transform)
        bounded = any(bound is not None for bound in variable.bounds)
        return replace(own, bounds=variable.limits) if bounded else own
