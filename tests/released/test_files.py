"""Files that a release wrote, from simulated readings, must open whole in every later one.

In each folder, each method ran config.toml on the readings before time 4, with --at points.csv. The
generator is `compress` of the adaptive run, and scenarios.nc its `sample --members 2 --seed 1`.

From 1.1 on, `fields` ran fields.toml in the same way. `history` ran it on all the readings, and
`map` is a map of them by the method `shared`: each was cut short. `auto` is `map --auto` with a
report, and `assess` is that of wells.csv. The reports themselves are not kept.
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


HERE = Path(__file__).parent
RESULTS = [path.relative_to(HERE).as_posix() for path in sorted(HERE.rglob("result.nc"))]
from_1_1 = pytest.mark.parametrize("old", ["1.1"], indirect=True)


@pytest.fixture(params=["1.0", "1.1"])
def old(request, tmp_path):
    return shutil.copytree(HERE / request.param, tmp_path / "old")


@pytest.mark.parametrize("path", RESULTS)
def test_a_result_opens_whole_and_makes_a_report(path):
    result = bk.open_result(HERE / path)
    with xr.open_datatree(HERE / path) as stored:
        for group in stored.subtree:
            for name, values in group.variables.items():
                xr.testing.assert_equal(result[group.path].to_dataset()[name].variable, values)
    assert "S13" in render(result)


def test_a_result_can_be_used(old):
    result = bk.open_result(old / "adaptive")
    written = pd.read_csv(old / "adaptive/predictions.csv")
    np.testing.assert_allclose(result["points/mean"], written["mean"])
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


def within_their_sds(one, other):
    return bool((abs(one["mean"] - other["mean"]) <= one["sd"] + other["sd"]).all())


@from_1_1
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("fields", "run fields.toml"),
        ("history", "run fields.toml --method history"),
        ("map", "map observations.csv --method shared --grid x=0:3:7 --grid y=0:2:5"),
    ],
)
def test_the_other_kinds_of_checkpoint_resume(old, name, words, command, monkeypatch):
    monkeypatch.chdir(old)
    words = [*words.split(), "--no-report"]
    assert "--resume to go on" in command(*words, "--out", name, status=2)
    command(*words, "--out", name, "--resume")
    command(*words, "--out", "afresh")
    resumed, afresh = bk.open_result(name), bk.open_result("afresh")
    assert resumed["mean"].sizes["time"] == 4
    groups = ["/"] if name == "map" else ["/", "variables/store", "fields/gain"]
    assert all(within_their_sds(resumed[group], afresh[group]) for group in groups)


@from_1_1
def test_a_new_assessment_has_all_the_columns_that_an_old_one_had(old, command):
    command("assess", old / "wells.csv", "--limit", "benzene=2", "--out", old / "new")
    for name in ("trends.csv", "plumes.csv", "network.csv"):
        before, now = (pd.read_csv(old / folder / name) for folder in ("assess", "new"))
        assert set(before) <= set(now)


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
