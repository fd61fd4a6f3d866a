import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial import KDTree

from bayeskrig.errors import RunError
from bayeskrig.sparse.cholesky import Cholesky
from bayeskrig.sparse.dissection import Dissection


def system(seed, size, dimensions, radius):
    """Random links between near points, which may leave the graph in pieces."""
    rng = np.random.default_rng(seed)
    points = rng.random((size, dimensions)).round(2)
    pairs = KDTree(points).query_pairs(radius, output_type="ndarray")
    links = sparse.csr_array((rng.standard_normal(len(pairs)), pairs.T), (size, size))
    links = links + links.T
    matrix = sparse.csr_array(links + sparse.diags_array(abs(links).sum(axis=1) + 0.1))
    return matrix, Dissection(matrix.copy(), points, rng.integers(3, size=size)), rng


@given(st.integers(0, 99), st.integers(1, 400), st.integers(1, 3), st.floats(0.01, 0.15))
def test_it_agrees_with_the_dense_inverse(seed, size, dimensions, radius):
    matrix, tree, rng = system(seed, size, dimensions, radius)
    factor, inverse = Cholesky(matrix, tree), np.linalg.inv(matrix.toarray())
    assert factor.log_determinant == pytest.approx(-np.linalg.slogdet(inverse)[1])
    np.testing.assert_allclose(factor.solve(np.eye(size)), inverse, atol=1e-10)
    root = factor.colour(np.eye(size))
    np.testing.assert_allclose(root @ root.T, inverse, atol=1e-10)
    np.testing.assert_allclose(
        factor.selected.toarray(), inverse * (matrix.toarray() != 0), atol=1e-10
    )
    assert factor.trace(matrix) == pytest.approx(size)
    rows = sparse.csr_array(rng.standard_normal((5, size)) * (rng.random((5, size)) < 2 / size))
    np.testing.assert_allclose(factor.variances(rows), np.diag(rows @ inverse @ rows.T), atol=1e-10)


def test_an_indefinite_matrix_is_an_error():
    matrix, tree, _ = system(0, 100, 2, 0.2)
    with pytest.raises(RunError, match="not positive definite"):
        Cholesky(-matrix, tree)
