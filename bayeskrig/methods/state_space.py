"""The state that a filter carries, and what each reading measures of it.

Methods work on state vectors x of length n. Only this module knows how a vector is laid out as the
model's fields, and how it becomes readings: y = H x + noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from bayeskrig.kriging.data import Sites, extent
from blackbox.contract import Array, Model, fixed_nodes
from blackbox.domains.domain import Domain


@dataclass(frozen=True)
class StateSpace:
    """One value at each node of a domain. `fixed` (n,) masks those that the model imposes."""

    domain: Domain
    fixed: Array

    @classmethod
    def of(cls, domain: Domain, model: Model | None = None) -> "StateSpace":
        return cls(domain, fixed_nodes(model, domain.shape))

    @property
    def size(self) -> int:
        return len(self.fixed)

    @cached_property
    def nodes(self) -> Sites:
        """Where each entry of the state is."""
        return Sites.at(self.domain.points)

    def pack(self, fields: Array) -> Array:
        """State vectors (K, n), from K fields as the model has them."""
        return fields.reshape(len(fields), self.size)

    def unpack(self, states: Array) -> Array:
        """K fields as the model takes them, from state vectors (K, n)."""
        return states.reshape(len(states), *self.domain.shape)

    def vector(self, field: Array) -> Array:
        """The state (n,) of one field, or of one number that holds everywhere."""
        return np.asarray(self.pack(np.broadcast_to(field, (1, *self.domain.shape)))[0])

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
        """H itself (m, n). A site reads the field at its point, between the nodes around it."""
        return self.space.domain.interpolation(self.sites.points)

    def __call__(self, states: Array) -> Array:
        """Readings (m,) of a state (n,), or (m, k) of states (n, k)."""
        return np.asarray(self.matrix @ states)

    @cached_property
    def freedom(self) -> Array:
        """The share (m,) of each reading that is not imposed: 0 on fixed nodes, and 1 elsewhere."""
        imposed = self(self.space.fixed.astype(float))
        share = np.where(imposed > 1 - 1e-9, 0, 1 - imposed)
        return np.where(self.space.domain.contains(self.sites.points), share, 1)
