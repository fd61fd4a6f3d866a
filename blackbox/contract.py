"""What a model must offer, and what it may."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from blackbox.errors import InputError, nearest_hint

Array: TypeAlias = NDArray[Any]
Parameters: TypeAlias = Mapping[str, Any]  # numbers, and arrays for those that are fields


class Model(Protocol):
    """A simulator: any callable that carries a field from one time to a later one.

    A plain function will do. These attributes are optional:

    - ``batch(fields, start, stop, parameters)`` advances ``fields[k]`` with ``parameters[k]``
      for every k, and returns the stack.
    - ``bounds`` maps a parameter's name to its ``(lower, upper)`` limits.
    - ``parameter_names`` lists every parameter that the model takes, so that a misspelt one is
      refused before the run, and ``required`` those that must be given. ``field_names`` is a
      tuple of further ones, which make sense only as fields.
    - ``fixed`` is a boolean array, flat or of the domain's shape, true at the nodes whose values
      the model imposes, such as a Dirichlet boundary.
    - ``variables`` maps names to `Variable`s. The model then takes and returns a dict of arrays,
      and ``fixed`` is about the first of them.
    - ``domain`` is the one that it was made for. A run takes it by default, and refuses another.
    - ``verify(field, start, stop, parameters)`` is called once before a run, and raises
      `InputError` if the model cannot serve.
    - ``in_process = True`` says that it cannot crash or hang Python, and needs no worker.
    """

    def __call__(self, field: Any, start: float, stop: float, parameters: Parameters, /) -> Any:
        """Return the field at `stop`. `field` has the domain's shape and must not be changed."""


@dataclass(frozen=True)
class Timing:
    """The attribute `timing` of a model whose own files say when it runs: from 0 until its `end`.

    Its variables' initial values hold at 0, which is on the `date`, if it has one. If it
    `starts_steady`, they are only a solver's first guess, and by 0 it has settled.
    """

    end: float
    unit: str | None = None
    date: str | None = None
    starts_steady: bool = False


def bounds_of(model: Model | None, name: str) -> tuple[float, float]:
    """The limits that a model declares for a parameter; infinite where it declares none."""
    lower, upper = getattr(model, "bounds", {}).get(name, (None, None))
    return -np.inf if lower is None else float(lower), np.inf if upper is None else float(upper)


def names_taken(model: Model | None) -> list[str] | None:
    """Those of all its parameters, if it says."""
    known = getattr(model, "parameter_names", None)
    fields = getattr(model, "field_names", ())
    further = fields if isinstance(fields, tuple) else ()
    return None if known is None else [*known, *(name for name in further if isinstance(name, str))]


def check_bounds(model: Model | None, given: Collection[str]) -> None:
    """Bounds under a misspelt name would be lost."""
    bounds = getattr(model, "bounds", {})
    known = getattr(model, "parameter_names", None)
    if not isinstance(bounds, Mapping) or any(np.shape(pair) != (2,) for pair in bounds.values()):
        raise InputError(f"the model's `bounds` must be {{name: (lower, upper)}}, not {bounds!r}")
    unbounded = {name.casefold() for name in given if name not in bounds}
    for name in bounds:
        if name not in (given if known is None else known) and (
            known is not None or name.casefold() in unbounded
        ):
            hint = nearest_hint(name, given if known is None else known)
            raise InputError(f"the model has bounds for {name!r}, which is no parameter. {hint}")


def fixed_nodes(model: Model | None, shape: tuple[int, ...]) -> Array:
    """Flat mask of the nodes whose values the model imposes."""
    fixed = getattr(model, "fixed", None)
    if fixed is None:
        return np.zeros(shape, dtype=bool).ravel()
    mask = np.asarray(fixed)
    if mask.shape not in (shape, (np.prod(shape),)) or mask.dtype != bool:
        raise InputError(
            f"the model's `fixed` must be a boolean array of shape {shape}, "
            f"not {mask.dtype} of shape {mask.shape}"
        )
    return mask.ravel()
