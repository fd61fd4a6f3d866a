"""The posterior density of all that cannot be integrated out, as a function of one vector."""

import copy
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from bayeskrig.errors import InputError, RunError
from bayeskrig.kriging.boxcox import EXPONENTS
from bayeskrig.kriging.covariances.base import Covariance, Pairs
from bayeskrig.kriging.inference.cells import Slice
from bayeskrig.kriging.inference.censoring import StandIns, stand_ins
from bayeskrig.kriging.inference.regression import Regression
from bayeskrig.kriging.priors import InverseGamma, ScaledInverseChiSquared, default_range
from bayeskrig.kriging.problem import Problem
from bayeskrig.kriging.solvers.choice import Solvers
from bayeskrig.kriging.solvers.solution import System
from bayeskrig.kriging.unknowns import Take
from blackbox.contract import Array

EDGE = 16.0  # no entry of the vector goes further. Most are logs, about their prior's centre
_MOST_STACKED = 500_000  # entries of covariance matrices


@dataclass(frozen=True)
class Cell:
    """One value for each parameter. `found` has those that are inferred, by name."""

    covariance: Covariance
    range: float
    nugget: float
    exponent: float | None
    found: dict[str, float]
    log_prior: float
    variance: float | None = None
    stand_ins: StandIns | None = None


class _About(InverseGamma):
    """Searched about scale / shape, since a vague one has its median far from any reading."""

    def median(self) -> float:
        return self.scale / self.shape


class Landscape:
    """The drift and the variance stay integrated out; but with non-detects, the variance cannot.

    Their stand-ins are then made for each cell, unless one set is `held` for all.
    """

    def __init__(self, problem: Problem, covariance: Covariance) -> None:
        self.problem, self.covariance = problem, covariance
        self.censored, self._pairs = (
            bool(problem.readings.below.any()),
            Pairs(problem.sites, problem.sites),
        )
        self.held: StandIns | None = None
        if problem.model.prior.range is None and not problem.extent:
            raise InputError("kriging needs readings from at least two places, or a range prior")
        take = Take((), problem.scales)
        self.solvers = self._solvers(self._cell(take))
        self.size, self.stepped, self.index = take.count, take.stepped, take.index
        self.names = take.names

    def _solvers(self, cell: Cell) -> Solvers:
        p = self.problem
        if p.model.solvers is not None:
            return p.model.solvers(p.sites, p.noise_shape, cell.covariance, cell.range)
        return Solvers(p.sites, p.noise_shape, cell.covariance, cell.range, p.model.neighbours)

    def settle(self, vector: Array) -> None:
        """Choose neighbours afresh, to suit these parameters."""
        if self.solvers.vecchia:
            self.solvers = self._solvers(self.cell(vector))

    def cell(self, vector: Array) -> Cell:
        return self._cell(Take(vector, self.problem.scales))

    def _cell(self, take: Take) -> Cell:
        problem, covariance = self.problem, self.covariance.filled(take)
        usual = default_range(take.scales.extent, covariance.reach)
        length = take("range", problem.model.prior.range, usual)
        if problem.model.reach:
            length = take.keep("range", length * problem.model.reach / covariance.reach)
        nugget = take("nugget", None, problem.nugget)
        exponent = take("exponent", None, EXPONENTS) if problem.warp else None
        variance, belief = None, problem.variance
        if self.censored and problem.noise is not None:
            variance = problem.noise / nugget
        elif self.censored and isinstance(belief, ScaledInverseChiSquared):
            half = (belief.df or 1e-2) / 2
            variance = take("variance", None, _About(half, half * (belief.scale or problem.scale)))
        elif self.censored and isinstance(belief, int | float):
            variance = belief
        return Cell(covariance, length, nugget, exponent, take.found, take.log_prior, variance)

    def stand_ins(self, cell: Cell) -> StandIns:
        """For the non-detects, under these parameters."""
        return self._stand_ins_of_each([cell])[0]

    def _stand_ins_of_each(self, cells: Sequence[Cell]) -> list[StandIns]:
        p, below = self.problem, self.problem.readings.below
        # If nothing is detected, a flat prior would let the level fall for ever.
        drift = (10 * len(below) if p.coefficients.flat else 1) * p.x @ p.x.T
        covariances = np.empty((len(cells), *drift.shape))
        for cell, covariance in zip(cells, covariances, strict=True):
            assert cell.variance is not None
            covariance[:] = cell.covariance.at(self._pairs, cell.range)
            covariance += p.noise_shape.covariance(np.arange(len(below)), cell.nugget + 1e-9)
            covariance += drift
            covariance *= cell.variance
        found = stand_ins(p.base, covariances, p.readings.values, below)
        return list(map(StandIns, found.values, found.variance, found.log_factor))

    def _problem(self, cell: Cell) -> tuple[Problem, float]:
        """With the log of the factor that turns any stand-ins' density into a probability."""
        if (factors := cell.covariance.noise_factors(self.problem.sites)) is not None:
            other, shape = copy.copy(self.problem), self.problem.noise_shape
            other.noise_shape = replace(shape, diagonal=shape.diagonal * factors)
            return other, 0.0
        if cell.variance is None:
            return self.problem.warped(cell.exponent), 0.0
        own = cell.stand_ins or self.held or self.stand_ins(cell)
        return self.problem.standing_in(own, cell.variance), own.log_factor

    def system(self, cell: Cell) -> tuple[Problem, System]:
        return self._system(cell)[:2]

    def _system(self, cell: Cell) -> tuple[Problem, System, float]:
        (p, log_factor), nuggets = self._problem(cell), np.array([cell.nugget])
        return p, System(p.sites, p.noise_shape, cell.covariance, cell.range, nuggets), log_factor

    def regression(self, cell: Cell) -> tuple[Problem, Regression, float]:
        """The last is the log factor of any stand-ins."""
        problem, system, log_factor = self._system(cell)
        products = self.solvers.for_search(system, problem.columns).products()
        return problem, Regression.of(*products, problem.coefficients.flat), log_factor

    @staticmethod
    def height(cell: Cell, problem: Problem, fit: Regression) -> float:
        log = problem.log_evidence(fit, np.array([cell.nugget]))[0]
        return float(log + problem.log_constant + cell.log_prior)

    def __call__(self, vector: Array) -> float:
        """log p(readings, vector)."""
        if np.abs(vector).max(initial=0) > EDGE:
            return -np.inf
        return self._at(self.cell(vector))

    def at_each(self, vectors: Array) -> Array:
        """The same at several. With few readings, their stand-ins are made together."""
        logs = np.full(len(vectors), -np.inf)
        inside = np.flatnonzero(np.abs(vectors).max(axis=1, initial=0) <= EDGE)
        cells = [self.cell(vector) for vector in vectors[inside]]
        is_small = 0 < len(cells) * len(self.problem.y) ** 2 <= _MOST_STACKED
        if self.censored and self.held is None and is_small:
            with suppress(np.linalg.LinAlgError):  # each is then tried alone
                found = zip(cells, self._stand_ins_of_each(cells), strict=True)
                cells = [replace(cell, stand_ins=own) for cell, own in found]
        logs[inside] = [self._at(cell) for cell in cells]
        return logs

    def _at(self, cell: Cell) -> float:
        try:
            problem, fit, log_factor = self.regression(cell)
        except (RunError, np.linalg.LinAlgError):
            return -np.inf
        log = self.height(cell, problem, fit) + log_factor
        return log if np.isfinite(log) else -np.inf

    def slice(self, cell: Cell, weight: float = 1.0) -> Slice:
        problem, nuggets = self._problem(cell)[0], np.array([cell.nugget])
        return Slice(
            problem, self.solvers, cell.covariance, cell.range, nuggets, np.array([weight])
        )
