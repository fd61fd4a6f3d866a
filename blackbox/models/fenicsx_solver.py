"""The finite elements behind the fenicsx model. Importing this needs DOLFINx.

Linear elements with streamline upwinding (Brooks and Hughes, 1982), whose weight makes the steady
solution exact at the nodes in one dimension, and TR-BDF2 in time (Bank et al., 1985), which is of
second order and damps what it cannot resolve.
"""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import splu

with contextlib.suppress(ImportError):
    import dolfinx_solver  # noqa: F401  (the community wheel must load its MPI first)

import basix.ufl
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

from blackbox.contract import Array
from blackbox.domains.domain import Domain
from blackbox.domains.mesh import Mesh
from blackbox.models.convection_settings import Coefficients
from blackbox.models.forcing import Forcing, panels_for

_GAMMA = 2 - 2**0.5  # with it, both stages of TR-BDF2 share one matrix
_FEWEST_STEPS, _MOST_STEPS = 8, 2000


class Solver:
    """The forms are compiled here, once. A run only changes their constants and coefficients."""

    def __init__(
        self, domain: Domain, boundary: str, source: Forcing | None, flow: Sequence[Forcing | None]
    ) -> None:
        self._source, self._flow = source, flow
        cells, kind = _cells(domain)
        element = basix.ufl.element("Lagrange", kind, 1, shape=(2,))
        points = domain.points - domain.points.min(axis=0)
        grid = mesh.create_mesh(MPI.COMM_SELF, cells=cells, x=points, e=ufl.Mesh(element))
        space = fem.functionspace(grid, ("Lagrange", 1))
        # DOLFINx renumbers: our node `_node[i]` is its degree of freedom i.
        self._node = np.empty(len(points), dtype=int)
        self._node[space.dofmap.list] = grid.geometry.input_global_indices[grid.geometry.dofmaps[0]]
        self._free = ~domain.boundary[self._node] | (boundary != "zero")
        self._size = float(
            np.quantile(np.linalg.norm(points[cells[:, 1]] - points[cells[:, 0]], axis=1), 0.1)
        )

        self._velocity = [fem.Function(space), fem.Function(space)]
        self._diffusivity = fem.Constant(grid, 0.0)
        u, w = ufl.TrialFunction(space), ufl.TestFunction(space)
        v, nu = ufl.as_vector(self._velocity), self._diffusivity
        # 2 |v| / h along the flow, from the cell's own metric.
        across = ufl.dot(ufl.JacobianInverse(grid), v)
        squares = ufl.dot(across, across)
        if kind == "triangle":
            squares = (squares + (across[0] + across[1]) ** 2) / 2
        rate = 2 * ufl.sqrt(squares + 1e-200)
        peclet = ufl.min_value(ufl.dot(v, v) / (rate * nu + 1e-200), 1e8) + 1e-3
        test = w + (1 / ufl.tanh(peclet) - 1 / peclet) / rate * ufl.dot(v, ufl.grad(w))
        dx = ufl.Measure("dx", domain=grid, metadata={"quadrature_degree": 2})
        transport = (ufl.dot(v, ufl.grad(u)) * test + nu * ufl.dot(ufl.grad(u), ufl.grad(w))) * dx
        if boundary == "no-flux":  # the conservative form, whose natural condition is a wall
            transport += (
                ufl.div(v) * u * test * dx - ufl.dot(v, ufl.FacetNormal(grid)) * u * w * ufl.ds
            )
        self._forms = fem.form(u * test * dx), fem.form(transport)

    def _velocity_at(self, time: float, given: Coefficients) -> Array:
        """(2, degrees of freedom)."""
        velocity = np.repeat(given.velocity.T, len(self._node), axis=1)
        for row, part in zip(velocity, self._flow, strict=False):
            row += 0 if part is None else given.velocity_scale * part(time).ravel()[self._node]
        return velocity

    def _operators(self, time: float, given: Coefficients, dt: float) -> tuple[Any, Any, Any]:
        """For M u' = -A u + M s: M, A, and the factors of M + γ dt A / 2. Fixed rows give zero."""
        for function, row in zip(self._velocity, self._velocity_at(time, given), strict=True):
            function.x.array[:] = row
        self._diffusivity.value = given.diffusivity[0]
        free = diags_array(self._free.astype(float))
        mass, transport = (free @ fem.assemble_matrix(form).to_scipy() for form in self._forms)
        loss = transport + given.decay[0] * mass
        return (
            mass,
            loss,
            splu((mass + _GAMMA * dt / 2 * loss + diags_array(1.0 - self._free)).tocsc()),
        )

    def advance(self, field: Array, start: float, stop: float, given: Coefficients) -> Array:
        if stop == start:
            return field
        speed = np.linalg.norm(self._velocity_at((start + stop) / 2, given), axis=0).max()
        wanted = max(
            2 * speed * (stop - start) / self._size,
            4 * panels_for([self._source, *self._flow], start, stop),
        )
        steps = int(np.clip(np.ceil(wanted), _FEWEST_STEPS, _MOST_STEPS))
        dt, u = (stop - start) / steps, field[self._node]
        steady_flow = all(part is None or part.steady for part in self._flow)

        def source(time: float) -> Array:
            if self._source is None:
                return np.zeros(len(u))
            return np.asarray(given.source_scale * self._source(time).ravel()[self._node])

        for step in range(steps):
            time, weight = start + step * dt, _GAMMA * dt / 2
            if step == 0 or not steady_flow:
                mass, loss, factors = self._operators(time + dt / 2, given, dt)
            gained = weight * (source(time) + source(time + _GAMMA * dt))
            midway = factors.solve(mass @ (u + gained) - weight * (loss @ u))
            blend = (midway - (1 - _GAMMA) ** 2 * u) / (_GAMMA * (2 - _GAMMA))
            u = factors.solve(mass @ (blend + weight * source(min(time + dt, stop))))
        ours = np.empty(len(u))
        ours[self._node] = u * self._free
        return ours


def _cells(domain: Domain) -> tuple[Array, str]:
    if isinstance(domain, Mesh):
        return domain.triangles, "triangle"
    index = np.arange(len(domain.points)).reshape(domain.shape)
    corners = index[:-1, :-1], index[:-1, 1:], index[1:, :-1], index[1:, 1:]
    return np.column_stack([corner.ravel() for corner in corners]), "quadrilateral"
