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
from bayeskrig.methods.adaptive.fields import Field
from bayeskrig.methods.adaptive.memory import Memory
from bayeskrig.methods.simulation import Simulation
from bayeskrig.methods.state_space import StateSpace
from blackbox.contract import Array, Parameters
from blackbox.domains.domain import Domain
from blackbox.domains.grid import Axis, Grid
from blackbox.domains.surface import Surface

COARSE_NODES = 10_000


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
        sizes = spans * (len(domain.points) / spans.prod()) ** (1 / len(spans)) + 2
        axes = [Axis(c.min(), c.max(), int(n)) for c, n in zip(domain.points.T, sizes, strict=True)]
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


def read_memory(memory: Memory, matrix: csr_array) -> Memory:
    """On other nodes."""
    past = np.zeros((0, matrix.shape[0], memory.past.shape[-1]))
    return replace(
        memory,
        field=memory.field.read(matrix),
        error=memory.error.read(matrix),
        history=matrix @ memory.history,
        past=past,
        past_variance=past[..., 0],
    )


def with_mean(field: Field, mean: Array, shrink: Array) -> Field:
    return Field(mean, shrink[:, None] * field.slopes, shrink[:, None] * field.spread)


class Relay(Runner):
    """Runs transformed fields of the probed domain through the black box, at its own resolution.

    A field goes in with the `details` of its time added. The mean detail that comes out is kept
    for the time that it reaches, and `doubt` is its variance over the last ensemble.
    """

    def __init__(
        self, fine: Simulation, transform: Transform, scales: Coarsening, probed: Probed
    ) -> None:
        self._fine, self._transform, self._scales = fine, transform, scales
        at_probes = scales.fine.observe(Sites.at(probed.probes)).matrix
        self._read = csr_array(sparse.vstack([scales.down, at_probes]))
        self.details: dict[float, Array] = {}
        self.doubt = np.zeros(len(scales.fine.fixed))

    def advance(
        self, fields: Array, start: float, stop: float, parameters: Sequence[Parameters]
    ) -> tuple[Array, Array]:
        up, whole = self._scales.up, np.empty((len(fields), len(self.doubt)))
        for field, row in zip(fields, whole, strict=True):
            row[:] = self._transform.inverse(up @ field[: up.shape[1]] + self.details[start])
        outputs, kept = self._fine.advance(whole, start, stop, parameters)
        del whole
        ensemble, read = bool(np.ptp(fields, axis=0).any()), []
        first, second = np.zeros((2, len(self.doubt)))
        for output in map(self._transform.simulated, outputs):
            read.append(self._read @ output)
            if ensemble or len(outputs) == 1 or stop not in self.details:
                detail = output - up @ read[-1][: up.shape[1]]
                first += detail / len(outputs)
                second += detail**2 / len(outputs)
        if ensemble or len(outputs) == 1 or stop not in self.details:
            self.details[stop] = first
        if ensemble:
            self.doubt = np.maximum(second - first**2, 0)
        return np.array(read), kept
