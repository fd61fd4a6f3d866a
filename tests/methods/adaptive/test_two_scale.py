"""The filter for large problems, made to take small ones, beside the plain filter."""

import cases
import hard_cases as hard
import numpy as np
import pandas as pd
import pytest

import bayeskrig as bk
from bayeskrig.methods.adaptive import description
from bayeskrig.methods.adaptive.two_scale import coarse
from bayeskrig.methods.adaptive.two_scale import method as large
from bayeskrig.methods.state import Fault
from bayeskrig.study import study

GRID = bk.Grid((0, 3, 46), (0, 2, 31))


@pytest.fixture
def small_limits(monkeypatch):
    monkeypatch.setattr(study, "MOST_NODES", 500)
    monkeypatch.setattr(coarse, "COARSE_NODES", 300)
    monkeypatch.setattr(large, "TEACHING", 30)
    for module in (study, description):
        monkeypatch.setattr(module, "MOST_READINGS_AT_A_TIME", 100)


def score(result, index=-1):
    maps = result.to_dataset().isel(time=index)
    truth = cases.plume(maps["x"], maps["y"], maps["time"])
    covered = ((maps["q05"] < truth) & (truth < maps["q95"])).mean().item()
    return np.sqrt(((maps["mean"] - truth) ** 2).mean()).item(), covered


@pytest.mark.parametrize("known", [False, True])
def test_a_coarse_ensemble_is_about_as_good_as_a_fine_one(request, known):
    options = {"domain": GRID, "members": 16, "times": [5.0], "threshold": 2}
    if known:
        options["initial"] = -1, cases.plume(*GRID.points.T, -1).reshape(GRID.shape)
    table = cases.readings((0, 1, 2, 3), 30)
    plain = cases.run(table, **options)
    request.getfixturevalue("small_limits")
    found = cases.run(table, **options)
    for index in (-2, -1):
        assert score(found, index)[0] < 1.4 * score(plain, index)[0]
        assert score(found, index)[1] > 0.7
    assert not np.allclose(found["mean"], plain["mean"])
    np.testing.assert_allclose(found["exceeded_area"][-2], plain["exceeded_area"][-2], rtol=0.1)


def test_all_of_many_readings_count_and_the_model_fills_a_cloud(small_limits):
    table = cases.readings((0, 1, 2), 900, seed=0)
    table = table[(table["time"] < 2) | (abs(table["x"] - 1.4) > 0.5)]
    found, few = (cases.run(own, domain=GRID) for own in (table, table.groupby("time").head(30)))
    alone = bk.interpolate(table[table["time"] == 2], GRID)
    assert score(found)[0] < 0.6 * min(score(few)[0], score(alone)[0])
    assert score(found)[1] > 0.75


def test_resuming_changes_nothing(small_limits, tmp_path):
    table = pd.concat([cases.readings((0, 2), 200, seed=0), cases.readings((1,), 20, seed=0)])
    options = {"domain": GRID, "transform": "sqrt"}
    cases.run(table[table["time"] < 2], checkpoint=tmp_path, **options)
    resumed, whole = cases.run(table, checkpoint=tmp_path, **options), cases.run(table, **options)
    np.testing.assert_allclose(resumed["mean"], whole["mean"], rtol=1e-9)


def test_precomputed_output_and_a_mesh(small_limits):
    table = cases.readings((0, 1), 300)
    table["model"] = 0.5 * cases.plume(table["x"] + 0.1, table["y"], table["time"])
    fitted = bk.assimilate(table, bk.create_model("precomputed"))["sensors"]
    truth = cases.plume(fitted["reading_x"], fitted["reading_y"], fitted["reading_time"])
    assert np.std(fitted["mean"] - truth) < 0.05
    mesh = cases.disc(14, 1.9, (1.5, 1))
    still = bk.assimilate(cases.readings((0, 0.01), 60), lambda field, *_: field, mesh, members=8)
    inside = GRID.contains(mesh.points)
    assert np.std((still["mean"][-1] - cases.plume(*mesh.points.T, 0))[inside]) < 0.15


def test_it_refuses_the_smoother(small_limits):
    with pytest.raises(bk.InputError, match="no smoother"):
        cases.run(cases.readings(), domain=GRID, smoother=True)


@pytest.mark.parametrize("model", ["grows without bound", "blows the wrong way"])
@pytest.mark.parametrize("sensors", [25, 150], ids=["few readings", "many readings"])
def test_a_crude_model_does_no_harm_at_two_scales(small_limits, monkeypatch, model, sensors):
    monkeypatch.setattr(study, "MOST_NODES", 200)
    monkeypatch.setattr(coarse, "COARSE_NODES", 150)
    case = hard.weather(0, model, times=8, sensors=sensors)
    error, covered = case.score(case.run())
    assert error < 1.15 * case.score(case.run(method="kriging"))[0]
    assert 0.78 < covered < 0.98


def test_a_stuck_sensor_does_no_harm_at_two_scales(small_limits, monkeypatch):
    monkeypatch.setattr(study, "MOST_NODES", 200)
    monkeypatch.setattr(coarse, "COARSE_NODES", 150)
    case = hard.lake(4, "a stuck sensor", times=12)[0]
    result = case.run()
    assert case.score(result)[0] < case.score(case.run(trust_readings=True))[0] / 3
    assert (result["sensors/fault"] == Fault.STUCK).any()
