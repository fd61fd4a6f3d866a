"""Options for what plain kriging lacks: axes, bounds, counts, directions, tails and barriers."""

import json

import numpy as np
import pandas as pd
import pytest
from fields import field, held_out, judged, network, scattered
from scipy import special

import bayeskrig as bk

pytestmark = pytest.mark.filterwarnings("ignore:.*gross outliers")
SMALL = bk.Grid((0, 1, 4), (0, 1, 4))


def mapped(rows, count=60, domain=SMALL, **options):
    readings, points, truth = held_out(rows, np.arange(len(rows)) < count)
    return bk.interpolate(readings, domain, at=points, **options), truth


def boreholes(holes=14):
    rng = np.random.default_rng(2)
    rows = pd.DataFrame(np.repeat(500 * rng.random((holes + 10, 2)), 6, axis=0), columns=["x", "y"])
    rows["z"] = np.tile(-4.0 * np.arange(6), holes + 10)
    truth = field(rng, rows.to_numpy() / [900, 900, 15])
    return rows.assign(truth=truth, value=truth + rng.normal(0, 0.1, len(rows)))


def test_layered_ground_gets_a_range_in_depth_unasked():
    rows, grid = boreholes(), bk.Grid((0, 500, 2), (0, 500, 2), (-20, 0, 2))
    result, truth = mapped(rows, 84, grid)
    error, covered = judged(result, truth)
    assert error < 0.65 * truth.std() and covered > 0.75
    assert 0.005 < float(result["posterior"]["z_ratio"].median()) < 0.05  # the truth is 0.017


@pytest.mark.slow
@pytest.mark.parametrize("auto", [False, True])
def test_thin_layers_are_followed_between_holes_that_are_far_apart(auto):
    """With one range for all axes, the best fit takes the holes for unrelated."""
    rng = np.random.default_rng(0)
    holes = np.stack(np.meshgrid([0, 50, 100], [0, 50, 100]), axis=-1).reshape(-1, 2)
    holes = np.vstack([holes + rng.uniform(-8, 8, holes.shape), [[30, 25]]])
    rows = pd.DataFrame(np.repeat(holes, 16, axis=0), columns=["x", "y"])
    rows["z"] = np.tile(-np.arange(16.0), 10)
    truth = np.sin((rows.z + 2 * np.sin(rows.x / 45) + rows.y / 60) / 1.4)
    rows = rows.assign(truth=truth, value=truth + rng.normal(0, 0.1, len(rows)))
    result, truth = mapped(rows, 144, bk.Grid((0, 100, 2), (0, 100, 2), (-15, 0, 2)), auto=auto)
    assert judged(result, truth)[0] < 0.4 * truth.std()


def test_readings_in_a_volume_can_be_left_out():
    rows = boreholes(holes=2).drop(columns="truth")
    found = bk.krige(rows).leave_out()
    np.testing.assert_allclose(found["reading_z"], rows["z"])
    np.testing.assert_allclose(found["z"], (rows["value"] - found["mean"]) / found["sd"])


def test_a_depth_goes_with_longitudes_in_any_unit():
    rows = boreholes(8).eval("lon = 10 + x / 55_600").eval("lat = 60 + y / 111_200")
    rows = rows.drop(columns=["x", "y"])
    means = [mapped(rows.assign(z=rows.z * unit), 48, None)[0]["points"]["mean"] for unit in (1, 3)]
    assert np.corrcoef(means[0], rows.truth[48:])[0, 1] > 0.5
    np.testing.assert_allclose(*means, atol=0.1)
    with pytest.raises(bk.InputError, match="depth is for `map`"):
        bk.assimilate(rows.assign(time=0).drop(columns="truth"), None, method="kriging")


def test_a_covariate_as_an_axis_is_a_third_coordinate():
    rows = boreholes(8)
    readings, points, _ = held_out(rows, np.arange(len(rows)) < 48)
    options = {"smoothness": 1.5, "inference": "reml"}
    solid = bk.krige(readings.assign(h=readings.z), axes=["z"], covariates=["h"], **options)
    flat = bk.krige(readings.rename(columns={"z": "h"}), axes=["h"], **options)
    assert flat.log_likelihood == pytest.approx(solid.log_likelihood, abs=0.05)
    expected = solid.predict(points.assign(h=points.z))["mean"]
    np.testing.assert_allclose(
        flat.predict(points.rename(columns={"z": "h"}))["mean"], expected, atol=0.02
    )


def test_the_quick_way_to_anisotropy_agrees_with_long_chains():
    rows = scattered(3, 40).eval("x = 3 * x").drop(columns="truth")
    quick = bk.krige(rows, anisotropy=True, smoothness=1.5).parameters
    slow = bk.krige(rows, anisotropy=True, smoothness=1.5, inference="mcmc").parameters
    for name in ("ratio", "angle"):
        assert abs(quick[name] - slow[name]) < 0.4 * slow[f"{name}_sd"]
        assert float(quick[f"{name}_sd"] / slow[f"{name}_sd"]) == pytest.approx(1, abs=0.3)
    assert quick["ess"].min() > 50


def test_one_covariance_for_all_times_is_better_for_a_small_network():
    rows = network(4, sites=22, times=30)
    readings, points, truth = held_out(rows, rows.site < 7)
    alone, shared = (
        judged(bk.interpolate(readings, SMALL, at=points, method=name), truth)
        for name in ("kriging", "shared")
    )
    assert shared[0] < alone[0]
    assert 0.8 < shared[1] < 0.96


def test_a_sites_lasting_difference_pins_the_map_there():
    rows = network(5, noise=0.05).drop(columns="truth")
    rows["value"] += np.random.default_rng(0).normal(0, 1, 12)[rows.site]
    sensors = bk.interpolate(rows, SMALL, method="shared")["sensors"]
    assert np.abs(sensors["mean"] - sensors["value"]).mean() < 0.2


def test_true_zeros_and_percentages_stay_within_their_bounds():
    rows = scattered(6)
    for options, way_back in (
        ({"lower_bound": 0}, lambda z: np.maximum(z, 0)),
        ({"transform": "logit"}, lambda z: np.round(100 * special.expit(3 * z))),
    ):
        own = rows.assign(truth=way_back(rows.truth), value=way_back(rows.value))
        result, truth = mapped(own, threshold=100, **options)
        assert result["q05"].min() >= 0 and result["q95"].max() <= 100
        assert result["exceedance"].max() == 0
        error, covered = judged(result, truth)
        assert error < 0.65 * truth.std() and covered > 0.75
    with pytest.raises(bk.InputError, match=r"row 0, .* outside the bounds of 0 and 100"):
        mapped(rows.assign(value=101), transform="logit")


def test_the_rate_of_small_counts_is_not_too_low():
    rows = scattered(7, 400)
    rate = np.exp(0.5 * rows.truth)
    rows = rows.assign(truth=rate, value=np.random.default_rng(0).poisson(rate))
    result, _ = mapped(rows, 300, transform="counts")
    assert float(result["sensors"]["mean"].mean()) == pytest.approx(rows.value[:300].mean(), 0.03)


def test_directions_do_not_depend_on_where_north_is():
    rows = scattered(8)
    rows = rows.assign(truth=60 * rows.truth % 360, value=60 * rows.value % 360)
    result, truth = mapped(rows, transform="direction")
    found = result["points"]
    errors = (found["mean"].values - truth + 180) % 360 - 180
    assert errors.std() < 30
    assert np.mean(np.abs(errors) < 1.645 * found["sd"].values) > 0.8
    turned = mapped(rows.assign(value=(rows.value + 90) % 360), transform="direction")[0]["points"]
    np.testing.assert_allclose((turned["mean"] - found["mean"]) % 360, 90, atol=1e-3)
    scores = bk.validate(rows[:60].drop(columns="truth"), transform="direction")
    assert scores.rmse["kriging"] < 35


@pytest.mark.filterwarnings("ignore:.*a few wild readings")
@pytest.mark.parametrize("method", ["kriging", "shared", "spacetime"])
def test_heavy_tails_ignore_wild_readings(method):
    rows = network(9, sites=45, times=2, noise=0.1)
    wild = rows.assign(value=rows.value + 30 * rows.index.isin([3, 20, 50]))

    def error(rows, **options):
        readings, points, truth = held_out(rows, rows.site < 35)
        return judged(bk.interpolate(readings, SMALL, at=points, method=method, **options), truth)[
            0
        ]

    clean = error(rows)
    assert error(wild, heavy_tails=True) - clean < 0.3 * (error(wild) - clean)


def test_a_blank_covariate_costs_no_reading_and_widens_its_point():
    rows = scattered(10)
    height = field(np.random.default_rng(1), rows[["x", "y"]].to_numpy(), 0.03)
    rows = rows.assign(truth=rows.truth + height, value=rows.value + height, height=height)
    rows.loc[[0, *range(60, 130)], "height"] = np.nan
    result, truth = mapped(rows, domain=None, covariates=["height"], fill_blanks=True)
    assert result["sensors"].sizes["reading"] == 60
    z = (result["points"]["mean"].values - truth) / result["points"]["sd"].values
    assert 0.6 < z[:70].std() < 1.4


def test_an_outline_can_block_correlation(tmp_path):
    wall = [[0.495, 0], [0.495, 0.9], [0.505, 0.9], [0.505, 0]]
    ring = [[0, 0], *wall, [1, 0], [1, 1], [0, 1], [0, 0]]
    (tmp_path / "site.json").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    rows = scattered(11, 260, 0.02).query("abs(x - 0.5) > 0.01")
    step = np.sign(rows.x - 0.5) * np.maximum(0.9 - rows.y, 0) * 5
    rows = rows.assign(truth=step, value=step + rows.value - rows.truth)
    readings, points, truth = held_out(rows, np.arange(len(rows)) < 70)
    source = bk.Source(readings, outline=tmp_path / "site.json")
    with pytest.warns(bk.BayeskrigWarning, match="passes straight across the gaps"):
        through = judged(bk.interpolate(source, SMALL, at=points), truth)[0]
    assert judged(bk.interpolate(source, SMALL, at=points, barrier=True), truth)[0] < through / 3
