"""Several variables: hidden, read, opaque, or a number that the model works out."""

import numpy as np
import pandas as pd
import pytest
import real_state as real
import xarray as xr

import bayeskrig as bk
from blackbox.testing import check_model

pytestmark = pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")

LINE = bk.Grid((0, 10, 21))
X = LINE.points[:, 0]
BEGUN = {"variables": real.WAVE_VARIABLES, "initial": (0, real.SURFACE)}


@pytest.fixture(scope="module")
def tank():
    return real.tank(1, count=10)


@pytest.fixture(scope="module")
def filtered(tank):
    return tank.run(real.waves, **BEGUN, smoother=2, ahead=1)


def until(tank, group):
    return group.to_dataset().sel(time=tank.times)


def test_hidden_state_is_worth_carrying_and_is_itself_found(tank, filtered):
    error, covered = tank.score(until(tank, filtered))
    assert error < 0.7 * tank.score(tank.run(real.forgetful_waves))[0]
    assert 0.82 < covered < 0.98
    error, covered = tank.hidden_score(until(tank, filtered["variables/flow"]))
    assert error < 0.6 * tank.hidden.std()
    assert 0.8 < covered < 0.99
    assert filtered["runs"].max() <= 4 * 30
    np.testing.assert_array_equal(filtered["variables/level/mean"], filtered["mean"])


def test_it_helps_too_when_the_first_readings_are_all_that_is_known_of_the_start(tank):
    error, covered = tank.score(tank.run(real.waves, variables=real.WAVE_VARIABLES))
    assert error < 0.9 * tank.score(tank.run(None, method="kriging"))[0]
    assert covered > 0.85


def test_the_smoother_and_the_forecast_have_every_variable(tank, filtered):
    smoothed = filtered["smoothed"]
    assert tank.score(until(tank, smoothed))[0] < tank.score(until(tank, filtered))[0]
    assert smoothed["variables/flow/sd"][3].mean() < filtered["variables/flow/sd"][3].mean()
    state = {"level": tank.truth[-1], "flow": tank.hidden}
    true = real.waves(state, 20, 22, {})["flow"]
    assert np.corrcoef(filtered["variables/flow/mean"][-1], true)[0, 1] > 0.8


def test_a_variables_unit_changes_nothing(tank):
    def in_other_units(state, start, stop, parameters):
        moved = real.waves(state | {"flow": state["flow"] / 2**30}, start, stop, parameters)
        return moved | {"flow": moved["flow"] * 2**30}

    few = tank.table.query("time < 9")
    plain, scaled = (tank.run(own, few, **BEGUN) for own in (real.waves, in_other_units))
    np.testing.assert_allclose(scaled["mean"], plain["mean"], atol=1e-4)
    flows = [own["variables/flow/mean"] for own in (plain, scaled)]
    np.testing.assert_allclose(flows[1] / 2**30, flows[0], atol=1e-4)


def test_a_resumed_run_on_workers_equals_an_unbroken_one(tank, tmp_path):
    few = tank.table.query("time < 7")
    options = {"variables": real.WAVE_VARIABLES, "members": 8}
    whole = tank.run(real.waves, few, **options)
    tank.run(real.waves, few.query("time < 3"), checkpoint=tmp_path, **options)
    workers = bk.Execution(jobs=2)
    resumed = tank.run(real.waves, few, checkpoint=tmp_path, execution=workers, **options)
    xr.testing.assert_allclose(resumed["variables/flow"].ds, whole["variables/flow"].ds)


def twice(state, start, stop, parameters):
    """The second variable is a thousand times the first, and `total` is the first's sum."""
    return {"a": state["a"], "b": 1000 * state["a"], "total": state["a"].sum()}


TIED = {
    "a": bk.Variable(initial=bk.RandomField(0, 1, range=2)),
    "b": bk.Variable(initial=0),
    "total": bk.Variable(shape=()),
}


def exact_posterior(operator, values, sd):
    lags = abs(X[:, None] - X) / 2
    prior = (1 + lags) * np.exp(-lags)
    gain = prior @ operator.T @ np.linalg.inv(operator @ prior @ operator.T + np.diag(sd**2))
    return gain @ values, np.sqrt(np.diag(prior - gain @ operator @ prior))


def test_readings_of_any_variable_give_the_kalman_filters_answer():
    rows = [("a", 1.0, 0.8, 0.1), ("b", 5.0, -600, 100), ("b", 6.0, -900, 100)]
    rows += [("total", np.nan, 2.0, 0.5)]
    table = pd.DataFrame(rows, columns=["variable", "x", "value", "noise"]).assign(time=1.0)
    source = bk.Source(table, columns={"noise": "noise"})
    result = bk.assimilate(source, twice, LINE, variables=TIED, initial=(0, {}), members=100)
    operator = np.vstack([X == 1, 1000 * (X == 5), 1000 * (X == 6), np.ones(len(X))])
    mean, sd = exact_posterior(operator, table["value"].values, table["noise"].values)
    np.testing.assert_allclose(result["mean"][-1], mean, atol=0.12)
    np.testing.assert_allclose(result["sd"][-1], sd, rtol=0.25)
    assert result["variables/total/mean"][-1] == pytest.approx(mean.sum(), abs=0.3)


def line_readings(times=(1, 2, 3)):
    time, x = np.repeat(times, 6), np.tile(np.arange(6) * 2.0, len(times))
    noise = np.random.default_rng(0).normal(0, 0.05, len(x))
    return pd.DataFrame({"time": time, "x": x, "value": np.sin(x / 2) + noise})


def test_opaque_state_comes_back_to_its_run_untouched():
    def counting(state, start, stop, parameters):
        assert state["clock"].tolist() == [start, 7]
        return {"a": state["a"], "clock": [stop, 7]}

    variables = {"a": bk.Variable(), "clock": bk.Variable(opaque=True, initial=[0, 7])}
    result = bk.assimilate(line_readings(), counting, LINE, variables=variables, initial=(0, 0.0))
    assert "failures" not in result
    assert list(result["variables"].children) == ["a"]


def test_the_model_and_the_maps_stay_within_a_variables_bounds():
    def guarded(state, start, stop, parameters):
        assert state["share"].min() >= 0 and state["share"].max() <= 1
        return {"a": state["a"], "share": np.clip(state["a"], 0, 1)}

    variables = {"a": bk.Variable(), "share": bk.Variable(bounds=(0, 1), initial=0.5)}
    result = bk.assimilate(line_readings(), guarded, LINE, variables=variables)
    assert "failures" not in result
    share = result["variables/share"]
    assert share["q05"].min() == 0 and share["q95"].max() == 1


@pytest.mark.parametrize("own", [["head"], {"head": 1}, "head", None, 3])
def test_a_first_release_model_may_use_the_new_names_for_itself(own):
    class Old:
        variables = field_names = own

        def __call__(self, field, start, stop, parameters):
            return 0.9 * field

    plain = bk.assimilate(line_readings(), lambda field, *_: 0.9 * field, LINE, members=8)
    assert bk.assimilate(line_readings(), Old(), LINE, members=8).equals(plain)


def test_validate_suggest_and_the_figures_work(tank, filtered):
    few = tank.table.query("time < 9")
    scores = bk.validate(few, real.waves, real.GRID, **BEGUN, folds=2, members=10)
    assert scores["rmse"].min() < few["value"].std()
    assert bk.suggest(filtered, count=2)["new"].sum() == 2
    drawn = bk.plot(filtered["variables/flow"], "sd").collections[0]
    assert len(drawn.get_offsets()) == len(real.FACES)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (twice, {"method": "faye"}, "faye.*variables"),
        (lambda state, *_: state["a"], {}, "not a dict of a, b, total"),
        (lambda state, *_: state | {"b": np.zeros(3)}, {}, r"'b' as shape \(3,\), not \(21,\)"),
        (lambda state, *_: {"a": state["a"]}, {}, "returned no 'b'"),
        (lambda field, *_: field[1:], {"variables": None}, r"shape \(20,\), not \(21,\)"),
        (twice, {"variables": None, "parameters": {}, "initial": (0, {"c": 1})}, "no variable"),
        (twice, {"variables": {"a": 1}}, "must map each name to a Variable"),
    ],
)
def test_a_mistake_is_named(model, options, message):
    with pytest.raises((bk.InputError, bk.RunError), match=message) as caught:
        bk.assimilate(line_readings(), model, LINE, **{"variables": TIED, **options})
    assert "quorum" not in str(caught.value)


def test_a_misspelt_variable_in_the_table_is_refused():
    with pytest.raises(bk.InputError, match=r"no variable or field that can be read.*total"):
        bk.assimilate(line_readings().assign(variable="totl"), twice, LINE, variables=TIED)


def test_the_check_sees_state_that_is_thrown_away(recwarn):
    check_model(real.waves, real.GRID, variables=real.WAVE_VARIABLES, stop=2)
    assert not recwarn
    with pytest.warns(UserWarning, match="one long step and two short ones differ"):
        check_model(real.forgetful_waves, real.GRID, stop=2)


def test_an_initial_time_with_no_value_keeps_the_variables_own():
    means = [
        bk.assimilate(line_readings(), twice, LINE, variables=TIED, initial=(0, nothing))["mean"]
        for nothing in (None, {})
    ]
    xr.testing.assert_equal(*means)


def test_what_is_given_of_a_variable_amends_what_the_model_declares():
    class Melting:
        def __init__(self):
            self.variables = {"a": bk.Variable(initial=1), "b": bk.Variable(bounds=(0, None))}

        def __call__(self, state, start, stop, parameters):
            return state

    given = {"a": bk.Variable(), "b": bk.Variable(initial=bk.RandomField(0.1, 5, range=1))}
    result = bk.assimilate(line_readings(), Melting(), LINE, variables=given, initial=(0, {}))
    assert result["variables/b/q05"].min() == 0 < result["variables/b/q95"].min()
    with pytest.raises(bk.InputError, match="no variable 'B'"):
        bk.assimilate(line_readings(), Melting(), LINE, variables={"B": bk.Variable()})
