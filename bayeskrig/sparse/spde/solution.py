"""Kriging with fields that have sparse precisions: y = A x + noise, with x ~ N(0, Q⁻¹)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from bayeskrig.kriging.covariances.base import Targets
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.noise import NoiseShape
from bayeskrig.kriging.solvers.solution import Differentiable, System
from bayeskrig.sparse.cholesky import Cholesky
from bayeskrig.sparse.dissection import Dissection
from bayeskrig.sparse.spde.layout import Discretisation, terms_of
from bayeskrig.sparse.spde.precision import Precision
from blackbox.contract import Array

_LEAST_NUGGET = 1e-9


class Design:
    """The matrix A that `read`s the layout's fields at the readings, and what follows from it."""

    def __init__(self, layout: Discretisation, sites: Sites, noise: NoiseShape) -> None:
        self.layout, self.read, self._noise = layout, layout.read(sites)[0], noise

    def weighted(self, noise: NoiseShape) -> csr_array:
        """A'D⁻¹A."""
        if noise is self._noise:
            return self._weighted
        return csr_array(self.read.T @ csr_array(self.read * (1 / noise.diagonal)[:, None]))

    @cached_property
    def _weighted(self) -> csr_array:
        return self.weighted(NoiseShape(self._noise.diagonal))

    @cached_property
    def tree(self) -> Dissection:
        return self.layout.tree(self._weighted)


def _priors(layout: Discretisation, system: System) -> list[tuple[Precision, float]]:
    """Each field's precision, and the variance that divides it."""
    terms = zip(layout.bases, terms_of(system.covariance, system.range), strict=True)
    return [(basis.precision(term, length), weight) for basis, (term, length, weight) in terms]


def _nugget(system: System) -> float:
    return float(system.nuggets[0]) + _LEAST_NUGGET


@dataclass(frozen=True, eq=False)
class Sparse(Differentiable):
    """x given the readings has the precision P = Q + A'D⁻¹A / nugget."""

    design: Design

    @cached_property
    def priors(self) -> list[tuple[Precision, float]]:
        return _priors(self.design.layout, self.system)

    @cached_property
    def factor(self) -> Cholesky:
        blocks = zip(self.priors, self.design.layout.blocks, strict=True)
        parts = [(prior.matrix, 1 / weight, block.start) for (prior, weight), block in blocks]
        parts.append((self.design.weighted(self.system.noise), 1 / _nugget(self.system), 0))
        return Cholesky(parts, self.design.tree)

    @cached_property
    def _fields(self) -> Array:
        """The mean of x for each column."""
        weights = 1 / (_nugget(self.system) * self.system.noise.diagonal)
        return self.factor.solve(self.design.read.T @ (weights[:, None] * self.columns))

    @cached_property
    def _fitted(self) -> Array:
        return np.asarray(self.design.read @ self._fields)

    def _misfit(self, system: System, columns: Array) -> Array:
        residuals = columns - self._fitted
        return np.asarray((residuals.T / system.noise.diagonal) @ residuals / _nugget(system))

    @cached_property
    def _pulls(self) -> list[Array]:
        """Q x for each field, at variance 1."""
        blocks = zip(self.priors, self.design.layout.blocks, strict=True)
        return [prior.times(self._fields[block]) for (prior, _), block in blocks]

    @cached_property
    def gram(self) -> Array:
        """As a sum of squares, which loses nothing to rounding when the nugget is small."""
        each = zip(self.priors, self.design.layout.blocks, self._pulls, strict=True)
        energy = sum(self._fields[block].T @ pull / weight for (_, weight), block, pull in each)
        return np.asarray(self._misfit(self.system, self.columns) + energy)

    def products(self) -> tuple[Array, Array]:
        log = len(self.columns) * np.log(_nugget(self.system)) + self.factor.log_determinant
        log -= sum(p.log_determinant - len(p.mass) * np.log(weight) for p, weight in self.priors)
        return self.gram[None], np.array([log])

    @cached_property
    def _traces(self) -> list[float]:
        """tr(P⁻¹Q) for each field, at variance 1; and last tr(P⁻¹A'D⁻¹A)."""
        blocks = zip(self.priors, self.design.layout.blocks, strict=True)
        traces = [prior.trace(self.factor, block.start) for (prior, _), block in blocks]
        return [*traces, self.factor.trace(self.design.weighted(self.system.noise))]

    def nearby(
        self, system: System, columns: Array, combination: Array
    ) -> tuple[Array, Array, Array]:
        """x stays where it is, since the sum of squares is least there."""
        layout, nugget, before = self.design.layout, _nugget(system), _nugget(self.system)
        gram, log = self._misfit(system, columns), self.products()[1][0]
        same = system.noise is self.system.noise
        data = self._traces[-1] if same else self.factor.trace(self.design.weighted(system.noise))
        log += len(columns) * np.log(nugget / before) + data / nugget - self._traces[-1] / before
        tugs = []
        for k, (prior, weight) in enumerate(_priors(layout, system)):
            (old, was), fields = self.priors[k], self._fields[layout.blocks[k]]
            pull = self._pulls[k] if prior is old else prior.times(fields)
            start = layout.blocks[k].start
            trace = self._traces[k] if prior is old else prior.trace(self.factor, start)
            gram = gram + fields.T @ pull / weight
            log += trace / weight - self._traces[k] / was + len(old.mass) * np.log(weight / was)
            log -= old.log_determinant_of(prior) - old.log_determinant
            tugs.append((pull / weight - self._pulls[k] / was) @ combination)
        share = nugget * system.noise.diagonal / (before * self.system.noise.diagonal) - 1
        own = share * ((self.columns - self._fitted) @ combination)
        return gram[None], np.array([log]), np.concatenate([*tugs, own])

    def effects(self, changes: Array) -> Array:
        """W changes by -A Q⁻¹ δQ Q⁻¹A' and by the noise's own part."""
        blocks = zip(self.priors, self.design.layout.blocks, strict=True)
        moved = np.vstack(
            [weight * prior.solve(changes[block]) for (prior, weight), block in blocks]
        )
        return np.asarray(changes[self.design.layout.size :] - self.design.read @ moved)

    def _rows(self, targets: Targets) -> tuple[csr_array, Array]:
        """With the variance of the fields that do not reach as far as each target."""
        layout, weights = self.design.layout, np.array([weight for _, weight in self.priors])
        if targets.weights is None:
            rows, inside = layout.read(targets.sites)
            return rows, weights @ ~inside
        each = [layout.read(targets.sites[:, k]) for k in range(len(targets.weights))]
        rows = sum(w * own for w, (own, _) in zip(targets.weights, each, strict=True))
        return csr_array(rows), (targets.weights @ [np.sqrt(weights @ ~i) for _, i in each]) ** 2

    def krige(self, targets: Targets) -> tuple[Array, Array]:
        rows, beyond = self._rows(targets)
        return (rows @ self._fields).T[None], (self.factor.variances(rows) + beyond)[None]

    def prior_variance(self, targets: Targets) -> Array:
        rows, total = self._rows(targets)
        for (prior, weight), block in zip(self.priors, self.design.layout.blocks, strict=True):
            own = rows[:, block].T.toarray(order="C")
            total = total + weight * np.einsum("nm,nm->m", own, prior.solve(own))
        return total

    def errors(self, targets: Targets, rngs: Sequence[np.random.Generator]) -> Array:
        (rows, beyond), size, parts = self._rows(targets), self.design.layout.size, []
        for start in range(0, len(rngs), 32):
            white = np.column_stack([rng.standard_normal(size) for rng in rngs[start : start + 32]])
            parts.append(rows @ self.factor.colour(white))
        far = np.sqrt(beyond)[:, None] * [rng.standard_normal() for rng in rngs]
        return np.asarray(np.hstack(parts) + far)

    def given(self, columns: Array) -> Self:
        other = super().given(columns)
        vars(other).update(priors=self.priors, factor=self.factor)
        return other
