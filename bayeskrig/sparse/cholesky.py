"""Sparse Cholesky factors by the multifrontal method, and the inverse's entries on the pattern.

SciPy has no sparse Cholesky, and no library that installs without a compiler has the selected
inverse (Takahashi et al., 1973), on which the variances and the likelihood's gradient rest.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse import csr_array

from bayeskrig.errors import RunError
from bayeskrig.sparse.compiled import compiled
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
            _exchange(*rows, tree.order, tree.rank, front.start, front.rim, where, top, side, True)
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

    def covariances(self, rows: csr_array) -> Array:
        """rows Q⁻¹ rows'. Each front works on those of the rows that reach it, and no others."""
        tree, found = self.tree, np.zeros((rows.shape[0],) * 2)
        given, where = csr_array(rows.T)[tree.order].tocoo(), np.zeros(tree.size, np.int64)
        (positions, columns), pending = given.coords, dict[int, tuple[Array, Array]]()
        ends = np.searchsorted(positions, [0, *(front.stop for front in tree.fronts)])
        for k, (front, (inverse, below)) in enumerate(zip(tree.fronts, self._blocks, strict=True)):
            new, own = slice(ends[k], ends[k + 1]), len(inverse)
            passed = [(tree.fronts[c].rim, *pending.pop(c)) for c in front.children if c in pending]
            if not passed and new.start == new.stop:
                continue
            some = np.unique(np.concatenate([columns[new], *(part[1] for part in passed)]))
            x = np.zeros((own + len(front.rim), len(some)))
            where[np.r_[front.start : front.stop, front.rim]] = np.arange(len(x))
            np.add.at(x, (where[positions[new]], some.searchsorted(columns[new])), given.data[new])
            for rim, theirs, update in passed:
                x[np.ix_(where[rim], some.searchsorted(theirs))] += update
            white = inverse @ x[:own]
            found[np.ix_(some, some)] += white.T @ white
            pending[k] = some, x[own:] - below @ white
        return found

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
            _exchange(*rows, tree.order, tree.rank, front.start, front.rim, where, top, side, False)
            for child in front.children:
                rims[child] = _gather(where[tree.fronts[child].rim], top, side, rest)
        data = np.where(data != 0, data, data[tree.mirror])
        return csr_array((data, tree.indices, tree.indptr), shape=(tree.size, tree.size))

    def trace(self, matrix: csr_array, offset: int = 0) -> float:
        """tr(Q⁻¹ M), for a symmetric block M on the diagonal."""
        return float(
            np.einsum("i,i", self.selected.data[self.tree.entries(matrix, offset)], matrix.data)
        )

    def trace_of_product(self, left: csr_array, right: csr_array, offset: int = 0) -> float:
        """The `trace` of left @ right, which is quicker than forming it."""
        s, a, b = ((m.indptr, m.indices, m.data) for m in (self.selected, left, right))
        return float(_traced(*s, *a, *b, offset).sum())

    def variances(self, rows: csr_array) -> Array:
        """The diagonal of rows Q⁻¹ rows'. A row that reaches beyond the pattern is solved for."""
        s = self.selected
        found = _quadratic(s.indptr, s.indices, s.data, rows.indptr, rows.indices, rows.data)
        missing = np.flatnonzero(np.isnan(found))
        for some in np.array_split(missing, len(missing) * self.tree.size // 20_000_000 + 1):
            if len(some):
                found[some] = (self.whiten(rows[some].T.toarray(order="C")) ** 2).sum(axis=0)
        return np.asarray(found)


@compiled()
def _exchange(
    indptr: Array, indices: Array, data: Array, order: Array, rank: Array, start: int,
    rim: Array, where: Array, top: Array, side: Array, inward: bool,
) -> None:  # fmt: skip
    """Copy a front's own rows from the matrix, or to it. Sets `where`: each position's number."""
    own = len(top)
    for k in range(own):
        where[start + k] = k
    for k, position in enumerate(rim):
        where[position] = own + k
    for i in range(own):
        for entry in range(indptr[order[start + i]], indptr[order[start + i] + 1]):
            if rank[indices[entry]] >= start + i:
                j = where[rank[indices[entry]]]
                if not inward:
                    data[entry] = top[i, j] if j < own else side[i, j - own]
                elif j < own:
                    top[i, j] = data[entry]
                else:
                    side[i, j - own] = data[entry]


@compiled()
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


@compiled()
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


@compiled()
def _traced(
    indptr: Array, indices: Array, data: Array, starts: Array, middles: Array, left: Array,
    firsts: Array, columns: Array, right: Array, offset: int,
) -> Array:  # fmt: skip
    """For each i, Σ S[i, j] left[i, k] right[k, j]. S has an entry wherever the product has."""
    row, each = np.zeros(len(indptr)), np.zeros(len(starts) - 1)
    block = row[offset:]
    for i in range(len(each)):
        for entry in range(np.uint32(indptr[i + offset]), np.uint32(indptr[i + offset + 1])):
            row[np.uint32(indices[entry])] = data[entry]
        for a in range(starts[i], starts[i + 1]):
            total = 0.0
            for b in range(np.uint32(firsts[middles[a]]), np.uint32(firsts[middles[a] + 1])):
                total += right[b] * block[np.uint32(columns[b])]
            each[i] += left[a] * total
    return each


@compiled()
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
