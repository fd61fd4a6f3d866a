"""Each shortcut, against the plain way of working the same thing out."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special, stats
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import bayeskrig as bk
from bayeskrig.errors import InputError
from bayeskrig.io.ordering import in_order
from bayeskrig.kriging.covariances.base import Pairs
from bayeskrig.kriging.covariances.families import Matern
from bayeskrig.kriging.data import Sites, distinct_rows
from bayeskrig.kriging.inference import search
from bayeskrig.kriging.solvers import dense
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


@given(st.integers(0, 99), st.integers(1, 40))
def test_rows_are_ordered_and_numbered_as_numpy_would(seed, kinds):
    columns = np.random.default_rng(seed).integers(kinds, size=(4, 60)) - 2.0
    rows, tied = in_order(np.arange(60), columns[:2], columns[2:])
    assert rows.tolist() == np.lexsort(columns[::-1]).tolist()
    distinct, numbers = distinct_rows(columns[:2].T)
    assert len(tied) == 60 - len(distinct)
    np.testing.assert_array_equal(distinct, np.unique(columns[:2].T, axis=0))
    np.testing.assert_array_equal(distinct[numbers], columns[:2].T)


def two_scales(count, seed, noise=0.1):
    rng = np.random.default_rng(seed)
    points = rng.random((count, 2))
    values = np.sin(3 * points[:, 0]) + 0.3 * np.sin(25 * points).prod(axis=1)
    return points, values + noise * rng.normal(size=count)


@pytest.mark.parametrize(
    ("noise", "options"),
    [
        (0.1, {}),
        (0.0, {}),
        (30.0, {}),
        (0.1, {"noise": 0.1, "drift": 1}),
        (0.1, {"prior": bk.Prior(range=stats.uniform(0.2, 0.3))}),
    ],
    ids=["plain", "exact", "all noise", "known noise", "bounded range"],
)
def test_a_walk_along_the_range_finds_what_a_full_scan_does(noise, options, monkeypatch):
    table, targets = two_scales(230, 1, noise), np.random.default_rng(2).uniform(-0.1, 1.1, (50, 2))
    walked = bk.krige(table, **options)
    monkeypatch.setattr(search, "_FEW", 1000)
    scanned = bk.krige(table, **options)
    one, other = walked.predict(targets), scanned.predict(targets)
    assert walked.log_evidence == pytest.approx(scanned.log_evidence, abs=0.1)
    for name, share in {"mean": 0.02, "sd": 0.02, "q05": 0.05, "q95": 0.05}.items():
        assert (np.abs(one[name] - other[name]) < share * other["sd"]).all()


@pytest.mark.parametrize(
    ("covariance", "nugget", "is_quick"),
    [
        (bk.Exponential(), 0.05, True),
        (bk.Matern(2.5, angle=0.5, ratio=2.0), bk.Discrete([0.01, 0.1]), True),
        (bk.Gaussian(), 1e-9, None),
        (bk.Spherical(), 0.05, False),
    ],
    ids=["rough", "turned", "nearly singular", "with a kink"],
)
@pytest.mark.parametrize("axes", [("x", "y"), ("lon", "lat")], ids=str)
def test_the_far_field_is_within_its_tolerance(covariance, nugget, is_quick, axes, monkeypatch):
    points, values = two_scales(1200, 0)
    on_sphere = axes[0] == "lon"
    if on_sphere:
        covariance = replace(covariance, angle=0.0, ratio=1.0)
    prior = bk.Prior(range=0.1 * (111 if on_sphere else 1), nugget=nugget)
    table = pd.DataFrame(points, columns=axes).assign(value=values)
    kriged = bk.krige(table, covariance=covariance, prior=prior)
    targets = 0.4 + 0.08 * np.random.default_rng(1).random((4000, 2))
    exactly, counts = dense.Dense._exactly, []
    monkeypatch.setattr(
        dense.Dense, "_exactly", lambda s, t: counts.append(len(t)) or exactly(s, t)
    )
    quick = kriged.predict(targets)
    assert is_quick in (None, sum(counts) < 100)
    exact = kriged.predict(targets[:900])  # which are too few for the far field
    for name in ("mean", "sd"):
        assert (np.abs(quick[name][:900] - exact[name]) < 1e-3 * exact["sd"]).all()
