"""Any model, as one that takes and returns a single vector.

The vector holds the model's variables and the parameters that are unknown fields, end to end and
without their inactive cells. So workers, retries and checks need know of nothing but one array.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from blackbox.contract import Array, Model, Parameters, bounds_of
from blackbox.domains.cells import Cells
from blackbox.domains.domain import Domain
from blackbox.errors import nearest_hint
from blackbox.variables import Variable


class BadOutput(Exception):
    """A model returned something that is no state."""


def fault(output: Any, shape: tuple[int, ...], active: Array | None = None) -> str | None:
    """Why an output is no field of that shape, if it is not. Only the `active` values count."""
    if output is None:
        return "it returned None. Return the new field."
    if isinstance(output, Mapping):
        return "it returned a dict. For a state of several arrays, declare its `variables`."
    used = slice(None) if active is None else active
    array = np.asarray(output)
    if array.dtype.kind not in "fiub":
        return f"it returned {type(output).__name__} of {array.dtype}, not an array of real numbers"
    if array.shape != shape:
        hint = ". Fields are indexed (y, x)." if array.shape == shape[::-1] else ""
        return f"it returned shape {array.shape}, not {shape}{hint}"
    if np.ma.getmaskarray(output).ravel()[used].any():
        return "it returned masked values"
    lost = np.sum(~np.isfinite(array.ravel()[used]))
    return f"it returned {lost} values that are not finite" if lost else None


def is_wrong_form(reason: str) -> bool:
    """Whether a `fault` is one of the model's code, which no other member would escape."""
    return reason.startswith("it returned") and not reason.endswith(("finite", "masked values"))


@dataclass(frozen=True, eq=False)
class Slot:
    """One array of the vector: a variable, or a `parameter`. It has the `domain` if it is on it."""

    name: str
    shape: tuple[int, ...]
    domain: Domain | None = None
    parameter: bool = False

    @cached_property
    def active(self) -> Array | None:
        cells = self.domain
        return cells.active if isinstance(cells, Cells) and not cells.active.all() else None

    @property
    def size(self) -> int:
        return int(np.prod(self.shape) if self.active is None else self.active.sum())

    @cached_property
    def _sources(self) -> Array:
        """An inactive cell is given its nearest neighbour's value, which no model can object to."""
        assert isinstance(self.domain, Cells) and self.active is not None
        nearest = np.arange(len(self.active))
        nearest[~self.active] = self.domain.nearest_active(self.domain.points[~self.active])
        return np.asarray((self.active.cumsum() - 1)[nearest])

    def spread(self, values: Array) -> Array:
        """A new array of the model's shape, from the vector's part."""
        return np.array(values if self.active is None else values[self._sources]).reshape(
            self.shape
        )

    def gathered(self, array: Any) -> Array:
        """The vector's part, from an array of the model's shape or from one number."""
        values = np.broadcast_to(np.asarray(array, float), self.shape).ravel()
        return values if self.active is None else values[self.active]


@dataclass(frozen=True, eq=False)
class Packed:
    """If the slots are `named`, the model takes a dict. `known` are parameters that are arrays."""

    model: Model
    slots: Sequence[Slot]
    named: bool
    known: Mapping[str, Array] = field(default_factory=dict)

    @staticmethod
    def of(model: Model, slots: Sequence[Slot], named: bool, known: Mapping[str, Array]) -> Model:
        """A model of one plain field is left as it is."""
        if not Packed.is_needed(slots, named, known):
            return model
        return (_Batching if hasattr(model, "batch") else Packed)(model, slots, named, known)

    @staticmethod
    def is_needed(slots: Sequence[Slot], named: bool, known: Mapping[str, Array]) -> bool:
        return bool(named or known or len(slots) > 1 or slots[0].active is not None)

    @property
    def in_process(self) -> bool:
        return bool(getattr(self.model, "in_process", False))

    @property
    def bounds(self) -> Any:
        return getattr(self.model, "bounds", {})

    def split(self, vector: Array) -> list[Array]:
        return np.split(vector, np.cumsum([slot.size for slot in self.slots])[:-1])

    def arguments(self, vector: Array, parameters: Parameters) -> tuple[Any, dict[str, Any]]:
        """The state and the parameters, as the model takes them."""
        state = {}
        given = {**parameters, **{name: array.copy() for name, array in self.known.items()}}
        for slot, values in zip(self.slots, self.split(vector), strict=True):
            if slot.parameter:
                given[slot.name] = slot.spread(values.clip(*bounds_of(self.model, slot.name)))
            else:
                state[slot.name] = slot.spread(values)
        return state if self.named else state[self.slots[0].name], given

    def packed(self, output: Any, before: Array) -> Array:
        """The vector after a run. Its parameters are as they were `before`."""
        names = [slot.name for slot in self.slots if not slot.parameter]
        if not self.named:
            output = {names[0]: output}
        elif not isinstance(output, Mapping):
            raise BadOutput(
                f"it returned {type(output).__name__}, not a dict of {', '.join(names)}"
            )
        parts = self.split(before)
        for k, slot in enumerate(self.slots):
            if slot.parameter:
                continue
            if slot.name not in output:
                hint = nearest_hint(slot.name, map(str, output)).replace("Choose from", "It has")
                raise BadOutput(f"it returned no {slot.name!r}. {hint}")
            values = output[slot.name]
            if slot.size == 1 and np.size(values) == 1 and values is not None:
                values = np.reshape(values, slot.shape)
            if reason := fault(values, slot.shape, slot.active):
                which = f"it returned {slot.name!r} as" if self.named else "it returned"
                raise BadOutput(reason.replace("it returned", which, 1))
            parts[k] = slot.gathered(values)
        return np.concatenate(parts)

    def __call__(self, vector: Array, start: float, stop: float, parameters: Parameters) -> Array:
        state, given = self.arguments(vector, parameters)
        return self.packed(self.model(state, start, stop, given), vector)

    def verify(self, vector: Array, start: float, stop: float, parameters: Parameters) -> None:
        own = getattr(self.model, "verify", None)
        if callable(own):
            state, given = self.arguments(vector, parameters)
            own(state, start, stop, given)


class _Batching(Packed):
    """A batch of variables is a dict of stacks."""

    def batch(
        self, vectors: Array, start: float, stop: float, parameters: Sequence[Parameters]
    ) -> Array:
        states, given = zip(*map(self.arguments, vectors, parameters), strict=True)
        model: Any = self.model
        if self.named:
            stacks = {name: np.array([state[name] for state in states]) for name in states[0]}
            moved = model.batch(stacks, start, stop, list(given))
            outputs = [{name: own[k] for name, own in moved.items()} for k in range(len(vectors))]
        else:
            outputs = list(model.batch(np.array(states), start, stop, list(given)))
        return np.array([self.packed(*pair) for pair in zip(outputs, vectors, strict=True)])


def slots_of(
    variables: Mapping[str, Variable], fields: Sequence[str], domain: Domain
) -> tuple[Slot, ...]:
    """The variables that are corrected, then the `fields`, and last the opaque variables."""
    own = [
        Slot(name, variable.shape_on(domain), domain if variable.is_on(domain) else None)
        for name, variable in variables.items()
    ]
    opaque = [slot for slot in own if variables[slot.name].opaque]
    corrected = [slot for slot in own if slot not in opaque] or [Slot("", domain.shape, domain)]
    return (*corrected, *(Slot(name, domain.shape, domain, True) for name in fields), *opaque)
