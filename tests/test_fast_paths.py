"""Each shortcut, against the plain way of working the same thing out."""

import numpy as np
import pytest
from scipy import sparse, special
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bayeskrig.errors import InputError
from bayeskrig.kriging.covariances.base import Pairs
from bayeskrig.kriging.covariances.families import Matern
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.solvers.cholesky import cholesky
from bayeskrig.scenarios import ensemble
from bayeskrig.sparse.cholesky import Cholesky
from bayeskrig.sparse.dissection import Dissection
from bayeskrig.sparse.spde.precision import Precision
from blackbox import Grid
from blackbox.models.convection_diffusion import ConvectionDiffusion


def linked(rng, size, radius):
    points = rng.random((size, 2))
    pairs = KDTree(points).query_pairs(radius, output_type="ndarray")
    links = sparse.csr_array((rng.standard_normal(len(pairs)), pairs.T), (size, size))
    links = links + links.T
    return sparse.csr_array(links + sparse.diags_array(abs(links).sum(axis=1) + 0.1)), points


@pytest.mark.parametrize("radius", [0.02, 0.1], ids=["in pieces", "whole"])
def test_covariances_of_sparse_rows(radius):
    rng = np.random.default_rng(0)
    matrix, points = linked(rng, 600, radius)
    rows = rng.standard_normal((30, 600)) * (rng.random((30, 600)) < 0.003)
    found = Cholesky(matrix, Dissection(matrix.copy(), points)).covariances(sparse.csr_array(rows))
    np.testing.assert_allclose(found, rows @ np.linalg.solve(matrix.toarray(), rows.T), atol=1e-11)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_precision_s_product_and_trace(order):
    rng = np.random.default_rng(0)
    (root, points), mass = linked(rng, 200, 0.08), rng.uniform(1, 2, 200)
    prior, dense = Precision(root, mass, order, None), root.toarray()
    dense = dense @ np.linalg.matrix_power(dense / mass[:, None], order - 1)
    np.testing.assert_allclose(prior.times(np.eye(200)), dense, atol=1e-9)
    whole = sparse.block_diag([sparse.eye_array(7), prior.matrix + sparse.eye_array(200)])
    whole = sparse.csr_array(whole)
    factor = Cholesky(whole, Dissection(whole.copy(), np.vstack([points[:7], points])))
    expected = np.trace(np.linalg.solve(dense + np.eye(200), dense))
    assert prior.trace(factor, 7) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("size", [1, 40])
def test_dense_factors(size):
    roots = np.random.default_rng(0).standard_normal((3, size, size))
    matrices = roots @ roots.mT
    found = cholesky(matrices, 0.1)
    np.testing.assert_allclose(found, np.linalg.cholesky(matrices + 0.1 * np.eye(size)), atol=1e-12)
    with pytest.raises(np.linalg.LinAlgError):
        cholesky(-matrices)


def test_correlations_in_strips():
    a, b = np.random.default_rng(0).random((2, 600, 2))
    u, found = cdist(a, b) / 0.3, Matern(1).at(Pairs(Sites.at(a), Sites.at(b)), 0.3)
    np.testing.assert_allclose(found, u * special.k1(u), atol=1e-10)


def test_an_ensemble_in_several_blocks(monkeypatch):
    monkeypatch.setattr(ensemble, "_ENTRIES", 3 * 10 * 50)
    rng = np.random.default_rng(0)
    patterns = rng.standard_normal((4, 50))
    values = (rng.standard_normal((10, 8, 4)) @ patterns).astype(np.float32)
    values[:, 4] *= 1e-25
    members = ensemble.Ensemble(lambda times: values[:, times], values.shape)
    for _ in range(2):
        for t, own in members:
            expected = np.cov(values[:, t].T.astype(float))
            np.testing.assert_allclose(own.T @ own, expected, atol=1e-5 * expected.max())
    basis = members.basis(6)
    np.testing.assert_allclose(basis.T @ basis, np.eye(6), atol=1e-12)
    np.testing.assert_allclose(patterns @ basis @ basis.T, patterns, atol=1e-4)
    values[0, 7, 3] = np.nan
    with pytest.raises(InputError, match="time index 7"):
        list(ensemble.Ensemble(lambda times: values[:, times], values.shape))


@pytest.mark.parametrize("source", ["x * y", "x * y * t"])
def test_a_model_s_answer_does_not_depend_on_its_earlier_runs(source):
    grid = Grid((0, 1, 12), (0, 1, 10))
    used, field = ConvectionDiffusion(grid, source=source), np.zeros(grid.shape)
    for start, stop, speed in (0, 1, 0.1), (1, 2, 0.1), (2, 3, 0.11), (3, 3.9, 0.11):
        run = field, start, stop, {"velocity_x": speed, "diffusivity": 0.001}
        field = used(*run)
        np.testing.assert_array_equal(field, ConvectionDiffusion(grid, source=source)(*run))
