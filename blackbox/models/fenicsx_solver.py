"""The finite elements behind the fenicsx model. Importing this needs DOLFINx.

Linear elements with streamline upwinding (Brooks and Hughes, 1982), whose weight makes the steady
solution exact at the nodes in one dimension, and TR-BDF2 in time (Bank et al., 1985), which is of
second order and damps what it cannot resolve.

That weight is wrong for a layer that the flow crosses obliquely. So beside a wall that holds the
value at zero, the equations are fitted along each edge instead (Scharfetter and Gummel, 1969).
"""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special
from scipy.sparse import csr_array, diags_array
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
_RINGS = 2  # of nodes beside a wall. With one, triangles still feel the layer in the next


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

        self._walls = _WallEdges(domain, self._node, self._free)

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
        velocity = self._velocity_at(time, given)
        for function, row in zip(self._velocity, velocity, strict=True):
            function.x.array[:] = row
        self._diffusivity.value = given.diffusivity[0]
        share, *fitted = self._walls.equations(velocity.T, float(given.diffusivity[0]))
        mass, transport = (
            diags_array(self._free - share) @ fem.assemble_matrix(form).to_scipy()
            + diags_array(share) @ own
            for form, own in zip(self._forms, fitted, strict=True)
        )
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


class _WallEdges:
    """The edges out of each free node that is near a fixed one, in DOLFINx's numbering."""

    def __init__(self, domain: Domain, node: Array, free: Array) -> None:
        cells, kind = _cells(domain)
        if kind == "quadrilateral":
            cells = np.vstack([cells[:, :3], cells[:, 1:]])
        cells = np.argsort(node)[cells]
        points = domain.points[node]
        self._size = len(points)
        # An edge's weight is the width of its face between two Voronoi cells, over its length.
        starts, ends, facing = (np.roll(cells, shift, axis=1).ravel() for shift in range(3))
        a = points[starts] - points[facing]
        b = points[ends] - points[facing]
        cotangents = (a * b).sum(axis=1) / np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0])
        weights = csr_array((cotangents / 2, (starts, ends)), (self._size, self._size))
        edges = (weights + weights.T).tocoo()
        starts, ends = edges.coords
        beside = ~free
        for _ in range(_RINGS):
            beside = beside | (np.bincount(starts, beside[ends], self._size) > 0)
        kept = beside[starts] & free[starts] & (edges.data > 1e-9)
        self._starts = starts[kept]
        self._ends = ends[kept]
        self._weights = edges.data[kept]
        self._along = points[self._ends] - points[self._starts]
        self._into_wall = ~free[self._ends]

    def equations(self, velocity: Array, diffusivity: float) -> tuple[Array, Any, Any]:
        """The share that these have in each node's equation, and their mass and transport.

        The share grows with the Péclet number into the wall, and is 0 where there is no layer.
        """
        starts = self._starts
        ends = self._ends
        shape = (self._size, self._size)
        drift = ((velocity[starts] + velocity[ends]) * self._along).sum(axis=1) / 2
        diffusivity = max(diffusivity, 1e-9 * np.abs(drift).max(initial=0), 1e-200)
        peclet = drift / diffusivity
        share = np.zeros(self._size)
        np.maximum.at(share, starts, np.tanh(np.maximum(peclet, 0) * self._into_wall) ** 2)
        for _ in range(_RINGS - 1):
            np.maximum.at(share, starts, share[ends] * np.tanh(np.maximum(peclet, 0)) ** 2)
        conductance = self._weights * diffusivity / special.exprel(np.minimum(peclet, 500))
        transport = csr_array((-conductance, (starts, ends)), shape)
        patches = self._weights * (self._along**2).sum(axis=1)
        # Upwinding centres an equation upstream of its node, so its mass must be centred there too.
        half = np.maximum(-peclet / 2, 1e-3)
        shifted = csr_array((patches * (1 / np.tanh(half) - 1 / half) / 2, (starts, ends)), shape)
        areas = np.bincount(starts, patches / 4, self._size)
        mass = shifted + diags_array(areas - shifted.sum(axis=1))
        return share, mass, transport - diags_array(transport.sum(axis=1))


def _cells(domain: Domain) -> tuple[Array, str]:
    if isinstance(domain, Mesh):
        return domain.triangles, "triangle"
    index = np.arange(len(domain.points)).reshape(domain.shape)
    corners = index[:-1, :-1], index[:-1, 1:], index[1:, :-1], index[1:, 1:]
    return np.column_stack([corner.ravel() for corner in corners]), "quadrilateral"
