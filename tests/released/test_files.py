"""Files that a release wrote, from simulated readings, must open whole in every later one.

In 1.0/, each method ran config.toml on the readings before time 4, with --at points.csv. The
generator is `compress` of the adaptive run, and scenarios.nc its `sample --members 2 --seed 1`.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeskrig as bk
from bayeskrig.report.page import render

RUNS = {
    "adaptive": ["--smoother", "--keep-members"],
    **{method: ["--method", method] for method in ("faye", "kriging", "model")},
}


@pytest.fixture(params=["1.0"])
def old(request, tmp_path):
    return shutil.copytree(Path(__file__).parent / request.param, tmp_path / "old")


def test_a_result_opens_whole_and_can_be_used(old, command):
    result = bk.open_result(old / "adaptive")
    with xr.open_datatree(old / "adaptive/result.nc") as stored:
        for group in stored.subtree:
            for name, values in group.variables.items():
                xr.testing.assert_equal(result[group.path].to_dataset()[name].variable, values)
    written = pd.read_csv(old / "adaptive/predictions.csv")
    np.testing.assert_allclose(result["points/mean"], written["mean"])
    assert "S13" in render(result)
    assert bk.suggest(result)["new"].sum() == 5
    assert bk.compress(old / "adaptive")["generator_mean"].shape == result["mean"].shape


@pytest.mark.parametrize("method", RUNS)
def test_a_checkpoint_resumes(old, method, command):
    flags = "run", old / "config.toml", "--at", old / "points.csv", "--no-report", *RUNS[method]
    before = pd.read_csv(old / method / "predictions.csv")
    assert "resuming, with 1 more" in command(*flags, "--out", old / method, "--resume")
    command(*flags, "--out", old / "afresh")
    resumed, afresh = (pd.read_csv(old / name / "predictions.csv") for name in (method, "afresh"))
    pd.testing.assert_frame_equal(resumed.query("time < 4"), before.query("time < 4"))
    # The earlier maps are those of the release that stored them, and so is the state.
    resumed, afresh = (own.query("time >= 4") for own in (resumed, afresh))
    assert len(resumed)
    assert (abs(resumed["mean"] - afresh["mean"]) < resumed["sd"] + afresh["sd"]).all()


def test_a_new_result_has_all_that_an_old_one_had(old, command):
    flags = "--at", old / "points.csv", "--no-report", *RUNS["adaptive"]
    command("run", old / "config.toml", *flags)
    new = bk.open_result(old / "results")
    for group in bk.open_result(old / "adaptive").subtree:
        assert set(group.attrs) <= set(new[group.path].attrs)
        for name, values in group.variables.items():
            assert new[group.path].variables[name].dims == values.dims


def test_a_generator_draws_the_same_scenarios(old):
    drawn = bk.sample(old / "generator.nc", members=2, seed=1)
    xr.testing.assert_allclose(drawn, xr.load_dataset(old / "scenarios.nc")["value"], rtol=1e-5)
