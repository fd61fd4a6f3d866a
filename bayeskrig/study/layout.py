"""How a study's variables and fields lie in the state vector, and what they are at the start."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayeskrig.errors import InputError, warn
from bayeskrig.io.tables.variables import middle_of
from bayeskrig.kriging.transform import Transform
from bayeskrig.methods.simulator.random_fields import FieldPrior
from bayeskrig.methods.simulator.state_space import Part, StateSpace
from bayeskrig.study.study import Study
from blackbox.contract import Array
from blackbox.domains.cells import Cells
from blackbox.models.packing import Slot, slots_of
from blackbox.variables import RandomField, Variable


@dataclass(frozen=True)
class StateLayout:
    study: Study

    @cached_property
    def slots(self) -> tuple[Slot, ...]:
        """What the runner is handed: the state's parts, and then the opaque variables."""
        state = self.study.state
        return slots_of(state.declared, list(state.fields), self.study.domain)

    @cached_property
    def space(self) -> StateSpace:
        study = self.study
        plain = StateSpace.of(study.domain, study.model if self.slots[0].domain else None)
        quantities = study.state.quantities
        if len(quantities) == 1 and self.slots[0].domain:
            return plain
        parts = []
        for quantity, slot in zip(quantities, self.slots, strict=False):
            nodes = plain.domain if slot.domain else Cells(self._points(slot, plain), 1.0)
            parts.append(Part(slot.name, nodes, quantity.constant, quantity.placed))
        fixed = np.zeros(sum(len(part.nodes.points) for part in parts), bool)
        if self.slots[0].domain:
            fixed[: plain.size] = plain.fixed
        return StateSpace(plain.domain, fixed, parts)

    def _points(self, slot: Slot, plain: StateSpace) -> Array:
        given = self.study.state.variables[slot.name].points
        nodes = plain.domain.points
        points = np.tile(middle_of(nodes), (slot.size, 1)) if given is None else np.asarray(given)
        if points.shape[1] != nodes.shape[1]:
            raise InputError(
                f"the points of {slot.name} have {points.shape[1]} coordinate(s), and the domain "
                f"has {nodes.shape[1]}"
            )
        return points

    def _variable(self, slot: Slot) -> Variable:
        """A field is like a variable whose initial value is its prior."""
        state = self.study.state
        return (
            Variable(initial=state.fields[slot.name])
            if slot.parameter
            else state.variables[slot.name]
        )

    def _values(self, slot: Slot, variable: Variable) -> Array:
        time = float(self.study.clock(self.study.first_time))
        values = slot.gathered(variable.initial_values(slot.name, self.study.domain, time))
        if not np.isfinite(values).all():
            raise InputError(
                f"the initial {slot.name or 'field'} must be a finite number, or an array of shape "
                f"{slot.shape}"
            )
        return values

    @cached_property
    def priors(self) -> dict[int, FieldPrior]:
        priors = {}
        for number, (part, slot) in enumerate(zip(self.space.parts, self.slots, strict=False)):
            variable = self._variable(slot)
            given = variable.initial
            if isinstance(given, RandomField):
                name = slot.name or "the initial field"
                sd = None if hasattr(given.sd, "ppf") else self._sd(name, slot, given.sd)
                points = self.space.domain.embed(part.nodes.points)
                priors[number] = FieldPrior(name, given, points, self._values(slot, variable), sd)
        return priors

    def _sd(self, name: str, slot: Slot, given: Any) -> Array:
        if np.shape(given) not in ((), slot.shape) or not np.isfinite(slot.gathered(given)).all():
            raise InputError(
                f"the sd of {name} must be a number, or finite and of shape {slot.shape}"
            )
        return slot.gathered(given)

    @cached_property
    def guess(self) -> Array:
        """Every slot's initial values, in the original units."""
        parts = [self._values(slot, self._variable(slot)) for slot in self.slots]
        for number in self.priors:
            parts[number] = self.study.state.quantities[number].transform.inverse(parts[number])
        return np.concatenate(parts)

    @cached_property
    def transforms(self) -> list[Transform]:
        """One for each part. Its first readings set its floor, or else its initial values do."""
        transforms = []
        for number, quantity in enumerate(self.study.state.quantities):
            own = self.study.used_survey.of_variable(number)
            if len(own.times):
                values = own.at(own.times[0]).readings.values
            else:
                values = self.guess[self.space.rows(number)]
                values = np.append(values, (quantity.transform.bounds or [0])[0])
            transform = quantity.transform.suited_to(values)
            if (transform.exponent is not None and transform.exponent <= 0) and not transform.floor:
                raise InputError(
                    f"{quantity.name} is never read, and its transform cannot take 0. Give it a "
                    "positive lower bound: the least value that would matter."
                )
            transforms.append(transform)
        return transforms

    def is_guessed(self, name: str) -> bool:
        """Whether a variable starts from fixed values. A single number is taken to be an output."""
        study = self.study
        variable = study.state.variables[name]
        if isinstance(variable.initial, RandomField) or variable.shape == () or study.runs_whole:
            return False
        if study.initial_time is not None:
            return True
        first = study.used_survey.at(study.used_survey.times[0]).readings.sites
        return all(self.slots[number].name != name for number, _ in first.by_variable())

    def warn_of_missing_initials(self) -> None:
        for name, variable in self.study.state.variables.items():
            if variable.initial is None and self.is_guessed(name):
                start = float(np.clip(0, *variable.limits))
                warn(f"{name or 'the field'} has no initial value, so it starts at {start:g}")
