import json
import subprocess
import sys

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import CONFIG, readings, run, write_case


def test_init_then_run(tmp_path, command):
    command("init", tmp_path)
    command("run", tmp_path / "config.toml", "--members", 8)
    with xr.open_dataset(tmp_path / "results/result.nc") as result:
        assert result["mean"].shape == (9, 24, 24)
        assert json.loads(result.attrs["config"])["filter"]["members"] == 8
    assert "data:image/png" in (tmp_path / "results/report.html").read_text()
    assert "already exists" in command("init", tmp_path, status=2)


def test_the_command_gives_what_python_gives(tmp_path, command):
    at = pd.DataFrame({"name": ["=1+1", "007"], "y": [0.4, 1.1], "x": [2.0, 0.1], "time": [4, 1]})
    at.to_csv(tmp_path / "at.csv", index=False)
    command("run", write_case(tmp_path), "--at", tmp_path / "at.csv", "--no-report")
    expected = run(readings(), at=at)
    found = pd.read_csv(tmp_path / "results/predictions.csv", dtype={"name": str})
    assert list(found) == ["name", "y", "x", "time", "mean", "sd", "q05", "q95"]
    assert found["name"].tolist() == ["'=1+1", "007"]
    np.testing.assert_allclose(found["q95"], expected["points/q95"], rtol=1e-12)
    with netCDF4.Dataset(tmp_path / "results/result.nc") as file:
        assert file["mean"].dimensions == ("time", "y", "x")
        np.testing.assert_array_equal(file["mean"][:], expected["mean"])
        assert (file.format_version, file.seed, file.Conventions) == (1, 4, "CF-1.10")
    assert not (tmp_path / "results/report.html").exists()


def test_a_result_is_not_replaced_without_asking(tmp_path, command):
    config = write_case(tmp_path)
    command("run", config, "--no-report", "--method", "kriging")
    assert "--overwrite" in command("run", config, status=2)
    command("run", config, "--no-report", "--overwrite", "--method", "model")
    with xr.open_dataset(tmp_path / "results/result.nc") as result:
        assert result.attrs["method"] == "model"


def test_a_config_needs_only_a_table(tmp_path, command):
    command("run", write_case(tmp_path, '[observations]\npath = "observations.csv"'), "--no-report")
    with xr.open_dataset(tmp_path / "results/result.nc") as result:
        assert result.attrs["method"] == "kriging"
        assert result["x"][0] < readings().x.min() < readings().x.max() < result["x"][-1]


@pytest.mark.parametrize("axes", ["x", "xy", "xyz"])
def test_map_takes_a_table_with_no_time(tmp_path, command, scatter, axes):
    table = scatter.assign(z=scatter.y**2)[[*axes, "value"]]
    table.to_csv(tmp_path / "table.csv", index=False)
    command("map", tmp_path / "table.csv", "--at", tmp_path / "table.csv", "--transform", "0.5")
    found = pd.read_csv(tmp_path / "results/predictions.csv")
    assert np.corrcoef(found["mean"], found["value"])[0, 1] > 0.65
    with xr.open_dataset(tmp_path / "results/result.nc") as result:
        assert result["mean"].dims == tuple(reversed(axes))


def test_map_shares_nothing_between_times(tmp_path, command):
    table = readings().assign(height=lambda t: t.x * t.y)
    found = []
    for name, rows in (("all", table), ("one", table.query("time == 1"))):
        rows.to_csv(tmp_path / f"{name}.csv", index=False)
        table.query("time == 1")[:3].to_csv(tmp_path / "at.csv", index=False)
        flags = "--at", tmp_path / "at.csv", "--out", tmp_path / name, "--covariate", "height"
        command("map", tmp_path / f"{name}.csv", *flags)
        found.append(pd.read_csv(tmp_path / name / "predictions.csv"))
    pd.testing.assert_frame_equal(*found)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("members", "membrs", "filter.membrs is not a known key. Did you mean 'members'?"),
        ("[filter]", "[filtr]", "Did you mean 'filter'?"),
        ("members = 8", "noise = 1", "It belongs under [observations]"),
        ("members = 8", "members = 1", "filter.members should be greater than or equal to 2"),
        ("members = 8", 'method = "fay"', "Did you mean 'faye'?"),
        ("sd = 0.05", "std = 0.05", "velocity_x.std is not a known key. Did you mean 'sd'?"),
        ("sd = 0.05", "sd = -1", "velocity_x.sd should be greater"),
        ("boundary", "boundry", "Did you mean 'boundary'?"),
        ("velocity_x", "velocty_x", "Did you mean 'velocity_x'?"),
        ("0.01", "-0.01", "outside the model's bounds"),
        ('"open"', '"open"\nsource = "open(1)"', "unknown function 'open'"),
        ("start = 0, stop = 3", "start = 50, stop = 53", "outside the grid"),
        ("start = 0, stop = 3", "start = 3, stop = 0", "start below its stop"),
        ("observations.csv", "absent.csv", "cannot read"),
        ("[filter]", "[initial]\ntime = 1\nvalue = 0\n[filter]", "not after the initial time"),
        ("[filter]", "[initial]\ntime = 2020-01-01\nvalue = 0\n[filter]", "as numbers"),
        ("seed = 4", "seed = ", "line 1"),
    ],
)
def test_a_bad_config_exits_2_and_names_the_cause(tmp_path, command, old, new, message):
    assert message in command("run", write_case(tmp_path, CONFIG.replace(old, new)), status=2)
    assert not (tmp_path / "results").exists()


def test_dates_need_a_time_unit(tmp_path, command):
    table = readings().assign(time=lambda t: pd.to_datetime(t.time, unit="D"))
    assert "time_unit" in command("run", write_case(tmp_path, table=table), status=2)


def test_a_failing_model_exits_1_with_its_own_error(tmp_path, command):
    (tmp_path / "mine.py").write_text("def step(u, a, b, p):\n    raise KeyError('porosity')")
    config = CONFIG.replace('"convection-diffusion"\nboundary = "open"', '"mine.py:step"')
    message = command("run", write_case(tmp_path, config), status=1)
    assert "at time 1" in message
    assert "porosity" in message
    assert "Traceback" in command("run", tmp_path / "config.toml", "--debug", "--resume", status=1)


@pytest.mark.slow
def test_the_demo_draws_the_figures(tmp_path, command):
    command("demo", "--out", tmp_path)
    assert len(list(tmp_path.glob("figure-[2-5]*.png"))) == 4
    errors = pd.read_csv(tmp_path / "errors.csv")
    assert (errors["faye"] < errors["black-box forecast"]).all()


def test_help_loads_no_numerical_library():
    code = "import sys, bayeskrig.cli as c; c.main(['--help']); assert 'numpy' not in sys.modules"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "demo" in done.stdout


def test_velocity_and_source_come_from_a_file(tmp_path, command):
    hours = xr.DataArray(np.arange(4.0), {"time": pd.date_range("2024-01-01", periods=4, freq="h")})
    x, y = (xr.DataArray(np.linspace(0, 3, 5), {name: np.linspace(0, 3, 5)}) for name in "xy")
    xr.Dataset({"u": 0.1 * hours * y + 0 * x, "q": 0.2 * x + 0 * y}).to_netcdf(tmp_path / "flow.nc")
    table = readings().assign(time=lambda t: hours.time.values[0] + pd.to_timedelta(t.time, "h"))
    forms = {
        "file": ('{ path = "flow.nc", variable = "u" }', '{ path = "flow.nc", variable = "q" }'),
        "formula": ('"0.1 * t * y"', '"0.2 * x"'),
    }
    for name, (u, q) in forms.items():
        text = CONFIG.replace(
            '"open"', f'"open"\ntime_unit = "hour"\nvelocity = [{u}, 0]\nsource = {q}'
        )
        flags = "--out", tmp_path / name, "--method", "model", "--no-report"
        command("run", write_case(tmp_path, text, table), *flags)
        if name == "file":
            late = table.assign(time=table.time + pd.Timedelta("1h"))
            assert "but the run needs" in command(
                "check", write_case(tmp_path, text, late), status=2
            )
    xr.testing.assert_allclose(*(xr.load_dataset(tmp_path / n / "result.nc") for n in forms))
