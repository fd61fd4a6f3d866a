"""An ensemble that is read a few times at a time, and the passes over it."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bayeskrig.errors import InputError
from bayeskrig.progress import counted
from blackbox.contract import Array

_ENTRIES = 24_000_000  # read at a time
_SAMPLED, _SAMPLE_ENTRIES = 200, 30_000_000
EXACT = 1200  # up to this size, a basis is complete


class Moments(NamedTuple):
    """Some `nodes`, with their departures (members, times, some); Σ tr C, and Σ ‖C‖², over time."""

    nodes: Array
    departures: Array
    variance: float
    squares: float


class Ensemble:
    """`read(times)` gives (members, times, nodes). A place that no member has is left out.

    If it is a `root`, the members are not a sample but the columns of a covariance's square root.
    """

    def __init__(
        self, read: Callable[[slice], Array], shape: tuple[int, int, int], root: bool = False
    ) -> None:
        self._read, self.root, (self.members, self.times, self.nodes) = read, root, shape
        self.mean = np.zeros((self.times, self.nodes))
        self._kinds: dict[int, np.dtype] = {}  # by each block's first time, once it has been seen

    def blocks(self) -> Iterator[Array]:
        """Departures (members, a few times, nodes), each of which may overwrite the last.

        Products are faster with many rows, and memory is slow when it is new.
        """
        step, room = max(_ENTRIES // (self.members * self.nodes), 1), None
        for start in counted("a pass over the ensemble", range(0, self.times, step)):
            values = self._read(slice(start, start + step))
            if not self.root:
                kind = np.result_type(values.dtype, np.float32)
                if room is None or (room.shape, room.dtype) != (values.shape, kind):
                    room = np.empty(values.shape, kind)
                values = self._departures(slice(start, start + step), values, room)
            yield values

    def __iter__(self) -> Iterator[tuple[int, Array]]:
        """Each time's departures X (members, nodes), scaled so that X'X is its covariance."""
        return enumerate(own for block in self.blocks() for own in block.swapaxes(0, 1))

    def _departures(self, times: slice, values: Array, room: Array) -> Array:
        mean, new = self.mean[times], times.start not in self._kinds
        if new:
            mean[:] = values.mean(axis=0, dtype=float)
        departures = np.subtract(values, mean.astype(room.dtype), out=room)
        if (lacking := ~np.isfinite(mean)).any():
            if not (empty := np.isnan(values[:, lacking]).all(axis=0)).all():
                raise InputError(
                    f"at time index {times.start + lacking.nonzero()[0][empty.argmin()]}, some "
                    "members have a value where others have none, or an infinite one. Drop those "
                    "members, or fill them."
                )
            departures[:, lacking] = 0
        if new:
            # Single precision is twice as fast, and is kept unless squares could leave its range.
            sizes = np.maximum(departures.max(axis=(0, 2)), -departures.min(axis=(0, 2)))
            safe = (sizes == 0) | ((sizes > 1e-12) & (sizes < 1e12))
            self._kinds[times.start] = departures.dtype if safe.all() else np.dtype(float)
        departures = departures.astype(self._kinds[times.start], copy=False)
        departures *= (self.members - 1) ** -0.5
        return np.asarray(departures)

    @cached_property
    def survey(self) -> Moments:
        count = int(np.clip(_SAMPLE_ENTRIES // (self.members * self.times), 20, _SAMPLED))
        order = np.random.default_rng(0).permutation(self.nodes)
        each, squares, sample = np.zeros(self.nodes), 0.0, []
        for _, own in self:
            each += np.einsum("mn,mn->n", own, own)
            gram = own @ own.T if self.members < self.nodes else own.T @ own
            squares += float(np.square(gram, dtype=float).sum())
            sample.append(own[:, order[:count]])
        if not each.any():
            raise InputError("the members do not differ, so there is nothing to draw")
        nodes = order[:count]
        if np.mean(each[nodes] > 0) < 0.5:  # much is masked or fixed
            nodes = order[each[order] > 0][:count]
            sample = [own[:, nodes] for _, own in self]
        return Moments(nodes, np.stack(sample, axis=1, dtype=float), float(each.sum()), squares)

    def basis(self, width: int, over_members: bool = False) -> Array:
        """Orthonormal columns near the leading singular vectors (Halko et al., 2011)."""
        size = self.members if over_members else self.nodes
        if size <= max(width, EXACT if over_members else width):
            return np.eye(size)
        basis = np.random.default_rng(0).standard_normal((size, width))
        for _ in range(2):
            total = np.zeros(basis.shape)
            for block in self.blocks():
                own = block.reshape(size, -1).T if over_members else block.reshape(-1, size)
                basis = basis.astype(own.dtype, copy=False)
                total += own.T @ (own @ basis)
            basis = _orthonormal(total)
        return basis


def _orthonormal(columns: Array) -> Array:
    """The Q of their QR. On a tall matrix, LAPACK's recursive form is three times as fast."""
    reflectors, factors, _ = lapack.dgeqrt(min(columns.shape[1], 64), columns)
    identity = np.eye(len(columns), columns.shape[1], order="F")
    return np.asarray(lapack.dgemqrt(reflectors, factors, identity, overwrite_c=1)[0])
