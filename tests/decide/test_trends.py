"""Trends, plumes and thinning, against other tools, closed forms and calibration."""

import numpy as np
import pymannkendall
import pytest
from assessment import series
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

from bayeskrig.decide.network import Watched, staleness, thin
from bayeskrig.decide.plumes import chance_of_shrinking, measures
from bayeskrig.decide.trends import fit_line, mann_kendall, verdict


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 8), min_size=4, max_size=30))
def test_mann_kendall_is_pymannkendalls(values):
    expected = pymannkendall.original_test(values)
    statistic, p = mann_kendall(np.array(values, float), np.zeros(len(values), bool))
    assert (statistic, p) == (expected.s, pytest.approx(expected.p))


def test_a_falling_detection_limit_makes_no_trend():
    values = np.array([50, 50, 50, 50, 10, 10, 10, 3, 4, 2.5, 3.5, 3])
    below = np.arange(12) < 7
    assert mann_kendall(values, below) == (0, 1)
    line = fit_line(np.arange(12.0), np.log(values), below, 1.0)
    assert verdict(line, 11, np.log(2)) in ("unclear", "stable")
    assert (
        verdict(fit_line(np.arange(12.0), np.log(values), 0 * below > 0, 1.0), 11, 0) == "falling"
    )


def test_few_wells_with_no_trend_are_given_one_and_the_rates_intervals_cover():
    rng = np.random.default_rng(0)
    lines = [fit_line(*series(rng, 20, 0.6, 0.3), 1.0) for _ in range(120)]
    assert np.mean([verdict(line, 1, 0) in ("rising", "falling") for line in lines]) <= 0.1
    lines = [fit_line(*series(rng, 20, 0.5, 0.3, slope=-0.5), 1.0) for _ in range(120)]
    ends = np.array([np.quantile(line.slope, [0.05, 0.95]) for line in lines if line])
    assert 0.83 < np.mean((ends[:, 0] < -0.5) & (ends[:, 1] > -0.5)) < 0.98


def test_a_gaussian_plume_has_its_closed_forms():
    points = np.stack(np.meshgrid(*[np.arange(-50, 50, 0.5)] * 2), -1).reshape(-1, 2)
    plume = 100 * np.exp(-((points - [5, -3]) ** 2).sum(axis=1) / (2 * 8**2))
    areas = np.full(len(points), 0.25)
    found = measures(plume[None], points, points, areas, 1.0)[:, 0]
    disc = 2 * np.pi * 8**2
    spread = 8 * np.sqrt(2 * (1 - np.log(100) / 99))
    np.testing.assert_allclose(found, [disc * np.log(100), disc * 99, 5, -3, spread], rtol=0.005)


def test_the_chance_of_shrinking_is_that_of_a_regression():
    times = np.arange(6.0)
    areas = np.array([9, 11, 7, 8, 5, 7.0])
    expected = stats.linregress(times, areas, alternative="greater").pvalue
    assert chance_of_shrinking(times, areas[:, None]) == pytest.approx(expected)
    assert chance_of_shrinking(times, np.full((6, 9), 0.1)) == pytest.approx(0.5, abs=1e-4)


def watched(stale):
    rng = np.random.default_rng(0)
    wells = np.stack(np.meshgrid(*[np.arange(0.1, 0.7, 0.25)] * 2), -1).reshape(-1, 2)
    points = np.vstack([wells, wells[:2] + 0.001, rng.random((200, 2))])
    names = [*map(str, range(9)), "twin of 0", "twin of 1"]
    covariance = np.exp(-(cdist(points, points) ** 2) / 0.1)
    return Watched(names, covariance, 0.001, np.array(stale), np.ones(200)), points[11:]


def test_a_well_beside_another_goes_first_and_a_new_one_goes_in_the_gap():
    network, nodes = watched([1.0, 2, 3])
    found = thin([network], {"0", "twin of 0"}, 0.02)
    assert len(found.dropped) == 1 and set(found.dropped) < {"1", "twin of 1"} and found.every == 1
    for name, expected in network.variances(())[1].items():
        assert network.variances([name])[0] == pytest.approx(expected)
    assert nodes[network.gains().argmax()].max() > 0.75
    assert thin([watched([1e-4, 2e-4, 3e-4])[0]], (), 0.02).every == 4


def test_staleness_leaves_the_noise_out():
    rng = np.random.default_rng(0)
    walks = rng.normal(0, 0.5, (60, 300)).cumsum(axis=0) + rng.normal(0, 1, (60, 300))
    np.testing.assert_allclose(staleness(walks, 1.5), [0.25, 0.5, 0.75], rtol=0.2)
    # A field that is new at each round has no memory to spare a round with.
    np.testing.assert_allclose(staleness(rng.normal(size=(60, 300)), 0.0), 2, rtol=0.05)
