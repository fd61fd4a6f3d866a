"""The state that a filter carries, and what each reading measures of it.

Methods work on state vectors x of length n. Only this module knows how a vector is laid out, and
how it becomes readings: y = H x + noise.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from bayeskrig.kriging.data import Readings, Sites, extent
from bayeskrig.kriging.transform import Transform
from bayeskrig.methods.simulator.periods import Periods
from blackbox.contract import Array, Model, fixed_nodes
from blackbox.domains.cells import active_nodes, without_inactive
from blackbox.domains.domain import Domain


@dataclass(frozen=True)
class Part:
    """A variable, or a `parameter` that is a field. One with no place has `nodes` at the centre."""

    name: str
    nodes: Domain
    parameter: bool = False
    placed: bool = True


@dataclass(frozen=True)
class StateSpace:
    """The values of each part at its nodes, and after them the running means of any `periods`.

    Sites and entries name a part by its number, which is called their variable. With no parts
    `given`, there is one field on the `domain`, which has no inactive nodes. `fixed` (n,) masks the
    entries that the model imposes.
    """

    domain: Domain
    fixed: Array
    given: Sequence[Part] = ()
    periods: Periods | None = None

    @classmethod
    def of(cls, domain: Domain, model: Model | None = None) -> "StateSpace":
        fixed = fixed_nodes(model, domain.shape)[active_nodes(domain)]
        return cls(without_inactive(domain), fixed)

    @property
    def size(self) -> int:
        return len(self.fixed)

    @cached_property
    def parts(self) -> Sequence[Part]:
        return self.given or (Part("", self.domain),)

    @cached_property
    def _edges(self) -> list[int]:
        return [0, *np.cumsum([len(part.nodes.points) for part in self.parts]).tolist()]

    def rows(self, variable: int) -> slice:
        """Where the values at its nodes are."""
        return slice(self._edges[variable], self._edges[variable + 1])

    @property
    def slots(self) -> slice:
        """Where the running means are."""
        return slice(self._edges[-1], self.size)

    @cached_property
    def nodes(self) -> Sites:
        """Those of the first part."""
        return Sites.at(self.parts[0].nodes.points)

    def nodes_of(self, variable: int) -> Sites:
        entries = np.arange(self.size)[self.rows(variable)]
        sites = Sites.at(self.parts[variable].nodes.points)
        return replace(sites, variables=np.full(len(sites), variable), entries=entries)

    @cached_property
    def entries(self) -> Sites:
        """Where every entry of the state is, and what it is of."""
        sets = [self.nodes_of(variable) for variable in range(len(self.parts))]
        sets += [] if self.periods is None else [self.periods.sites]
        return Sites(
            np.vstack([own.points for own in sets]),
            np.empty((self.size, 0)),
            variables=np.concatenate([_or(own.variables, len(own), 0) for own in sets]),
            radii=np.concatenate([_or(own.radii, len(own), 0.0) for own in sets]),
        )

    @property
    def variable(self) -> Array:
        """That of each entry."""
        return _or(self.entries.variables, self.size, 0)

    @cached_property
    def constant(self) -> Array:
        """Which entries belong to a parameter."""
        return np.asarray(np.array([part.parameter for part in self.parts])[self.variable])

    def reach_of(self, sites: Sites) -> Array:
        """The root mean square radius of what each site depends on. With no place, it is the
        domain's."""
        placed = np.array([part.placed for part in self.parts])[_or(sites.variables, len(sites), 0)]
        radii = _or(sites.radii, len(sites), 0.0)
        if placed.all():
            return radii
        whole = np.sqrt(self.domain.embed(self.domain.points).var(axis=0).sum())
        return np.where(placed, radii, whole)

    @cached_property
    def at_slots(self) -> csr_array:
        """The matrix (slots, n) that reads what each running mean is the mean of."""
        if self.periods is None:
            return csr_array((0, self.size))
        return self.observe(self.periods.sites).matrix

    def observe(self, sites: Sites) -> "ObservationOperator":
        return ObservationOperator(self, sites)

    @cached_property
    def margin(self) -> Array:
        """1 on the domain's boundary, fading inwards over a twentieth of its extent."""
        points = self.domain.embed(self.domain.points)
        if not self.domain.boundary.any():
            return np.zeros(len(points))
        distance = KDTree(points[self.domain.boundary]).query(points)[0]
        return np.asarray(np.exp(-20 * distance / extent(points)))

    def contrast(self, states: Array) -> Array:
        """States (n, k) less their means, and zero on the fixed nodes."""
        free = ~self.fixed
        return np.asarray(free[:, None] * (states - states[free].mean(axis=0)))


@dataclass(frozen=True)
class ObservationOperator:
    """H, which takes a state to what would be read at m sites."""

    space: StateSpace
    sites: Sites

    @cached_property
    def matrix(self) -> csr_array:
        """H itself (m, n). A site reads its variable between the nodes around it, and takes the
        mean of that over any footprint. Or else it reads one of the state's entries."""
        sites = self.sites
        space = self.space
        plain = sites.entries is None and sites.footprints is None
        if plain and not space.given and space.periods is None:
            return space.domain.interpolation(sites.points)
        entries = _or(sites.entries, len(sites), -1)
        direct = np.flatnonzero(entries >= 0)
        shape = (len(sites), space.size)
        total = csr_array((np.ones(len(direct)), (direct, entries[direct])), shape)
        for variable, rows in sites.by_variable():
            own = np.setdiff1d(np.arange(len(sites))[rows], direct)
            if len(own):
                part = _means(space.parts[variable].nodes, sites[own]).tocoo()
                places = (own[part.coords[0]], space.rows(variable).start + part.coords[1])
                total += csr_array((part.data, places), shape)
        return total

    def __call__(self, states: Array) -> Array:
        """Readings (m,) of a state (n,), or (m, k) of states (n, k)."""
        return np.asarray(self.matrix @ states)

    @cached_property
    def freedom(self) -> Array:
        """The share (m,) of each reading that is not imposed: 0 on fixed nodes, and 1 elsewhere."""
        imposed = self(self.space.fixed.astype(float))
        share = np.where(imposed > 1 - 1e-9, 0, 1 - imposed)
        return np.where(self.space.domain.contains(self.sites.points), share, 1)


def _means(nodes: Domain, sites: Sites) -> csr_array:
    """A footprint is cut at the edge of the domain, unless all of it lies outside."""
    if sites.footprints is None:
        return nodes.interpolation(sites.points)
    count, size, dimensions = sites.footprints.shape
    points = (sites.points[:, None] + sites.footprints).reshape(-1, dimensions)
    inside = nodes.contains(points).reshape(count, size)
    inside |= ~inside.any(axis=1, keepdims=True)
    shares = (inside / inside.sum(axis=1, keepdims=True)).ravel()
    means = sparse.csr_array((shares, (np.repeat(np.arange(count), size), np.arange(len(points)))))
    return csr_array(means @ nodes.interpolation(points))


def _or(values: Array | None, count: int, default: float) -> Array:
    return np.full(count, default) if values is None else values


@dataclass(frozen=True)
class Transforms:
    """`each` part's transform, for whole states (..., n) whose entries are of that `variable`."""

    each: Sequence[Transform]
    variable: Array

    def inverse(self, states: Array) -> Array:
        return self._apply(Transform.inverse, states)

    def simulated(self, states: Array) -> Array:
        return self._apply(Transform.simulated, states)

    def _apply(self, function: Callable[[Transform, Array], Array], states: Array) -> Array:
        if len(self.each) == 1:
            return function(self.each[0], states)
        result = np.empty(states.shape)
        ends = [0, *(np.flatnonzero(np.diff(self.variable)) + 1).tolist(), len(self.variable)]
        for first, stop in itertools.pairwise(ends):
            transform = self.each[self.variable[first]]
            result[..., first:stop] = function(transform, states[..., first:stop])
        return result

    def readings(self, readings: Readings) -> list[Readings]:
        """Those of each variable that is read, on its transformed scale."""
        parts = readings.sites.by_variable()
        return [self.each[variable].readings(readings[rows].alone()) for variable, rows in parts]
