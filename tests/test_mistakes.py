"""Ordinary slips in Python get an error that says what is wrong, or are understood."""

import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from cases import CONFIG, GRID, readings, write_case

import bayeskrig as bk
from bayeskrig.report.page import render
from blackbox import Series
from blackbox.testing import check_model

TABLE = readings(times=(0, 1, 2), count=12)
ONE = TABLE[:12]
DATED = TABLE.assign(time=pd.Timestamp("2024-03-11") + pd.to_timedelta(TABLE["time"], "D"))
FIXED = {"covariance": "exponential", "prior": bk.Prior(range=1, nugget=0.01, variance=1)}


def step(field, start, stop, parameters):
    return field * parameters.get("D", 1)


def declaring(**attributes):
    return type("Model", (), {"__call__": staticmethod(step), **attributes})()


def flow(grid=GRID, **settings):
    return bk.create_model("convection-diffusion", domain=grid, **settings)


MISTAKES = [
    (lambda: bk.krige(ONE[["x", "y"]], ONE["value"]), "as its domain, not Series"),
    (lambda: bk.interpolate(ONE, at=GRID), "goes in as the domain"),
    (lambda: bk.interpolate(ONE, threshold=[1, 2]), "one finite number"),
    (lambda: bk.krige(ONE, noise="1"), "standard deviation"),
    (lambda: bk.krige(ONE, prior={"range": 1}), "must be a Prior"),
    (lambda: bk.krige(ONE, **FIXED).predict([1, 1]), "a row each"),
    (lambda: bk.Source(ONE, filter="benzene"), "mapping"),
    (lambda: bk.suggest(bk.krige(ONE, **FIXED)), "needs the result"),
    (lambda: bk.validate(TABLE, GRID), "as domain="),
    (lambda: bk.validate(TABLE, step, GRID, method="kriging"), "'methods'"),
    (lambda: bk.validate(TABLE.assign(nondetect=TABLE.value < 1), ahead=1), "Hold out sites"),
    (lambda: bk.assimilate(TABLE, GRID, step), "must be a function"),
    (lambda: bk.assimilate(TABLE, type(flow()), GRID), "must be a function"),
    (lambda: bk.assimilate(TABLE, flow(), bk.Grid((0, 6, 13), (0, 2, 9))), "was made for"),
    (lambda: bk.assimilate(TABLE, step, GRID, execution={"jobs": 2}), "an Execution"),
    (lambda: bk.assimilate(TABLE, step, GRID, time_origin=3), "for dates"),
    (
        lambda: bk.assimilate(TABLE, declaring(bounds={"d": (0, 1)}), GRID, parameters={"D": 1}),
        "'d'",
    ),
    (lambda: bk.assimilate(TABLE, declaring(bounds=(0, 0, 3, 2)), GRID), "lower, upper"),
    (lambda: bk.create_model(GRID, "heat"), "name first"),
    (lambda: bk.create_model("heat"), "as its domain"),
    (lambda: flow(source={"path": "a.nc", "variable": "s"}), "blackbox.Series"),
    (lambda: Series(DATED["time"][::12], np.ones(3)), "as numbers"),
    (lambda: check_model(GRID, step), "as its domain"),
    (lambda: check_model(step, GRID, {"D": bk.Normal(1, 1)}), "no priors"),
]


@pytest.mark.parametrize(("mistake", "message"), MISTAKES, ids=range(len(MISTAKES)))
def test_it_is_named(mistake, message):
    with pytest.raises(bk.InputError, match=message):
        mistake()


DOUBTS = [
    (lambda: bk.krige(ONE, bk.Grid((48, 49, 3), (0, 2, 3)), **FIXED), "domain lies far"),
    (lambda: bk.krige(ONE, **FIXED).predict([[1, 1], [1, 48]]), "lie far"),
    (lambda: bk.krige(ONE, **FIXED).predict(TABLE[-1:]), "of the time 0"),
    (lambda: bk.assimilate(ONE, step, method="model"), "no domain was given"),
    (lambda: bk.interpolate(ONE.assign(value=np.exp(6 * ONE.x)), drift=1), "log or sqrt"),
]


@pytest.mark.parametrize(("doubt", "message"), DOUBTS, ids=range(len(DOUBTS)))
def test_it_is_warned_of(doubt, message):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        doubt()
    assert any(message in str(own.message) for own in caught)


def test_one_name_or_time_is_a_list_of_one():
    assert 12 in bk.assimilate(TABLE, domain=GRID, times="12", **FIXED)["time"]
    assert list(bk.validate(ONE, methods="mean").index) == ["mean"]


def test_model_time_counts_from_the_origin_on_the_models_own_domain():
    model, options = flow(source="t", boundary="no-flux"), {"method": "model", "time_unit": "day"}
    found = bk.assimilate(
        DATED, model, initial=("2024-03-10", "2 * t"), time_origin="2024-03-01", **options
    )
    np.testing.assert_allclose(found["mean"][-1], np.full(GRID.shape, 18 + (12**2 - 9**2) / 2))


def test_the_check_finds_a_fixed_node_that_moves_and_the_line_that_raised():
    check_model(declaring(fixed=GRID.boundary), GRID)  # which leaves them as they are
    with pytest.raises(AssertionError, match="40 of the nodes that it calls `fixed`"):
        check_model(declaring(fixed=GRID.boundary), GRID, {"D": 2})
    with pytest.raises(AssertionError, match=r"KeyError: 'D' \(test_mistakes.py, line"):
        check_model(lambda field, start, stop, given: given["D"], GRID)


def test_each_model_file_gets_the_helper_beside_it(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    models = []
    for level in (1, 2):
        (folder := tmp_path / str(level)).mkdir()
        (folder / "my_helper.py").write_text(f"LEVEL = {level}")
        code = "import my_helper\ndef make(grid, more=0):\n    return lambda *_: my_helper.LEVEL"
        (folder / "model.py").write_text(code)
        models.append(bk.create_model(f"{folder}/model.py:make", GRID))
    assert [model(0, 0, 1, {}) for model in models] == [1, 2]


def test_a_forcing_file_must_reach_the_forecasts(tmp_path, command):
    nodes = pd.DataFrame(GRID.points, columns=["x", "y"])
    pd.concat([nodes.assign(time=t, s=1.0) for t in (0, 3)]).to_csv(tmp_path / "s.csv", index=False)
    config = CONFIG.replace('"open"', '"open"\nsource = { path = "s.csv", variable = "s" }')
    assert "needs 0 to 5" in command("run", write_case(tmp_path, config), "--time", 5, status=2)
    misspelt = write_case(tmp_path, config.replace("variable", "varible"))
    assert "mean 'variable'" in command("check", misspelt, status=2)


def test_the_flags_remedies_are_flags_and_a_header_keeps_its_brackets(tmp_path, command):
    ONE.rename(columns={"value": "zinc"}).to_csv(tmp_path / "a.csv", index=False)
    assert "--column value=NAME" in command("map", tmp_path / "a.csv", status=2)
    ONE.assign(value="?").rename(columns={"value": "conc (ug/l)"}).to_csv(tmp_path / "a.csv")
    assert "'conc (ug/l)'" in command("map", tmp_path / "a.csv", status=2)


def test_a_log_map_shows_its_median_and_a_forecast_says_so():
    result = bk.assimilate(TABLE, domain=GRID, times=[5], transform="log", **FIXED)
    assert bk.plot(result).get_title().endswith("5 (forecast)")
    assert "median" in bk.plot(bk.krige(ONE, transform="log", **FIXED).predict(GRID)).get_title()
    assert 'max="3" value="2"' in render(result)


def test_the_medians_are_scored_on_the_transformed_scale():
    logged = bk.validate(ONE.assign(value=np.exp(ONE["value"])), transform="log", **FIXED)
    plain = bk.validate(ONE, **FIXED)
    assert logged["median_rmse"]["kriging"] == pytest.approx(plain["rmse"]["kriging"])
