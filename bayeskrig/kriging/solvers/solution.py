"""What a solver gives. Universal kriging, the evidence and joint draws are all built on it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayeskrig.kriging.covariances.base import Covariance, Targets
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.noise import NoiseShape
from blackbox.contract import Array


@dataclass(frozen=True)
class System:
    """W on the `sites`, for each of V nuggets."""

    sites: Sites
    noise: NoiseShape
    covariance: Covariance
    range: float
    nuggets: Array

    def same_as(self, other: "System") -> bool:
        alike = (self.covariance, self.range) == (other.covariance, other.range)
        return alike and np.array_equal(self.nuggets, other.nuggets) and self.noise is other.noise


@dataclass(frozen=True, eq=False)
class Solution(ABC):
    """W⁻¹ applied to `columns` C (n, q). The work is done when it is first needed."""

    system: System
    columns: Array

    @abstractmethod
    def products(self) -> tuple[Array, Array]:
        """C'W⁻¹C (V, q, q), and log |W| - log |D| (V,)."""

    @abstractmethod
    def krige(self, targets: Targets) -> tuple[Array, Array]:
        """Simple kriging of each column, C'W⁻¹r (V, q, m), and its variance over σ² (V, m)."""

    def given(self, columns: Array) -> Self:
        """For other columns."""
        return replace(self, columns=columns)


@dataclass(frozen=True, eq=False)
class Differentiable(Solution):
    """One for a single nugget, that can tell what small changes do, and draws for itself."""

    @abstractmethod
    def nearby(
        self, system: System, columns: Array, combination: Array
    ) -> tuple[Array, Array, Array]:
        """A nearby solution's `products`, to first order, and a change to give to `effects`."""

    @abstractmethod
    def effects(self, changes: Array) -> Array:
        """For changes in columns: δW W⁻¹ C c (n, changes), with c the combination."""

    @abstractmethod
    def prior_variance(self, targets: Targets) -> Array:
        """Over σ², as the solver has it. On a coarse mesh that is not the covariance's own."""

    @abstractmethod
    def errors(self, targets: Targets, rngs: Sequence[np.random.Generator]) -> Array:
        """Joint draws (m, K) of simple kriging's error, over σ."""
