"""An ensemble that is read a few times at a time, and the passes over it."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayeskrig.errors import InputError
from blackbox.contract import Array

_ENTRIES = 12_000_000  # read at a time
_SAMPLED, _SAMPLE_ENTRIES = 200, 30_000_000
EXACT = 1200  # up to this size, a basis is complete


class Survey(NamedTuple):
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

    def __iter__(self) -> Iterator[tuple[int, Array]]:
        """Each time's departures X (members, nodes), scaled so that X'X is its covariance."""
        step = max(_ENTRIES // (self.members * self.nodes), 1)
        for start in range(0, self.times, step):
            block = self._read(slice(start, start + step))
            for t, values in enumerate(block.swapaxes(0, 1), start):
                yield t, values if self.root else self._departures(t, values)

    def _departures(self, t: int, values: Array) -> Array:
        mean = self.mean[t] = values.mean(axis=0, dtype=float)
        # Single precision is twice as fast, and is kept unless squares could leave its range.
        departures = values - mean.astype(np.result_type(values.dtype, np.float32))
        if (lacking := ~np.isfinite(mean)).any():
            if not np.isnan(values[:, lacking]).all():
                raise InputError(
                    f"at time index {t}, some members have a value where others have none, or an "
                    "infinite one. Drop those members, or fill them."
                )
            departures[:, lacking] = 0
        if not 1e-12 < max(departures.max(), -departures.min()) < 1e12:
            departures = departures.astype(float)
        departures *= (self.members - 1) ** -0.5
        return np.asarray(departures)

    @cached_property
    def survey(self) -> Survey:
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
        return Survey(nodes, np.stack(sample, axis=1, dtype=float), float(each.sum()), squares)

    def basis(self, width: int, over_members: bool = False) -> Array:
        """Orthonormal columns near the leading singular vectors (Halko et al., 2011)."""
        size = self.members if over_members else self.nodes
        if size <= max(width, EXACT if over_members else width):
            return np.eye(size)
        basis = np.random.default_rng(0).standard_normal((size, width))
        for _ in range(2):
            total = np.zeros(basis.shape)
            for _, own in self:
                own, basis = own.T if over_members else own, basis.astype(own.dtype, copy=False)
                total += own.T @ (own @ basis)
            basis = np.linalg.qr(total)[0]
        return basis
