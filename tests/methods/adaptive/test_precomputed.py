import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import write_case

import bayeskrig as bk

GRID = bk.Grid((0, 3, 16), (0, 2, 11))
CONFIG = '[observations]\npath = "observations.csv"\n[model]\nname = "precomputed"\n'


@pytest.fixture(scope="module")
def case():
    """The model has the rough detail right, but doubled and shifted, and misses a smooth part."""
    rng = np.random.default_rng(0)
    coords = {"time": np.arange(25.0), "y": GRID.axes["y"].nodes, "x": GRID.axes["x"].nodes}
    model = xr.DataArray(rng.normal(20, 2, (25, 11, 16)), coords, name="model")
    truth = 3 + model / 2 + 0.5 * np.sin(model.x + 2 * model.time)
    rows = xr.Dataset({"model": model, "value": truth}).to_dataframe().reset_index()
    sample = rows.sample(frac=0.06, random_state=1)
    return model, truth, sample.assign(value=sample.value + rng.normal(0, 0.1, len(sample))), rows


def test_the_slope_is_learned_from_a_column_with_no_grid(case):
    *_, table, rows = case
    at = rows.query("time >= 15")
    result, alone = (bk.assimilate(table, m, at=at) for m in (bk.create_model("precomputed"), None))
    errors = result["points/mean"].values - at.value
    assert errors.std() < 0.3 * (alone["points/mean"].values - at.value).std()
    assert 0.8 < np.mean(np.abs(errors) < 1.645 * result["points/sd"].values) < 0.98
    assert result["trust"][-1] == pytest.approx(0.5, abs=0.02)
    assert result["mean"].dims == ("time", "site")


@pytest.mark.parametrize("form", ["nc", "nc3", "csv"])
def test_a_gridded_file_gives_what_the_column_gives(case, tmp_path, command, form):
    model, truth, table, rows = case
    table = table.query("time < 6")
    if form == "csv":
        rows.drop(columns="value").sample(frac=1).to_csv(tmp_path / "grid.csv", index=False)
    else:
        flipped = model.transpose("x", "time", "y").isel(y=slice(None, None, -1)).rename(x="X")
        flipped.to_netcdf(
            tmp_path / f"grid.{form}", engine="scipy" if form == "nc3" else "h5netcdf"
        )
    config = write_case(tmp_path, f'{CONFIG}path = "grid.{form}"', table.drop(columns="model"))
    command("run", config, "--no-report")
    expected = bk.assimilate(table, bk.create_model("precomputed"), at=rows.query("time == 5"))[
        "points/mean"
    ]
    with xr.open_dataset(tmp_path / "results/result.nc") as result:
        assert result["mean"].shape == (6, 11, 16)
        np.testing.assert_allclose(result["mean"][5].values.ravel(), expected, rtol=1e-6)
        assert abs(result["mean"] - truth)[5].mean() < 0.3


def test_a_forecast_follows_the_model_and_is_less_certain(case):
    model, truth, table, _ = case
    result = bk.assimilate(
        table.query("time < 20"),
        bk.create_model("precomputed", path=model.to_dataset()),
        times=[23],
    )
    assert xr.corr(result["mean"].sel(time=23), truth.sel(time=23)) > 0.9
    assert result["sd"].sel(time=23).mean() > result["sd"].sel(time=19).mean()


def test_other_covariates_are_drift_too(case):
    table = case[2].assign(height=lambda t: np.cos(40 * t.x * t.y))
    at = pd.DataFrame({"time": 24, "x": 1, "y": 1, "model": 20, "height": [0, 1]})
    table = table.assign(value=table.value - 2 * table.height)
    mean = bk.assimilate(table, bk.create_model("precomputed"), covariates=["height"], at=at)[
        "points/mean"
    ]
    assert mean[1] - mean[0] == pytest.approx(-2, abs=0.1)


def test_what_cannot_work_is_refused(case):
    model, _, table, _ = case
    with pytest.raises(bk.InputError, match="reruns"):
        bk.assimilate(table, bk.create_model("precomputed"), method="faye")
    with pytest.raises(bk.InputError, match="no column 'model'"):
        bk.assimilate(table, bk.create_model("precomputed"), at=table[["time", "x", "y"]])
    gridded = bk.create_model("precomputed", path=model.to_dataset())
    with pytest.raises(bk.InputError, match="gridded file has no 'model'"):
        bk.assimilate(table, gridded, at={"time": [99], "x": [1], "y": [1]})
    with pytest.raises(bk.InputError, match="extra dimension 'level'"):
        layered = bk.create_model("precomputed", path=model.expand_dims(level=2).to_dataset())
        bk.assimilate(table.drop(columns="model"), layered)
