"""What holds whichever method is chosen."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import GRID, plume, readings, run

import bayeskrig as bk
from bayeskrig.methods.table import filter_names

pytestmark = pytest.mark.parametrize("method", filter_names())
NAMES = ["mean", "sd", "q05", "q95"]


def maps(result):
    return result.to_dataset()[NAMES].drop_attrs()


def test_it_finds_the_plume(method):
    result = run(readings(), method=method)
    assert result["mean"].dims == ("time", "y", "x")
    truth = plume(result["x"], result["y"], result["time"])
    assert np.sqrt(((result["mean"] - truth) ** 2).mean()) < 0.5 * truth.std()
    assert ((result["q05"] < truth) & (truth < result["q95"])).mean() > 0.7
    assert result["forecast_mean"][0].isnull().all()
    assert result["forecast_mean"][1:].notnull().all()


def test_a_map_uses_no_later_reading(method):
    table = readings()
    early = maps(run(table.query("time < 2"), method=method))
    xr.testing.assert_identical(early, maps(run(table, method=method)).isel(time=[0, 1]))


def test_the_seed_decides_everything(method):
    a, b, other = (run(readings(), method=method, seed=seed)["mean"] for seed in (1, 1, 2))
    assert a.equals(b)
    assert a.equals(other) == (method == "kriging")


def test_a_time_with_no_data_changes_no_other_map(method):
    table = readings()
    gap = pd.DataFrame({"time": [1.7], "x": 1, "y": 1, "value": np.nan})
    with pytest.warns(bk.BayeskrigWarning, match="dropped 1 row"):
        result = maps(run(pd.concat([table, gap]), method=method))
    assert np.isfinite(result.to_dataarray()).all()
    xr.testing.assert_identical(result.drop_sel(time=1.7), maps(run(table, method=method)))


@pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")
@pytest.mark.parametrize("when", [0, 1])
@pytest.mark.parametrize("oddity", ["one", "constant", "zeros", "repeated", "one place"])
def test_thin_days_do_not_end_a_run(method, oddity, when):
    table = readings()
    day = table[table.time == when]
    odd = {
        "one": day[:1],
        "constant": day.assign(value=2.0),
        "zeros": day.assign(value=0.0),
        "repeated": pd.concat([day, day, day.assign(value=day.value + 0.1)]),
        "one place": day.assign(x=1.0, y=1.0),
    }[oddity]
    result = maps(run(pd.concat([table[table.time != when], odd]), method=method))
    assert np.isfinite(result.to_dataarray()).all()
    if method != "model":
        error = result["mean"][-1] - plume(result["x"], result["y"], 3)
        assert np.sqrt((error**2).mean()) < 0.55


@pytest.mark.parametrize("transform", [None, "log", "sqrt"])
def test_units_offsets_and_row_order_change_nothing(method, transform):
    table = readings()
    moved = table.assign(x=1e3 * table.x + 1e7, y=1e3 * table.y, value=1e-6 * table.value)
    grid = bk.Grid((1e7, 1e7 + 3e3, 13), (0, 2e3, 9))
    parameters = {"velocity_x": bk.Normal(250, 50), "diffusivity": 1e4}
    options = {"method": method, "transform": transform}
    a = maps(run(table, **options)).to_dataarray()
    b = maps(run(moved[::-1], domain=grid, parameters=parameters, **options)).to_dataarray()
    np.testing.assert_allclose(b * 1e6, a, rtol=2e-3, atol=1e-4)


def test_dates_are_numbers_in_the_time_unit(method):
    table = readings()
    dated = table.assign(time=pd.Timestamp("2024-02-28 22:00") + pd.to_timedelta(table.time, "h"))
    result = run(dated, method=method, time_unit="hour")
    assert result["time"][-1] == np.datetime64("2024-02-29T01:00")
    np.testing.assert_allclose(result["mean"], run(table, method=method)["mean"], rtol=1e-6)


def test_points_agree_with_the_maps_and_later_times_are_forecasts(method):
    at = pd.DataFrame({"time": [5, 1, 3, 3, 3], "x": [1.5, 0.5, 1.5, 1.6, 9], "y": 1})
    result = run(readings(), method=method, at=at, times=[5])
    points = result["points"]
    for row in range(3):
        node = result.to_dataset().sel(at.iloc[row].to_dict())
        for name in NAMES:
            assert points[name][row].item() == pytest.approx(node[name].item())
    assert np.isfinite(points["mean"]).all()
    assert result["sd"].sel(time=5).mean() > 0.5 * result["sd"].sel(time=3).mean()


def test_a_new_measurement_is_less_certain_than_the_field(method):
    field, reading = (
        run(readings(), method=method, noise=0.05, target=target)["sd"]
        for target in ("field", "measurement")
    )
    np.testing.assert_allclose(reading**2 - field**2, 0.05**2, rtol=1e-6)


def test_a_plain_function_is_a_model_in_original_units(method):
    seen = []

    def step(field, start, stop, parameters):
        seen.append((field.shape, np.median(field), parameters["gain"]))
        field *= parameters["gain"]  # even one that spoils its input
        return field

    table = readings().assign(value=lambda t: 1000 * t.value)
    run(table, method=method, model=step, parameters={"gain": 1}, transform="log")
    assert bool(seen) == (method != "kriging")
    assert all(shape == GRID.shape and level > 300 and gain == 1 for shape, level, gain in seen)
