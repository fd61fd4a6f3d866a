"""A large domain as the adaptive filter sees it: a coarse grid, and this time's sensors."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from bayeskrig.execution.runner import Runner
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.transform import Transform
from bayeskrig.methods.adaptive.simulated.state import Simulated
from bayeskrig.methods.simulator.simulation import Simulation
from bayeskrig.methods.simulator.state_space import StateSpace
from blackbox.contract import Array, Parameters
from blackbox.domains.domain import Domain
from blackbox.domains.grid import Axis, Grid
from blackbox.domains.surface import Surface

COARSE_NODES = 10_000
_ENTRIES = 32_000_000  # of fine fields are in memory at once


class Coarsening:
    """`down` reads a fine field at the coarse nodes, and `up` a coarse one at the fine nodes."""

    def __init__(self, fine: StateSpace) -> None:
        self.fine, self.domain = fine, fine.domain
        count = len(fine.fixed)
        self.down = self.up = csr_array(sparse.eye_array(count))
        if count > COARSE_NODES and not isinstance(fine.domain, Surface):
            self.domain = _coarser(fine.domain)
            self.domain.spherical = fine.domain.spherical
            self.down = fine.domain.interpolation(self.domain.points)
            self.up = csr_array(
                self.domain.interpolation(fine.domain.points) * ~fine.fixed[:, None]
            )
        self.fixed = self.down @ fine.fixed.astype(float) > 1 - 1e-9
        self.space = StateSpace(self.domain, self.fixed)

    def detail(self, field: Array) -> Array:
        """What the coarse grid misses."""
        return np.asarray(field - self.up @ (self.down @ field))


def _coarser(domain: Domain) -> Grid:
    """Each axis gives up the same share of its nodes, but keeps a few."""
    if isinstance(domain, Grid):
        axes = list(domain.axes.values())
    else:
        spans = np.ptp(domain.points, axis=0)
        wide = spans[spans > 0]  # a single layer of cells has no height
        sizes = spans * (len(domain.points) / wide.prod()) ** (1 / len(wide)) + 2
        ends = zip(domain.points.min(axis=0), spans, sizes, strict=True)
        axes = [Axis(low, low + (span or 1), int(size)) for low, span, size in ends]
    sizes = np.array([axis.size for axis in axes])
    while sizes.prod() > COARSE_NODES:
        sizes = np.maximum(np.minimum(sizes, 5), sizes * 0.98).astype(int)
    return Grid(
        *(
            replace(
                a, size=n, stop=a.start + a.size * a.spacing * (1 - 1 / n) if a.periodic else a.stop
            )
            for a, n in zip(axes, sizes.tolist(), strict=True)
        )
    )


class Probed(Domain):
    """The nodes of a `base` domain, and after them `probes`, at which fields are known exactly."""

    def __init__(self, base: Domain, probes: Array) -> None:
        self.base, self.probes, self.spherical = base, np.unique(probes, axis=0), base.spherical

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.points),)

    @cached_property
    def points(self) -> Array:
        return np.vstack([self.base.points, self.probes])

    @property
    def boundary(self) -> Array:
        return np.pad(self.base.boundary, (0, len(self.probes)))

    @property
    def volumes(self) -> Array:
        return np.pad(self.base.volumes, (0, len(self.probes)))

    def contains(self, points: Array) -> Array:
        return self.base.contains(points)

    def embed(self, points: Array) -> Array:
        return self.base.embed(points)

    def interpolation(self, points: Array) -> csr_array:
        between = self.base.interpolation(points)
        if not len(self.probes):
            return between
        gaps, nearest = KDTree(self.probes).query(points)
        exact = csr_array(
            (1.0 * (gaps == 0), (np.arange(len(points)), nearest)), (len(points), len(self.probes))
        )
        return csr_array(sparse.hstack([between * (gaps > 0)[:, None], exact], "csr"))


def read_state(state: Simulated, matrix: csr_array) -> Simulated:
    """On other nodes."""
    shadows = np.array([matrix @ part.reshape(len(part), -1) for part in state.shadows])
    return replace(
        state,
        field=state.field.mapped(matrix.dot),
        rate=state.rate.mapped(matrix.dot),
        shadows=shadows.reshape(2, matrix.shape[0], *state.shadows.shape[2:]),
        pull=matrix @ state.pull,
        relief=matrix @ state.relief,
        weight=matrix @ state.weight,
    )


class Relay(Runner):
    """Runs transformed fields of the probed domain through the black box, at its own resolution.

    A field goes in with the `details` of its time added. The first to reach a time is the map's
    mean, and its detail is kept for that time. `doubt` is the detail's variance over that batch.
    """

    def __init__(
        self, fine: Simulation, transform: Transform, scales: Coarsening, probed: Probed
    ) -> None:
        self._fine = fine
        self._transform = transform
        self._scales = scales
        at_probes = scales.fine.observe(Sites.at(probed.probes)).matrix
        self._read = csr_array(sparse.vstack([scales.down, at_probes]))
        self.details: dict[float, Array] = {}
        self.doubt = np.zeros(scales.fine.size)

    def advance(
        self, fields: Array, start: float, stop: float, parameters: Sequence[Parameters]
    ) -> tuple[Array, Array]:
        up = self._scales.up
        first_batch = stop not in self.details
        squares = np.zeros(len(self.doubt))
        read = []
        kept = []
        parts = -(-len(fields) * len(self.doubt) // _ENTRIES)
        for rows in np.array_split(np.arange(len(fields)), min(parts, len(fields))):
            whole = np.empty((len(rows), len(self.doubt)))
            for field, row in zip(fields[rows], whole, strict=True):
                row[:] = self._transform.inverse(up @ field[: up.shape[1]] + self.details[start])
            outputs, survivors = self._fine.advance(
                whole, start, stop, [parameters[k] for k in rows]
            )
            del whole
            kept.append(rows[survivors])
            for output in map(self._transform.simulated, outputs):
                read.append(self._read @ output)
                if first_batch:
                    detail = output - up @ read[-1][: up.shape[1]]
                    squares += (detail - self.details.setdefault(stop, detail)) ** 2
        if first_batch:
            self.doubt = squares / len(read)
        return np.array(read), np.concatenate(kept)
