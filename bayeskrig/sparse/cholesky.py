"""Sparse Cholesky factors by the multifrontal method, and the inverse's entries on the pattern.

SciPy has no sparse Cholesky, and no library that installs without a compiler has the selected
inverse (Takahashi et al., 1973), on which the variances and the likelihood's gradient rest.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numba import njit
from scipy.linalg import blas, lapack
from scipy.sparse import csr_array

from bayeskrig.errors import RunError
from bayeskrig.sparse.dissection import Dissection
from blackbox.contract import Array

Part = tuple[csr_array, float, int]


class Cholesky:
    """Q = LL' in the order of the `tree`, whose pattern must hold that of the matrix.

    It may be given as a sum of parts (matrix, factor, offset), each a block on the diagonal.
    For each front, the inverse of L's diagonal block is kept, and the block below it.
    """

    def __init__(self, matrix: csr_array | Sequence[Part], tree: Dissection) -> None:
        self.tree, self.log_determinant = tree, 0.0
        self._blocks: list[tuple[Array, Array]] = []
        where = np.zeros(tree.size, np.int64)
        updates: dict[int, Array] = {}
        parts = [(matrix, 1.0, 0)] if isinstance(matrix, csr_array) else matrix
        data = np.zeros(len(tree.indices))
        for part, factor, offset in parts:
            data[tree.entries(part, offset)] += factor * part.data
        rows = tree.indptr, tree.indices, data
        for k, front in enumerate(tree.fronts):
            own, rim = front.stop - front.start, len(front.rim)
            top, side, rest = (np.zeros(shape) for shape in ((own, own), (own, rim), (rim, rim)))
            _enter(*rows, tree.order, tree.rank, front.start, front.rim, where, top, side)
            for child in front.children:
                _extend(updates.pop(child), where[tree.fronts[child].rim], top, side, rest)
            # Upper triangles in C order are the lower ones in LAPACK's.
            root, failed = lapack.dpotrf(top.T, lower=1, overwrite_a=1)
            if failed:
                raise RunError("a sparse precision matrix is not positive definite")
            self.log_determinant += 2 * np.log(root.diagonal()).sum()
            inverse, below = lapack.dtrtri(root, lower=1, overwrite_c=1)[0], side.T
            if rim:
                below = blas.dtrmm(1.0, inverse, below, side=1, lower=1, trans_a=1, overwrite_b=1)
                rest = blas.dsyrk(-1.0, below, 1.0, rest.T, lower=1, overwrite_c=1).T
            updates[k] = rest
            self._blocks.append((inverse, below))

    def whiten(self, columns: Array) -> Array:
        """L⁻¹ columns. A front that they do not reach costs nothing."""
        x = columns[self.tree.order]
        for front, (inverse, below) in zip(self.tree.fronts, self._blocks, strict=True):
            own = x[front.start : front.stop]
            if own.any():
                own[:] = inverse @ own
                x[front.rim] -= below @ own
        return np.asarray(x)

    def colour(self, white: Array) -> Array:
        """L⁻ᵀ white: from standard normals, draws with the covariance Q⁻¹."""
        x = white.copy()
        for front, (inverse, below) in zip(self.tree.fronts[::-1], self._blocks[::-1], strict=True):
            own = x[front.start : front.stop]
            own[:] = inverse.T @ (own - below.T @ x[front.rim])
        return x[self.tree.rank]

    def solve(self, columns: Array) -> Array:
        return self.colour(self.whiten(columns))

    @cached_property
    def selected(self) -> csr_array:
        """Q⁻¹ on the tree's pattern."""
        tree = self.tree
        rims: dict[int, Array] = {}
        data, where = np.zeros(len(tree.indices)), np.zeros(tree.size, np.int64)
        for k in reversed(range(len(tree.fronts))):
            front, (inverse, below) = tree.fronts[k], self._blocks[k]
            top, side, rest = lapack.dlauum(inverse, lower=1)[0], below, rims.pop(k, below[:0, :0])
            if len(front.rim):
                weights = blas.dtrmm(1.0, inverse, below, side=1, lower=1)
                side = blas.dsymm(-1.0, rest.T, weights, lower=1)
                top = blas.dgemm(-1.0, weights, side, 1.0, top, trans_a=1, overwrite_c=1)
            top, side, rest = (np.ascontiguousarray(part) for part in (top.T, side.T, rest))
            rows = tree.indptr, tree.indices, data
            _leave(*rows, tree.order, tree.rank, front.start, front.rim, where, top, side)
            for child in front.children:
                rims[child] = _gather(where[tree.fronts[child].rim], top, side, rest)
        data = np.where(data != 0, data, data[tree.mirror])
        return csr_array((data, tree.indices, tree.indptr), shape=(tree.size, tree.size))

    def trace(self, matrix: csr_array, offset: int = 0) -> float:
        """tr(Q⁻¹ M), for a symmetric block M on the diagonal."""
        return float(
            np.einsum("i,i", self.selected.data[self.tree.entries(matrix, offset)], matrix.data)
        )

    def variances(self, rows: csr_array) -> Array:
        """The diagonal of rows Q⁻¹ rows'. A row that reaches beyond the pattern is solved for."""
        s = self.selected
        found = _quadratic(s.indptr, s.indices, s.data, rows.indptr, rows.indices, rows.data)
        missing = np.flatnonzero(np.isnan(found))
        for some in np.array_split(missing, len(missing) * self.tree.size // 20_000_000 + 1):
            if len(some):
                found[some] = (self.whiten(rows[some].T.toarray(order="C")) ** 2).sum(axis=0)
        return np.asarray(found)


@njit(cache=True, nogil=True)
def _number(start: int, own: int, rim: Array, where: Array) -> None:
    for k in range(own):
        where[start + k] = k
    for k, position in enumerate(rim):
        where[position] = own + k


@njit(cache=True, nogil=True)
def _enter(
    indptr: Array, indices: Array, data: Array, order: Array, rank: Array, start: int,
    rim: Array, where: Array, top: Array, side: Array,
) -> None:  # fmt: skip
    """A front's own rows of the matrix. Sets `where`: each position's number in the front."""
    own = len(top)
    _number(start, own, rim, where)
    for i in range(own):
        for entry in range(indptr[order[start + i]], indptr[order[start + i] + 1]):
            if rank[indices[entry]] >= start + i:
                j = where[rank[indices[entry]]]
                if j < own:
                    top[i, j] += data[entry]
                else:
                    side[i, j - own] += data[entry]


@njit(cache=True, nogil=True)
def _leave(
    indptr: Array, indices: Array, data: Array, order: Array, rank: Array, start: int,
    rim: Array, where: Array, top: Array, side: Array,
) -> None:  # fmt: skip
    """The reverse of `_enter`."""
    own = len(top)
    _number(start, own, rim, where)
    for i in range(own):
        for entry in range(indptr[order[start + i]], indptr[order[start + i] + 1]):
            if rank[indices[entry]] >= start + i:
                j = where[rank[indices[entry]]]
                data[entry] = top[i, j] if j < own else side[i, j - own]


@njit(cache=True, nogil=True)
def _extend(update: Array, index: Array, top: Array, side: Array, rest: Array) -> None:
    """Add a child's upper triangle, whose rows are `index` in the front."""
    own, split = len(top), np.searchsorted(index, len(top))
    beyond = (index - own).astype(np.uint32)
    for i in range(len(index)):
        source, row = update[i], side[index[i]] if i < split else rest[beyond[i]]
        for j in range(i, split):
            top[index[i], index[j]] += source[j]
        for j in range(np.uint32(i if i > split else split), np.uint32(len(index))):
            row[beyond[j]] += source[j]


@njit(cache=True, nogil=True)
def _gather(index: Array, top: Array, side: Array, rest: Array) -> Array:
    """The upper triangle of the front's rows and columns `index`."""
    own, split = len(top), np.searchsorted(index, len(top))
    beyond, part = (index - own).astype(np.uint32), np.empty((len(index), len(index)))
    for i in range(len(index)):
        target, row = part[i], side[index[i]] if i < split else rest[beyond[i]]
        for j in range(i, split):
            target[j] = top[index[i], index[j]]
        for j in range(np.uint32(i if i > split else split), np.uint32(len(index))):
            target[j] = row[beyond[j]]
    return part


@njit(cache=True, nogil=True)
def _quadratic(
    indptr: Array, indices: Array, data: Array, starts: Array, columns: Array, weights: Array
) -> Array:
    found = np.zeros(len(starts) - 1)
    for k in range(len(found)):
        for a in range(starts[k], starts[k + 1]):
            first, last = indptr[columns[a]], indptr[columns[a] + 1]
            for b in range(a, starts[k + 1]):
                entry = first + np.searchsorted(indices[first:last], columns[b])
                known = entry < last and indices[entry] == columns[b]
                found[k] += (
                    (1 + (a != b)) * weights[a] * weights[b] * (data[entry] if known else np.nan)
                )
    return found
