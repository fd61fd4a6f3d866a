import numpy as np
import pandas as pd
import pytest
from cases import GRID, plume, readings, run, write_case
from scipy import stats

import bayeskrig as bk
from bayeskrig.decide.placement import choose, mean_variance, variance_without, wrong_area
from bayeskrig.methods.table import filter_names


@pytest.mark.parametrize("transform", [None, "log"])
def test_the_chance_of_exceeding_a_quantile_is_its_complement(scatter, transform):
    kriged, point = bk.krige(scatter, transform=transform), np.array([[1.0, 0.5]])
    threshold = kriged.predict(point, quantiles=[0.8])["q80"].item()
    assert kriged.predict(point, threshold=threshold)["exceedance"].item() == pytest.approx(
        0.2, abs=1e-5
    )


@pytest.mark.parametrize("method", filter_names())
def test_totals_agree_with_the_maps_and_count_the_correlation(method):
    result = run(readings(), method=method, threshold=2, times=[4], members=20)
    areas, truth = result["node_area"], plume(result["x"], result["y"], result["time"])
    assert areas.sum() == pytest.approx(6)
    for name, field, true in (
        ("total", result["mean"], truth),
        ("exceeded_area", result["exceedance"], truth > 2),
    ):
        width = result[f"{name}_q95"] - result[f"{name}_q05"]
        assert (abs(result[name] - (field * areas).sum(["x", "y"])) < 0.2 * width + 0.07).all()
        assert (abs(result[name] - (true * areas).sum(["x", "y"])) < 1.5 * width + 0.2).all()
    independent = np.sqrt(((result["sd"] * areas) ** 2).sum(["x", "y"]))
    assert (result["total_q95"] - result["total_q05"] > 1.3 * 3.29 * independent).all()


def random_covariance(size):
    root = np.random.default_rng(0).standard_normal((size, size))
    return root @ root.T


def left_over(covariance, read, noise):
    gain = covariance[:, read] @ np.linalg.inv(
        covariance[np.ix_(read, read)] + noise * np.eye(len(read))
    )
    return np.diag(covariance - gain @ covariance[read]), gain


def test_a_batch_removes_the_variance_that_conditioning_does():
    covariance, areas = random_covariance(9), np.ones(9)
    chosen, losses = choose(
        covariance, np.full(9, 0.5), mean_variance(np.diag(covariance), areas), 3
    )
    assert losses[-1] == pytest.approx(left_over(covariance, chosen, 0.5)[0].mean())
    assert chosen[0] == np.argmin([left_over(covariance, [i], 0.5)[0].mean() for i in range(9)])


def test_losing_a_site_costs_what_kriging_without_it_does():
    covariance = random_covariance(9)
    variance, gain = left_over(covariance, [0, 1, 2], 0.5)
    precision = np.linalg.inv(covariance[:3, :3] + 0.5 * np.eye(3))
    expected = [(left_over(covariance, rest, 0.5)[0] - variance).mean() for rest in ([2], [0, 1])]
    np.testing.assert_allclose(
        variance_without(gain.T, precision, np.array([0, 0, 1]), np.ones(9)), expected
    )


def test_the_expected_wrong_area_agrees_with_simulation():
    learned = 0.7 + np.sqrt(1.2) * np.random.default_rng(0).standard_normal(200_000)
    expected = stats.norm.cdf(-abs(learned) / np.sqrt(0.8)).mean()
    loss = wrong_area(np.array([0.7]), np.array([2.0]), np.ones(1))
    assert loss(np.array([[1.2], [0]])) == pytest.approx(
        [expected, stats.norm.cdf(-0.7 / 2**0.5)], abs=2e-3
    )


def test_new_sites_fill_the_gap_and_a_doubled_site_adds_least(tmp_path, command, scatter):
    table = scatter.query("x < 1.2").assign(site=lambda t: [f"={i}" for i in range(len(t))])
    table = pd.concat([table, table[:1].assign(site="twin", x=lambda t: t.x + 1e-3)]).assign(time=0)
    sites = bk.suggest(bk.assimilate(table, domain=bk.Grid((0, 2, 21), (0, 1, 11))), count=3)
    new, old = sites.query("new"), sites.query("not new")
    assert (new["x"] > 1.2).all()
    assert new["gain"].is_monotonic_decreasing
    assert "twin" in old["site"][:5].tolist()

    command("run", write_case(tmp_path), "--no-report")
    command("suggest", tmp_path / "results", "--threshold", 2, "--count", 2)
    sites = pd.read_csv(tmp_path / "results/suggestions.csv").query("new")
    assert GRID.contains(sites[["x", "y"]].to_numpy()).all()
    assert abs(plume(sites.x, sites.y, 3) - 2).max() < 1.2
    assert "cannot read" in command("suggest", tmp_path, status=2)


def test_a_sensor_that_missed_the_last_time_is_not_suggested_again(scatter):
    grid, west = bk.Grid((0, 2, 21), (0, 1, 11)), scatter.query("x < 1.2")
    days = pd.concat([west.assign(time=time) for time in range(3)])
    first = bk.suggest(bk.assimilate(days, domain=grid), count=1)[:1][["x", "y"]]
    absent = pd.concat([first.assign(time=time, value=3.0) for time in range(2)])
    second = bk.suggest(bk.assimilate(pd.concat([days, absent]), domain=grid), count=1)[:1]
    assert np.linalg.norm(second[["x", "y"]].to_numpy() - first.to_numpy()) > 0.2


def test_maps_that_cannot_support_a_decision_say_so(scatter):
    with pytest.warns(bk.BayeskrigWarning) as caught:
        bk.interpolate(scatter[:4].assign(value=[1e-4, 1, 1e4, 10]), transform="log")
        flat = bk.interpolate(scatter[:12].assign(value=5))
    assert any("Use the median" in str(warning.message) for warning in caught)
    with (
        pytest.warns(bk.BayeskrigWarning, match="do not vary"),
        pytest.raises(bk.InputError, match="no uncertainty"),
    ):
        bk.suggest(flat)
