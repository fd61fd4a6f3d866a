"""The block approximations, against the dense answers."""

import numpy as np
import pytest

import bayeskrig as bk
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.inference import map_fits, search
from bayeskrig.kriging.inference.map_fits import MapFitter
from bayeskrig.kriging.prediction import simulation
from bayeskrig.kriging.prediction.simulation import Simulator
from bayeskrig.kriging.solvers import choice

MATERN = bk.Matern(1.5)
POINTS = bk.Grid((0, 1.5, 30), (0, 1, 20)).points


@pytest.fixture(scope="module")
def maps():
    rngs = np.random.default_rng(0).spawn(3)
    noise = 0.2 * np.random.default_rng(1).standard_normal((3, len(POINTS)))
    return 5 + 2 * Simulator(Sites.at(POINTS)).draw(MATERN, 0.1, rngs) + noise


@pytest.mark.parametrize(("exact_up_to", "tolerance"), [(1000, 0.04), (0, 0.15)])
def test_fits_to_many_maps_agree_with_one_full_fit(maps, monkeypatch, exact_up_to, tolerance):
    monkeypatch.setattr(map_fits, "EXACT_SEARCH", exact_up_to)
    fits = MapFitter(POINTS, MATERN).fit(np.ones((len(POINTS), 1)), maps)
    exact = bk.krige((POINTS, maps[1]), covariance=MATERN, inference="ml").parameters
    for name in ("range", "nugget", "variance", "drift"):
        assert getattr(fits, name)[1] == pytest.approx(exact[name].item(), rel=tolerance)


@pytest.mark.parametrize("family", [bk.Exponential(), MATERN, bk.Matern(2.5, angle=1, ratio=2)])
def test_block_draws_have_the_right_covariance(monkeypatch, family):
    monkeypatch.setattr(simulation, "EXACT_DRAWS", 0)

    class Unit:
        """Feeding unit vectors in place of noise gives the square root itself."""

        def __init__(self, k):
            self.standard_normal = lambda size: np.eye(1, size, k)[0]

    root = Simulator(Sites.at(POINTS)).draw(family, 0.15, [Unit(k) for k in range(len(POINTS))])
    exact = family.correlation(family.distances(POINTS, POINTS) / 0.15)
    assert 1e-8 < np.abs(root.T @ root - exact).max() < 0.05


def test_a_block_search_barely_moves_the_map(maps, monkeypatch):
    targets = np.random.default_rng(0).random((20, 2))
    exact = bk.krige((POINTS, maps[0]), covariance=MATERN).predict(targets)
    for module in (choice, search):
        monkeypatch.setattr(module, "EXACT_SEARCH", 0)
    found = bk.krige((POINTS, maps[0]), covariance=MATERN).predict(targets)
    assert (abs(found["mean"] - exact["mean"]) < 0.03 * exact["sd"]).all()
    np.testing.assert_allclose(found["sd"], exact["sd"], rtol=0.02)
