"""An order of elimination for a sparse matrix whose unknowns have places (George, 1973)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from bayeskrig.sparse.compiled import compiled
from blackbox.contract import Array

_LEAF = 64


@dataclass(frozen=True)
class Front:
    """The unknowns from `start` to `stop` in the order, and the later ones, `rim`, tied to them."""

    start: int
    stop: int
    rim: Array
    children: tuple[int, ...]


class Dissection:
    """Space is cut in two again and again, and the unknowns along each cut come after both halves.

    `pattern` is symmetric. Where a link crosses a cut, the end on the higher of `levels` joins the
    cut: one node of a coarse mesh then stands in for the many of a fine one that it is tied to.
    """

    def __init__(self, pattern: csr_array, places: Array, levels: Array | None = None) -> None:
        pattern.sort_indices()
        self.indptr, self.indices = (
            pattern.indptr.astype(np.int32),
            pattern.indices.astype(np.int32),
        )
        self.size = size = len(places)
        self._places = np.ascontiguousarray(places.T)
        self._levels = np.zeros(size, np.int8) if levels is None else levels.astype(np.int8)
        self._side = np.zeros(size, np.int8)
        self._groups: list[tuple[Array, tuple[int, ...]]] = []
        self._cut(np.arange(size))
        self.order = np.concatenate([nodes for nodes, _ in self._groups])
        self.rank = np.argsort(self.order)
        self.fronts: list[Front] = []
        start, seen = 0, np.full(size, -1)
        for nodes, children in self._groups:
            inherited = np.concatenate([nodes[:0], *(self.fronts[k].rim for k in children)])
            stop = start + len(nodes)
            rim = _rim(self.indptr, self.indices, self.rank, nodes, inherited, stop, seen)
            self.fronts.append(Front(start, stop, np.sort(rim), children))
            start = stop

    def _cut(self, nodes: Array) -> tuple[int, ...]:
        """The fronts at the top of what these nodes make: several, if they fall apart."""
        best: tuple[float, Array] | None = None
        for coordinates in self._places[:, nodes] if len(nodes) > _LEAF else ():
            middle = np.partition(coordinates, len(nodes) // 2)[len(nodes) // 2]
            low = coordinates < middle if coordinates.min() < middle else coordinates <= middle
            parts = _parts(self.indptr, self.indices, nodes, low, self._levels, self._side)
            cut, *halves = np.bincount(parts, minlength=3)
            if min(halves) and (best is None or (cut + 1) / min(halves) < best[0]):
                best = (cut + 1) / min(halves), parts
        children: tuple[int, ...] = ()
        if best is not None:
            children = self._cut(nodes[best[1] == 1]) + self._cut(nodes[best[1] == 2])
            nodes = nodes[best[1] == 0]
        if not len(nodes):
            return children
        self._groups.append((nodes, children))
        return (len(self._groups) - 1,)

    def entries(self, matrix: csr_array, offset: int = 0) -> Array:
        """Where in the pattern the entries of a block on the diagonal are."""
        rows = np.asarray(matrix.indptr, np.int32), np.asarray(matrix.indices, np.int32)
        return np.asarray(_entries(self.indptr, self.indices, *rows, offset))

    @cached_property
    def mirror(self) -> Array:
        """For each entry of the pattern, where its transpose is."""
        numbered = csr_array((np.arange(len(self.indices)), self.indices, self.indptr))
        return np.asarray(numbered.tocsc().data, np.int32)


@compiled()
def _entries(indptr: Array, indices: Array, starts: Array, columns: Array, offset: int) -> Array:
    found, where = np.empty(len(columns), np.int32), np.full(len(indptr), -1, np.int32)
    for row in range(len(starts) - 1):
        for entry in range(indptr[row + offset], indptr[row + offset + 1]):
            where[indices[entry]] = entry
        for entry in range(starts[row], starts[row + 1]):
            found[entry] = where[columns[entry] + offset]
            if found[entry] < indptr[row + offset]:
                raise AssertionError("a matrix has an entry outside its pattern")
    return found


@compiled()
def _parts(
    indptr: Array, indices: Array, nodes: Array, low: Array, levels: Array, side: Array
) -> Array:
    """1 or 2 for each node's half, or 0 if it is on the cut. `side` is scratch, all 0."""
    parts = np.empty(len(nodes), np.int64)
    for k, node in enumerate(nodes):
        parts[k] = side[node] = 1 if low[k] else 2
    for k, node in enumerate(nodes):
        for other in indices[indptr[node] : indptr[node + 1]]:
            if side[other] == 3 - side[node] and levels[node] + low[k] > levels[other]:
                parts[k] = side[node] = 0
                break
    for node in nodes:
        side[node] = 0
    return parts


@compiled()
def _rim(
    indptr: Array, indices: Array, rank: Array, nodes: Array, more: Array, stop: int, seen: Array
) -> Array:
    found = [np.int64(k) for k in range(0)]
    for position in more:
        if position >= stop and seen[position] != stop:
            seen[position] = stop
            found.append(position)
    for node in nodes:
        for other in indices[indptr[node] : indptr[node + 1]]:
            if rank[other] >= stop and seen[rank[other]] != stop:
                seen[rank[other]] = stop
                found.append(rank[other])
    return np.array(found)
