"""The black box, as seen from a few runs: an ensemble for the state, a regression for the rest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeskrig.errors import RunError
from bayeskrig.kriging.transform import Transform
from bayeskrig.methods.adaptive.fields import Field
from bayeskrig.methods.adaptive.hyperparameters.belief import balanced_normals
from bayeskrig.methods.simulation import Simulation
from blackbox.contract import Array


@dataclass(frozen=True)
class Response:
    """f(x̄, θ) ≈ `value` + `gradient` (θ - `centre`), give or take `missed` N(0, I).

    The parameters `tried` came from N(centre, root root'), and gave the `outputs`.
    """

    centre: Array
    root: Array
    value: Array
    gradient: Array
    missed: Array
    tried: Array
    outputs: Array

    @classmethod
    def none(cls, value: Array) -> "Response":
        """That of a model with no uncertain parameter."""
        nothing, columns = np.zeros((0, 0)), np.zeros((len(value), 0))
        return cls(np.zeros(0), nothing, value, columns, columns, nothing, columns.T)

    @property
    def spread(self) -> Array:
        return np.asarray(np.linalg.norm(self.root, axis=1))

    @cached_property
    def curvature(self) -> float:
        """The variance that the regression misses, over the variance that it explains."""
        return float(np.sum(self.missed**2) / (np.sum((self.gradient @ self.root) ** 2) + 1e-300))

    @property
    def curved(self) -> bool:
        return self.curvature > 0.05

    @cached_property
    def window(self) -> Array:
        """How far each parameter may go before curvature outweighs the linear effect."""
        effects = np.linalg.norm(self.gradient, axis=0)
        explained, missed = np.sum((effects * self.spread) ** 2), np.linalg.norm(self.missed)
        if not explained or not missed:
            return np.full(len(effects), 1e3)
        reach = explained / missed / np.maximum(effects, 1e-9 * effects.max())
        return np.asarray(np.clip(reach, 1.5 * self.spread, 1e3))


@dataclass(frozen=True)
class Carried:
    """The last map, advanced with `parameters`. `plain` is its mean, advanced on its own."""

    parameters: Array
    field: Field
    plain: Array
    survivors: Array

    @classmethod
    def unmoved(cls, field: Field, parameters: Array) -> "Carried":
        return cls(parameters, field, field.mean, np.arange(field.spread.shape[1]))


def advance(
    simulation: Simulation,
    transform: Transform,
    fields: Array,
    parameters: Array,
    start: float,
    stop: float,
) -> tuple[Array, Array]:
    """Transformed fields (K, n) with standardised parameters (K, p): the survivors, and which."""
    space = simulation.parameters
    named = space.named(space.restore(parameters))
    outputs, kept = simulation.advance(transform.inverse(fields), start, stop, named)
    return transform.simulated(outputs), kept


class Runs:
    """One interval's runs. `left` is the rest of its budget, and `batch` a regression's size."""

    def __init__(
        self, simulation: Simulation, transform: Transform, field: Field, start: float, stop: float
    ) -> None:
        self._simulation, self._transform, self._field = simulation, transform, field
        self._interval, self.space = (start, stop), simulation.parameters
        self._members, self._parameters = field.spread.shape[1], len(simulation.parameters)
        self._moving = np.flatnonzero(np.abs(field.slopes).max(axis=0) > 0)
        self.carry_cost = 1 + len(self._moving) + self._members * bool(field.spread.any())
        self.left = 4 * self._members
        wanted = max(2 * self._parameters + 2, 2 * ((self._members - self._parameters - 2) // 4))
        self.batch = min(wanted, self.left - self.carry_cost)
        self.largest_batch = max(self.batch, min(self._members, self.left - self.carry_cost))

    @staticmethod
    def fewest_members(parameters: int, slopes: int) -> int:
        """To pay for one ensemble, a run for each coefficient, and the smallest regression."""
        return -(-(2 * parameters + slopes + 4) // 3)

    def _advance(self, fields: Array, parameters: Array) -> tuple[Array, Array]:
        self.left -= len(fields)
        return advance(self._simulation, self._transform, fields, parameters, *self._interval)

    def carry(self, parameters: Array) -> Carried:
        field, moving = self._field, self._moving
        departures = np.column_stack([0 * field.mean, field.slopes[:, moving], field.spread])
        starts = (field.mean[:, None] + departures[:, : self.carry_cost]).T
        outputs, kept = self._advance(starts, np.tile(parameters, (len(starts), 1)))
        members = kept > len(moving)
        mean = outputs[members].mean(axis=0) if members.any() else outputs[0]
        plain = outputs[0] if kept[0] == 0 else mean
        columns = np.zeros(departures.shape)
        columns[:, kept] = (outputs - np.where(members[:, None], mean, plain)).T
        slopes = np.zeros(field.slopes.shape)
        slopes[:, moving] = columns[:, 1 : 1 + len(moving)]
        survivors = kept[members] - 1 - len(moving) if members.any() else np.arange(self._members)
        spread = surviving(columns[:, 1 + len(moving) :], survivors)
        return Carried(parameters, Field(mean, slopes, spread), plain, survivors)

    def respond(self, centre: Array, root: Array, count: int, rng: np.random.Generator) -> Response:
        """Regress runs from the mean map on parameters drawn from N(centre, root root')."""
        z = balanced_normals(rng, count, self._parameters)
        outputs, kept = self._advance(np.tile(self._field.mean, (count, 1)), centre + z @ root.T)
        design = np.column_stack([np.ones(len(kept)), z[kept]])
        if np.linalg.matrix_rank(design) < design.shape[1]:
            raise RunError("too few runs succeeded to learn the parameters. Raise filter.members.")
        fit = np.linalg.pinv(design) @ outputs
        missed = (outputs - design @ fit).T / np.sqrt(max(len(kept) - design.shape[1], 1))
        gradient = np.linalg.solve(root.T, fit[1:]).T
        return Response(centre, root, fit[0], gradient, missed, centre + z[kept] @ root.T, outputs)


def surviving(spread: Array, survivors: Array) -> Array:
    """The ensemble with its failed members at the mean, and the others making up the variance."""
    members = spread.shape[1]
    if len(survivors) == members:
        return spread
    kept = np.zeros(spread.shape)
    kept[:, survivors] = spread[:, survivors] - spread[:, survivors].mean(axis=1, keepdims=True)
    return np.asarray(kept * np.sqrt((members - 1) / max(len(survivors) - 1, 1)))
