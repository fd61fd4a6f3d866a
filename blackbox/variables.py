"""What a model's state is made of, when it is more than one field."""

from __future__ import annotations  # so that `help` shows the types as they are written

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from blackbox.contract import Array
from blackbox.domains.domain import Domain
from blackbox.errors import InputError, nearest_hint
from blackbox.models.expression import Expression


@dataclass(frozen=True, eq=False)
class RandomField:
    """An unknown field on the domain, with a Matérn prior that is taken at its word.

    It serves as a parameter, such as the log of a conductivity, or as an initial value.

    Args:
        mean: A number, or an array of the field's shape.
        sd: The same, or a prior such as `Normal(1, 0.3)`.
        range: As geoR defines it. It is a number, a prior, or a number for each axis.
        smoothness: The Matérn's smoothness. 0.5 is rough, and 2.5 very smooth.
    """

    mean: ArrayLike
    sd: Any
    _: KW_ONLY
    range: Any
    smoothness: float = 1.5

    def __post_init__(self) -> None:
        if not _all_finite(self.mean, allow_nan=np.ndim(self.mean) > 0):
            raise InputError(f"a RandomField needs a finite mean, not {self.mean!r}")
        for name in ("sd", "range", "smoothness"):
            value = getattr(self, name)
            if name != "smoothness" and hasattr(value, "ppf"):
                continue
            may_be_zero = name == "sd" and np.ndim(value) > 0
            if not _all_finite(value, may_be_zero) or np.any(
                np.less(value, 0) if may_be_zero else np.less_equal(value, 0)
            ):
                raise InputError(f"a RandomField needs a positive {name}, not {value!r}")


def _all_finite(values: Any, allow_nan: bool) -> bool:
    """An array may have NaN at a domain's inactive cells, which is checked once that is known."""
    array = np.asarray(values)
    if array.dtype.kind not in "fiu":
        return False
    return bool(allow_nan or np.isfinite(array).all())


@dataclass(frozen=True, kw_only=True, eq=False)
class Variable:
    """One part of a model's state. By default it has a value at each node of the domain.

    A model with variables takes a dict of arrays in place of the field, and returns one.

    Args:
        points: Its own places (k, dimensions), such as the midpoints of links. It has shape (k,).
        shape: For a variable with no place. `()` is one number, such as a spring's flow.
        initial: A number, an array, an expression in x, y and z, or a `RandomField` on the
            transformed scale. Readings at the first time can stand in for it.
        bounds: (lower, upper), either of which may be None. The model and the maps stay within.
        transform: "log", "sqrt" or a Box-Cox exponent: the scale on which it is corrected.
        opaque: Hand each member's own values back to it, and never correct or map them.
    """

    points: ArrayLike | None = None
    shape: tuple[int, ...] | None = None
    initial: ArrayLike | RandomField | None = None
    bounds: tuple[float | None, float | None] = (None, None)
    transform: str | float | None = None
    opaque: bool = False

    def __post_init__(self) -> None:
        if self.points is not None:
            if self.shape is not None:
                raise InputError("a Variable takes points or a shape, and not both")
            if not _all_finite(self.points, False) or np.ndim(self.points) not in (1, 2):
                raise InputError("a Variable's points must be finite, with a row for each")
            points = np.array(self.points, float)
            object.__setattr__(self, "points", points.reshape(len(points), -1))
        if self.shape is not None:
            object.__setattr__(self, "shape", np.empty(self.shape, []).shape)
        valid = isinstance(self.bounds, tuple | list) and len(self.bounds) == 2
        valid = valid and all(isinstance(bound, Real | None) for bound in self.bounds)
        if not valid or not self.limits[0] < self.limits[1]:
            raise InputError(f"a Variable's bounds must be (lower, upper), not {self.bounds!r}")
        if self.opaque and (self.transform is not None or isinstance(self.initial, RandomField)):
            raise InputError("an opaque Variable takes no transform and no RandomField")

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds, which are infinite where there are none."""
        lower, upper = self.bounds
        return -np.inf if lower is None else lower, np.inf if upper is None else upper

    def shape_on(self, domain: Domain) -> tuple[int, ...]:
        """The shape of its array. An opaque variable may take it from its initial value."""
        if self.points is not None:
            return np.shape(self.points)[:1]
        if self.shape is not None:
            return self.shape
        own = np.shape(self.initial) if self.opaque else ()  # type: ignore[arg-type]
        return own or domain.shape

    def initial_values(self, name: str, domain: Domain, time: float) -> Array:
        """In its own shape: its initial value, the mean of that, or else the nearest it can be
        to 0."""
        given = self.initial.mean if isinstance(self.initial, RandomField) else self.initial
        shape = self.shape_on(domain)
        if isinstance(given, str):
            points = np.asarray(domain.points if self.points is None else self.points)
            if not self.is_on(domain) and self.points is None:
                raise InputError(f"{name} has no place, so its initial value must be numbers")
            coordinates = dict(zip("xyz", points.T.reshape(-1, *shape), strict=False))
            given = Expression(given, [*coordinates, "t"])({**coordinates, "t": time})
        values = np.asarray(np.clip(0, *self.limits) if given is None else given)
        if values.dtype.kind not in "fiub" or values.shape not in ((), shape):
            raise InputError(
                f"the initial {name or 'field'} must be a finite number, or an array of "
                f"shape {shape}"
            )
        return np.broadcast_to(values.astype(float), shape)

    def is_on(self, domain: Domain) -> bool:
        return self.points is None and self.shape is None and self.shape_on(domain) == domain.shape


def variables_of(model: object, given: Mapping[str, Variable] | None = None) -> dict[str, Variable]:
    """The model's own, amended by whatever is set in those that are `given`.

    A model declares them by an attribute `variables` that holds `Variable`s. An attribute of that
    name that holds anything else is its own affair.
    """
    given = {} if given is None else given
    if not _holds_variables(given):
        raise InputError(f"variables must map each name to a Variable(...), not {given!r}")
    declared: Any = {}
    with suppress(Exception):
        declared = model.variables  # type: ignore[attr-defined]
    if not (_holds_variables(declared) and declared):
        return dict(given)
    for name in given.keys() - declared.keys():
        raise InputError(f"the model has no variable {name!r}. {nearest_hint(name, declared)}")
    order = declared if declared.keys() - given.keys() else given
    return {name: _amended(declared[name], given.get(name, Variable())) for name in order}


def _amended(own: Variable, given: Variable) -> Variable:
    settings = {name: getattr(given, name) for name in ("points", "shape", "initial", "transform")}
    changes = {name: value for name, value in settings.items() if value is not None}
    if tuple(given.bounds) != (None, None):
        changes["bounds"] = given.bounds
    return replace(own, opaque=own.opaque or given.opaque, **changes)


def _holds_variables(mapping: object) -> bool:
    return isinstance(mapping, Mapping) and all(
        isinstance(name, str) and isinstance(own, Variable) for name, own in mapping.items()
    )
