import cases
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeskrig as bk
from blackbox import InputError, Series

GRID = cases.GRID


def waves(x, y, time):
    """Two travelling waves that never repeat together."""
    return 5 + np.sin(4 * x - 0.9 * time) + np.cos(5 * y + 2 * x - 0.37 * time)


def fields(times):
    return np.array([waves(*GRID.points.T, time).reshape(GRID.shape) for time in times])


def analog(times, values=None, **settings):
    history = Series(times, fields(times) if values is None else values)
    return bk.create_model("analog", GRID, history=history, **settings)


@pytest.mark.parametrize("lead", [1, 2.5])
def test_it_forecasts_a_state_that_is_not_in_the_history(lead):
    now, later = fields([1000.3, 1000.3 + lead])
    found = analog(np.arange(400.0))(now, 1000.3, 1000.3 + lead, {})
    assert np.std(found - later) < 0.08 * np.std(now - later)


def test_it_does_not_see_the_time_that_it_forecasts():
    times = np.arange(200.0)
    spoilt = fields(times) + 100 * (times == 51)[:, None, None]
    now = fields([50])[0]
    np.testing.assert_allclose(
        analog(times, spoilt)(now, 50, 51, {}), analog(times)(now, 50, 51, {})
    )


def test_it_does_not_forecast_across_a_gap():
    times = np.append(np.arange(30.0), 500 + np.arange(30.0))
    now = fields([29])[0]
    found = analog(times, analogs=1)(now, 900, 901, {})
    assert np.std(found - now) > 0.2
    with pytest.raises(InputError, match="Extend it"):
        analog(times)(now, 900, 940, {})


@pytest.mark.slow
def test_a_config_with_a_history_beats_kriging(tmp_path, command):
    days, start = np.arange(300), pd.Timestamp("2020-01-01")
    coords = {name: axis.nodes for name, axis in GRID.axes.items()}
    coords["time"] = start + pd.to_timedelta(days, "D")
    xr.Dataset({"level": (("time", "y", "x"), fields(days))}, coords).to_netcdf(
        tmp_path / "past.nc"
    )
    table = cases.readings(np.arange(500, 512), 8)
    table["value"] = waves(table["x"], table["y"], table["time"])
    table["time"] = start + pd.to_timedelta(table["time"], "D")
    model = 'name = "analog"\ntime_unit = "day"\nhistory = { path = "past.nc", variable = "level" }'
    config = cases.write_case(tmp_path, cases.CONFIG.split('name = "')[0] + model, table)
    errors = []
    for method in ("adaptive", "kriging"):
        command("run", config, "--method", method, "--no-report", "--out", tmp_path / method)
        errors.append(
            np.std(bk.open_result(tmp_path / method)["mean"][-3:] - fields([509, 510, 511]))
        )
    assert errors[0] < 0.5 * errors[1]
