"""What `auto` chooses, and what plain `map` mends or advises."""

import shlex

import numpy as np
import pandas as pd
import pytest
from cases import readings as few_readings
from cases import run
from fields import field, held_out, judged, network, scattered

import bayeskrig as bk

pytestmark = pytest.mark.filterwarnings("ignore:.*gross outliers")
SMALL = bk.Grid((0, 1, 4), (0, 1, 4))


def with_height(rows):
    height = field(np.random.default_rng(1), rows[["x", "y"]].to_numpy(), 0.04)
    return rows.assign(truth=rows.truth + height, value=rows.value + height, height=height)


def choice(rows, **options):
    result = bk.interpolate(rows.drop(columns="truth"), SMALL, auto=True, **options)
    return result.attrs["choices"].partition("To repeat it: ")[2]


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda rows: rows, ""),
        (lambda rows: rows.assign(value=np.exp(3 * rows.value)), "transform='log', upper_bound="),
        (lambda rows: rows.assign(value=70 * rows.value % 360), "transform='direction'"),
        (lambda rows: rows.assign(value=np.maximum(rows.value, 0)), "lower_bound=0"),
        (lambda rows: rows.assign(x=rows.x + rows.y * 3), "anisotropy=True"),
        (lambda rows: rows.assign(value=rows.value + 20 * (rows.index < 3)), "heavy_tails=True"),
    ],
    ids=["nothing", "log", "direction", "zeros", "anisotropy", "tails"],
)
def test_it_finds_what_was_put_in(change, expected):
    found = choice(change(scattered(0, 70)))
    assert found.startswith(expected) if expected else not found


def test_what_the_user_has_set_stays():
    rows = scattered(0, 50)
    assert "transform" not in choice(rows.assign(value=np.exp(3 * rows.value)), transform="sqrt")


@pytest.mark.slow
def test_useless_columns_are_seldom_taken():
    taken = 0
    for seed in range(6):
        rows = scattered(seed, 60)
        noise = np.random.default_rng(seed).normal(size=(8, 60))
        rows = rows.assign(**{f"other{k}": own for k, own in enumerate(noise)})
        readings, points, _ = held_out(rows, rows.index < 30)
        taken += "other" in bk.interpolate(readings, at=points, auto=True).attrs["choices"]
    assert taken <= 1


def test_its_flags_repeat_it(tmp_path, command):
    rows = with_height(network(2, sites=20, times=5)).rename(columns={"height": "ground height"})
    rows.loc[rows.site == 3, "ground height"] = np.nan
    readings, points, _ = held_out(rows, rows.site < 16)
    readings.to_csv(tmp_path / "a.csv", index=False)
    points.to_csv(tmp_path / "at.csv", index=False)
    words = ["map", tmp_path / "a.csv", "--at", tmp_path / "at.csv", "--no-report", "--out"]
    command(*words, tmp_path / "auto", "--auto")
    flags = bk.open_result(tmp_path / "auto/result.nc").attrs["choices"].partition("repeat it: ")[2]
    assert "--covariate 'ground height'" in flags and "--fill-blanks" in flags
    command(*words, tmp_path / "again", *shlex.split(flags))
    tables = [(tmp_path / name / "predictions.csv").read_text() for name in ("auto", "again")]
    assert tables[0] == tables[1]


def test_validate_chooses_afresh_in_each_fold():
    rows = with_height(scattered(3, 50)).drop(columns="truth")
    scores = bk.validate(rows, auto=True, folds=3)
    assert list(scores.index) == ["auto", "kriging", "mean"]
    assert scores.rmse["auto"] < 0.6 * scores.rmse["kriging"]
    # A ceiling that was set with the held-out peak in sight would let the interval reach it.
    peaked = scattered(3, 30).eval("value = exp(3 * value)").drop(columns="truth")
    peaked.loc[0, "value"] = 1e9
    assert bk.validate(peaked, auto=True, folds=2).rmse["auto"] > 0.99e9 / np.sqrt(30)


def test_a_plume_with_non_detects_has_a_mean_and_a_total_of_the_readings_order():
    rows = network(4, sites=11, times=8).eval("value = 50 * exp(3.5 * value)")
    rows = rows.assign(nondetect=rows.value < 5, value=rows.value.clip(5)).drop(columns="truth")
    result = bk.interpolate(rows, bk.Grid((0, 1, 12), (0, 1, 12)), auto=True, threshold=5)
    assert result["mean"].max() <= 2.1 * rows.value.max()
    assert 0.1 < float(result["total"].mean()) / rows.value.mean() < 10


@pytest.mark.parametrize(
    ("change", "options", "advice"),
    [
        (lambda r: r.assign(value=r.value.clip(0)), {}, "can be negative.*lower_bound=0"),
        (lambda r: r.assign(value=70 * r.value % 360), {}, "look like directions"),
        (lambda r: r.assign(value=(50 + 60 * r.value).clip(1, 100), unit="%"), {}, "logit"),
        (lambda r: r.assign(value=(3 + r.value).round()), {"transform": "sqrt"}, "counts"),
        (lambda r: r.assign(value=r.value - r.truth), {}, "next to no spatial structure"),
        (lambda r: r.assign(value=r.value + 20 * r.x, x=r.x / 2), {}, "follow a trend"),
        (with_height, {}, "unused column 'height' would cut the error"),
    ],
    ids=["zeros", "directions", "percentages", "counts", "noise", "trend", "column"],
)
def test_plain_map_gives_one_line_of_advice(change, options, advice):
    with pytest.warns(bk.BayeskrigWarning, match=advice) as said:
        bk.interpolate(change(scattered(5, 60)).drop(columns="truth"), SMALL, **options)
    assert sum("outliers" not in str(own.message) for own in said) == 1


@pytest.mark.filterwarnings("ignore:.*jitter")
def test_clashing_duplicates_are_named():
    rows = scattered(5, 20).drop(columns="truth")
    rows.loc[20] = rows.loc[4] + [0, 0, 1]
    with pytest.warns(bk.BayeskrigWarning, match=r"2 rows \(4, 20\) share a place"):
        bk.interpolate(rows, SMALL, noise=0.01)


def test_a_moving_sensor_is_mapped_in_space_and_time():
    rows = scattered(6, 100).assign(time=np.arange(100) % 60)
    readings, points, truth = held_out(rows, rows.index < 60)
    assert judged(bk.interpolate(readings, SMALL, at=points), truth)[0] < 0.65 * truth.std()


def test_a_nearly_straight_transect_has_no_slope_across_it():
    rng = np.random.default_rng(0)
    along = np.linspace(0, 1000, 25)
    rows = pd.DataFrame({"x": along, "y": (along / 3).round(2), "value": rng.normal(along / 300)})
    with pytest.warns(bk.BayeskrigWarning, match="drift runs along it only"):
        result = bk.interpolate(rows, drift=1)
    assert abs(result["mean"]).max() < 6


def test_the_spde_does_not_depend_on_the_unit_and_knows_its_resolution():
    rows = scattered(7, 40).drop(columns="truth").round(3)
    points = np.random.default_rng(0).random((20, 2))
    means = [
        bk.krige(rows * [unit, unit, 1], method="spde", smoothness=1).predict(points * unit)["mean"]
        for unit in (1, 1000)
    ]
    np.testing.assert_allclose(*means, atol=1e-4)
    with pytest.warns(bk.BayeskrigWarning, match="cannot resolve"):
        bk.krige(rows, SMALL, method="spde", smoothness=1, prior=bk.Prior(range=1e-4))


@pytest.mark.filterwarnings("ignore:.*dropped")
def test_the_smoother_has_a_map_at_a_time_with_no_readings():
    rows = few_readings()
    rows.loc[rows.time == 1, "value"] = np.nan
    assert np.isfinite(run(rows, smoother=True)["smoothed"]["mean"]).all()


def test_a_column_that_the_points_lack_draws_advice_and_no_error(scatter):
    height = np.random.default_rng(0).normal(size=len(scatter))
    table = scatter.assign(height=height, value=scatter["value"] + 0.4 * height)
    with pytest.warns(bk.BayeskrigWarning, match="unused column 'height'"):
        result = bk.interpolate(table, at=scatter[["x", "y"]][:3])
    assert result["points/mean"].notnull().all()
