"""Splines on a mesh or a surface, from the singular sparse precision itself.

The bending energy ∫ (Δf)² is f'Qf, with Q = G M⁻¹ G. Q is singular, as a constant on each piece
costs nothing. But Q + A'D⁻¹A / λ is not, once each piece has a reading, and it is all that the mean
and the variance need. So the mesh's eigenvectors (Sire et al., 2025) are never formed.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, csr_array

from bayeskrig.errors import warn
from bayeskrig.kriging.data import Readings
from bayeskrig.kriging.splines import Smoothing, Spline
from bayeskrig.sparse.cholesky import Cholesky
from bayeskrig.sparse.dissection import Dissection
from blackbox.contract import Array
from blackbox.domains.mesh import Triangulation


class Bending:
    """What all the splines on one mesh share. The modes of the last set of sites are kept."""

    def __init__(self, mesh: Triangulation) -> None:
        self.mesh, stiffness = mesh, mesh.stiffness
        self.precision = csr_array(stiffness @ csr_array(stiffness * (1 / mesh.volumes)[:, None]))
        links = csr_array((np.ones(stiffness.nnz, bool), stiffness.indices, stiffness.indptr))
        self.tree = Dissection(links @ links, mesh.points)
        self.pieces = csgraph.connected_components(links, directed=False)[1]
        self.modes: dict[bytes, tuple[Array, Array]] = {}


class SurfaceSpline(Spline):
    """A piece of the mesh that has no reading gets no map. At a boundary, the slope is about 0."""

    def __init__(self, bending: Bending, readings: Readings, smoothing: Smoothing) -> None:
        self._bending, self._read = bending, bending.mesh.interpolation(readings.sites.points)
        read = np.unique(bending.pieces[self._read.indices])
        self._empty, self._pieces = ~np.isin(bending.pieces, read), len(read)
        if self._empty.any():
            warn("some pieces of the mesh have no reading, and are left empty")
        super().__init__(readings, smoothing)

    def _posterior(self, smoothing: float) -> Cholesky:
        weighted = csr_array(self._read.T @ csr_array(self._read * (1 / self.shares)[:, None]))
        held = csr_array(sparse.diags_array(self._empty * self._bending.precision.diagonal()))
        parts = [(self._bending.precision, 1.0, 0), (weighted, 1 / smoothing, 0), (held, 1.0, 0)]
        return Cholesky(parts, self._bending.tree)

    @cached_property
    def _trial(self) -> float:
        """A λ that smooths over about the distance between sites."""
        return float(self._bending.mesh.volumes[~self._empty].sum() / len(self.shares) / 30)

    def _modes(self) -> tuple[Array, Array]:
        """One λ's hat matrix, n × n, has the eigenvalues e / (e + λ), and so tells every λ's."""
        key, kept = (
            self.readings.sites.points.tobytes() + self.shares.tobytes(),
            self._bending.modes,
        )
        if key not in kept:
            rows = csr_array(self._read * (self.shares**-0.5)[:, None])
            hat = self._posterior(self._trial).covariances(rows)
            shares, vectors = np.linalg.eigh(hat / self._trial)
            shares = np.clip(shares[: -self._pieces], 0, 1 - 1e-14)  # the last are the constants
            kept.clear()
            kept[key] = self._trial * shares / (1 - shares), vectors[:, : -self._pieces]
        return kept[key]

    @cached_property
    def _solution(self) -> tuple[Cholesky, Array]:
        smoothing = max(self.smoothing, 1e-8 * self._trial)
        factor, values = self._posterior(smoothing), self.readings.values - self.level
        pull = self._read.T @ (values / self.shares / smoothing)
        return factor, np.where(self._empty, np.nan, factor.solve(pull[:, None])[:, 0])

    def _rows(self, points: Array) -> csr_array:
        rows = self._bending.mesh.interpolation(points)
        rows.eliminate_zeros()
        return rows

    def _moments(self, points: Array) -> tuple[Array, Array]:
        rows, (factor, field) = self._rows(points), self._solution
        mean = rows @ field
        return mean, factor.variances(rows) + 0 * mean

    def errors(self, points: Array, rng: np.random.Generator, count: int) -> Array:
        white = rng.standard_normal((len(self._empty), count))
        return np.asarray(self._rows(points) @ self._solution[0].colour(white)).T
