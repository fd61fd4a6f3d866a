"""What a solver gives. Universal kriging, the evidence and joint draws are all built on it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.kernel import Covariance, Targets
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
