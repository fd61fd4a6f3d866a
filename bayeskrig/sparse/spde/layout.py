"""Which grids or meshes the fields of an SPDE model live on."""

import logging
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from bayeskrig.errors import InputError
from bayeskrig.kriging.covariances.base import Covariance, Sum
from bayeskrig.kriging.data import Sites, extent
from bayeskrig.sparse.dissection import Dissection
from bayeskrig.sparse.elements import Elements, Triangles
from bayeskrig.sparse.meshing import graded, lattice_of, padded, within
from bayeskrig.sparse.spde.covariances import AdvectionDiffusion
from bayeskrig.sparse.spde.precision import Basis, order_of
from blackbox.contract import Array
from blackbox.domains.domain import Domain
from blackbox.domains.grid import Axis, Grid
from blackbox.domains.mesh import Triangulation

SUBSTEPS = 2  # to an interval, for advection-diffusion
_COARSER = 4  # times, at most, from one term of a sum to the next
MOST_NODES = {1: 2_000_000, 2: 600_000, 3: 50_000}  # by dimension, with time as one
_USUAL_NODES = {1: 200_000, 2: 100_000, 3: 20_000}


def terms_of(covariance: Covariance, range: float) -> list[tuple[Covariance, float, float]]:
    """Each field's covariance, range and variance."""
    if not isinstance(covariance, Sum):
        return [(covariance, range, 1.0)]
    return [(term, factor * range, weight) for term, weight, factor in covariance.each()]


@dataclass(frozen=True, eq=False)
class Region:
    """The fields must cover the `domain`, and any `times`. If it is `given`, they live on it.

    With a `barrier`, a shapely polygon, they live only within that.
    """

    domain: Domain
    given: bool = False
    times: Array = field(default_factory=lambda: np.zeros(0))
    barrier: Any = None
    _latest: dict[bytes, "Discretisation"] = field(default_factory=dict, init=False)

    @property
    def dimensions(self) -> int:
        return 2 if isinstance(self.domain, Triangulation) else self.domain.points.shape[1]

    @property
    def divisible(self) -> bool:
        if not isinstance(self.domain, Grid) or self.barrier is not None:
            return False
        return not any(axis.periodic for axis in self.domain.axes.values())

    def around(self, points: Array) -> "Region":
        """The part of its grid that holds these points."""
        assert isinstance(self.domain, Grid)
        axes = []
        for axis, values in zip(self.domain.axes.values(), points.T, strict=True):
            first, last = (np.array([values.min(), values.max()]) - axis.start) // axis.spacing
            start, size = axis.start + axis.spacing * float(first), int(last - first) + 2
            axes.append(Axis(start, start + axis.spacing * (size - 1), size))
        part = Grid(*axes)
        part.spherical = self.domain.spherical
        return Region(part, self.given)

    def layout(self, points: Array, times: Array | None, guide: Covariance) -> "Discretisation":
        """For readings at these points, in the domain's coordinates. A repeat costs nothing."""
        terms = terms_of(guide, 1.0)
        orders = [order_of(term, self.dimensions) for term, _, _ in terms]
        if None in orders:
            smooth = ", ".join(
                f"{a - self.dimensions / 2:g}" for a in (1, 2, 3) if 2 * a > self.dimensions
            )
            raise InputError(
                f"in {self.dimensions} dimension(s) an SPDE makes Matérn fields of smoothness "
                f"{smooth}, and sums of them; in time, Separable and AdvectionDiffusion ones"
            )
        steps = [self._steps(times, term) if term.timed else None for term, _, _ in terms]
        count = max(1 if own is None else len(own) for own in steps)
        factors = [
            2 ** int(np.log2(np.clip(1.01 * r / terms[0][1], 1, _COARSER**k)))
            for k, (_, r, _) in enumerate(terms)
        ]
        grid = self._grid(points, count)
        where = points if grid is None else np.array([points.min(axis=0), points.max(axis=0)])
        if grid is not None and self.domain.contains(where).all():
            where = where[:0]
        key = repr((grid, orders, factors, [type(t[0]) for t in terms])).encode() + where.tobytes()
        key += b"" if times is None else np.unique(times).tobytes()
        if key not in self._latest:
            self._latest.clear()
            each = zip(factors, orders, steps, strict=True)
            bases = [
                Basis(self._elements(points, grid, f, count), o or 0, own) for f, o, own in each
            ]
            self._latest[key] = Discretisation(self, bases, [term for term, _, _ in terms])
        return self._latest[key]

    def _steps(self, times: Array | None, covariance: Covariance) -> Array:
        """Transport needs steps shorter than the intervals, and a decay does not."""
        assert times is not None
        own = np.unique(times)
        interval = float(np.median(np.diff(own)))
        steps = np.concatenate([own, self.times, own[-1] + interval * np.arange(1, 4)])
        if isinstance(covariance, AdvectionDiffusion):
            steps = np.append(steps, np.arange(steps.min(), steps.max(), interval / SUBSTEPS))
        steps = np.unique(steps)
        return np.asarray(steps[np.append(True, np.diff(steps) > 1e-6 * interval)])

    def _budget(self, count: int, times: int) -> int:
        """Nodes in space, for so many readings."""
        if times == 1:
            return int(np.clip(1.5 * count, 5000, _USUAL_NODES[self.dimensions]))
        nodes = min(
            _USUAL_NODES[min(self.dimensions + 1, 3)] // times, np.clip(count // 2, 400, 2000)
        )
        if nodes < 100:
            raise InputError(
                f"{times} time steps are too many for an SPDE. Use the method 'spacetime'."
            )
        return int(nodes)

    def _grid(self, points: Array, times: int) -> Grid | None:
        """The grid to take finite differences on, or None for finite elements."""
        domain, most = self.domain, MOST_NODES[min(self.dimensions + (times > 1), 3)] // times
        if domain.spherical or not isinstance(domain, Grid) or self.barrier is not None:
            return None
        periodic = any(axis.periodic for axis in domain.axes.values())
        for grid in (domain if self.given else None, None if periodic else lattice_of(points)):
            if grid is not None and len(grid.points) <= most:
                return grid
        if self.dimensions == 2 and not periodic:
            return None
        finer = (self._budget(len(points), times) / len(domain.points)) ** (1 / self.dimensions)
        axes = []
        for axis in domain.axes.values():
            size, period = max(int(axis.size * finer), 4), axis.size * axis.spacing
            stop = axis.start + period * (1 - 1 / size) if axis.periodic else axis.stop
            axes.append(Axis(axis.start, stop, size, periodic=axis.periodic))
        return Grid(*axes)

    def _elements(self, points: Array, grid: Grid | None, factor: int, times: int) -> Elements:
        domain, cover = self.domain, np.vstack([self.domain.points, points])
        if grid is not None:
            return padded(grid, cover, factor, extent(cover) / 4)
        on_a_mesh = self.given and isinstance(domain, Triangulation) and not domain.spherical
        if on_a_mesh and isinstance(domain, Triangulation) and self.barrier is None:
            return Triangles(domain)
        nodes = max(self._budget(len(points), times) // factor**2, 100 if times > 1 else 500)
        if self.barrier is not None:
            return Triangles(within(self.barrier, nodes))
        return Triangles(
            graded(self.place(points), self.place(domain.points), nodes, domain.spherical)
        )

    def place(self, points: Array) -> Array:
        """Coordinates on the grids and meshes."""
        return self.domain.embed(points) if self.domain.spherical else points


class Discretisation:
    """The unknowns of all the fields, one field after another."""

    def __init__(self, region: Region, bases: list[Basis], terms: list[Covariance]) -> None:
        self.region, self.bases, self._terms = region, bases, terms
        ends = np.cumsum([basis.size for basis in bases]).tolist()
        self.blocks = [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]
        self.size = ends[-1]
        logging.getLogger(__name__).info("using an SPDE on sparse matrices")

    def read(self, sites: Sites) -> tuple[csr_array, Array]:
        """The matrix that sums the fields at the sites, and which (fields, m) reach them."""
        assert sites.given is not None
        return self._read(self.region.place(sites.given), sites.times)

    def _read(self, points: Array, times: Array | None) -> tuple[csr_array, Array]:
        parts, inside = zip(*(basis.read(points, times) for basis in self.bases), strict=True)
        return csr_array(sparse.hstack(parts, "csr")), np.array(inside)

    @cached_property
    def _links(self) -> csr_array:
        """Those of the priors, and those that a prediction in any cell needs for its variance."""
        points, steps = (
            self.bases[0].elements.probes(),
            [b.times for b in self.bases if b.times is not None],
        )
        times = None
        if steps:
            middles = (steps[0][1:] + steps[0][:-1]) / 2
            points, times = np.tile(points, (len(middles), 1)), np.repeat(middles, len(points))
        probes = self._read(points, times)[0].astype(bool)
        priors = [basis.links(term) for basis, term in zip(self.bases, self._terms, strict=True)]
        return csr_array(sparse.block_diag(priors, "csr", bool) + probes.T @ probes)

    def tree(self, readings: csr_array) -> Dissection:
        """For a posterior that also has these links. The last one is kept while it serves."""
        links = self._links + readings.astype(bool)
        if links.nnz > self._links.nnz or "_tree" not in vars(self):
            width = max(basis.places.shape[1] for basis in self.bases)
            places = [
                np.pad(b.places, ((0, 0), (0, width - b.places.shape[1]))) for b in self.bases
            ]
            coarseness = np.argsort(
                np.argsort([-basis.size for basis in self.bases], kind="stable")
            )
            levels = np.repeat(coarseness, [basis.size for basis in self.bases])
            tree = Dissection(links, np.vstack(places), levels)
            if links.nnz > self._links.nnz:
                return tree
            self._tree = tree
        return self._tree
