"""Universal kriging for given parameters, on any solver."""

import numpy as np

from bayeskrig.kriging.covariances.base import Covariance, Targets
from bayeskrig.kriging.inference.regression import Regression
from bayeskrig.kriging.problem import Problem
from bayeskrig.kriging.solvers.choice import Solvers
from bayeskrig.kriging.solvers.local import Local
from bayeskrig.kriging.solvers.solution import System
from blackbox.contract import Array


class Slice:
    """The V cells of the posterior that differ in the nugget alone, and share one factorisation."""

    def __init__(
        self,
        problem: Problem,
        solvers: Solvers,
        covariance: Covariance,
        range: float,
        nuggets: Array,
        weights: Array,
    ) -> None:
        self.problem, self.covariance, self.range = problem, covariance, range
        self.nuggets, self.weights = nuggets, weights
        system = System(problem.sites, problem.noise_shape, covariance, range, nuggets)
        self.solution = solvers.for_maps(system, problem.columns, weights)
        self.fit = Regression.of(*self.solution.products(), problem.coefficients.flat)
        self.scale = problem.variance_scale(self.fit, nuggets)

    def predict(self, targets: Targets, x0: Array) -> tuple[Array, Array]:
        """Centre x0'ẽ + r'W⁻¹(y - Xẽ) and squared scale S̃²(r0 - r'W⁻¹r + u'Ṽu), each (V, m)."""
        if self.problem.model.neighbours and self.problem.coefficients.flat:
            centre, share = self._with_local_drift(targets, x0)
        else:
            estimates, share = self.solution.krige(targets)
            u = x0.T - estimates[:, :-1]
            centre = estimates[:, -1] + (self.fit.mean * u).sum(axis=1)
            share = share + (u * (self.fit.covariance @ u)).sum(axis=1)
        return centre, self.scale[:, None] * np.maximum(share, 0)

    def _with_local_drift(self, targets: Targets, x0: Array) -> tuple[Array, Array]:
        """Each neighbourhood estimates the drift. What it cannot tell comes from all readings."""
        assert isinstance(self.solution, Local)
        centre, share = np.empty(len(targets)), targets.variance(self.covariance, self.range).copy()
        overall, terms = self.fit.mean[0, :, 0], x0.shape[1]
        for rows, products in self.solution.systems(targets):
            xx, xy, xr = np.split(products[:, :terms], [terms, terms + 1], axis=2)
            inverse = _inverse_of_what_is_told(xx)
            u, drift = x0[rows, :, None] - xr, overall[:, None]
            drift = drift + inverse @ (xy - xx @ drift)
            untold = u - inverse @ (xx @ u)
            centre[rows] = products[:, terms, -1] + (u * drift).sum(axis=(1, 2))
            extra = u * (inverse @ u) + untold * (self.fit.covariance[0] @ untold)
            share[rows] += extra.sum(axis=(1, 2)) - products[:, -1, -1]
        return centre[None], share[None]


def _inverse_of_what_is_told(xx: Array) -> Array:
    """A generalised inverse of each (k, p, p), without the terms that repeat earlier ones."""
    inverse = np.zeros(xx.shape)
    for j, unit in enumerate(np.eye(xx.shape[-1])):
        new = unit[:, None] - inverse @ xx[:, :, j : j + 1]
        size = new.mT @ xx @ new
        told = size > 1e-11 * xx[:, j : j + 1, j : j + 1]
        inverse += told * (new @ new.mT) / np.where(told, size, 1)
    return inverse
