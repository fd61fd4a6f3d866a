"""What docs/filter.md promises, each on more than one kind of model."""

from collections import Counter
from dataclasses import replace

import hard_cases as hard
import numpy as np
import pandas as pd
import pytest
from cases import CONFIG, readings, run, write_case
from scipy import stats

import bayeskrig as bk
from bayeskrig.methods.state import Fault
from bayeskrig.twins import make_twin

quiet = pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")


def rms(values):
    return float(np.sqrt(np.mean(np.square(np.asarray(values)))))


@pytest.fixture(scope="module")
def with_no_model():
    return hard.weather(0, times=14).run(method="kriging")


@pytest.mark.parametrize("model", hard.CRUDE)
def test_a_crude_model_harms_neither_maps_nor_forecasts_nor_the_state(model, with_no_model):
    case = hard.weather(0, model, times=14)
    given = {}

    def watched(field, start, stop, parameters):
        given.setdefault(start, field.copy())  # the first run of a batch is from the mean
        return case.model(field, start, stop, parameters)

    result = case.run(model=watched)
    error, covered = case.score(result)
    assert error < 1.05 * case.score(with_no_model)[0]
    assert 0.8 < covered < 0.97
    forecasts = [rms(own["forecast_mean"][7:] - case.truth[7:]) for own in (result, with_no_model)]
    assert forecasts[0] < 1.1 * forecasts[1]
    carried = rms(given[13.0] - case.truth[12])
    assert carried < 1.01 * rms(result["mean"].sel(time=13) - case.truth[12])


@pytest.mark.slow
@pytest.mark.parametrize("model", ["does nothing", "grows without bound"])
def test_it_is_stable_over_a_thousand_times_where_no_sensor_sees(model):
    case = hard.weather(1, model, times=1000, sensors=6, within=0.8)
    result = case.run(members=10)
    error, covered = case.score(result, last=0.2)
    assert error < 1.05  # the field's own sd is 1
    assert covered > 0.8
    assert abs(result["mean"]).max() < 2 * abs(case.truth).max()
    assert result["sd"][-200:].max() < 2.5


CASES = {
    "crude": hard.weather(2, times=7, sensors=12),
    "perfect": hard.lake(2, times=7, sensors=12)[0],
}


@pytest.mark.parametrize("kind", CASES)
def test_a_forecast_an_instant_ahead_is_the_map(kind):
    result = CASES[kind].run(times=[7 + 1e-9])
    np.testing.assert_allclose(result["mean"][-1], result["mean"][-2], atol=1e-5)
    np.testing.assert_allclose(result["sd"][-1], result["sd"][-2], rtol=1e-2, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", CASES)
@pytest.mark.parametrize("rounds", [[1], [7], range(1, 8)], ids=["first", "last", "all"])
def test_splitting_rounds_into_instants_changes_little(kind, rounds):
    case = CASES[kind]
    table = case.table
    late = 1e-7 * table.groupby("time").cumcount() * table["time"].isin(rounds)
    split = replace(case, table=table.assign(time=table["time"] + late)).run()
    whole = case.run()
    assert rms(split["mean"][-1].values - whole["mean"][-1].values) < 0.4 * rms(whole["sd"][-1])
    widest = 1.5 if kind == "crude" and rounds == [1] else 1.3  # a limit that the manual states
    assert 0.7 < rms(split["sd"][-1]) / rms(whole["sd"][-1]) < widest


def test_one_moving_sensor_teaches_a_good_model():
    case, true, _ = hard.lake(3, times=60, sensors=60)
    rows = np.arange(60) * 61  # another site at each time
    result = replace(case, table=case.table.iloc[rows]).run(members=12)
    assert case.score(result, last=0.1)[0] < 0.1
    assert result["posterior/west"][..., -1].mean() == pytest.approx(true["west"], abs=0.02)


@quiet
@pytest.mark.parametrize("kind", ["vague", "blind"])
def test_a_forecast_owes_nothing_to_its_own_readings_when_they_move_the_parameters(kind):
    twin = make_twin(kind, seed=2, size=12)
    last = {"vague": 1, "blind": 2}[kind]  # the first time to which the model is run
    table = twin.table.query("time <= @last")
    spoilt = table.assign(
        value=table["value"].where(table["time"] < last, table["value"][::-1].values)
    )
    a, b = (twin.run(table=own) for own in (table, spoilt))
    assert a["batches"][-1] > 1
    for name in ("forecast_mean", "forecast_sd"):
        np.testing.assert_array_equal(a[name], b[name])


@pytest.mark.parametrize("effect", [np.exp, np.positive])
def test_a_parameter_that_no_sensor_sees_keeps_its_prior(effect):
    case = hard.lake(0, times=12)[0]

    def step(field, start, stop, parameters):
        return np.where(
            hard.X > 1.85, effect(parameters["far"]), hard.pond(field, start, stop, parameters)
        )

    case = replace(case, table=case.table.query("x < 1.6"), model=step)
    draws = case.run(parameters=hard.BELIEFS | {"far": bk.Normal(2, 0.5)})["posterior/far"]
    np.testing.assert_allclose(draws.mean("draw"), 2, atol=0.05)
    np.testing.assert_allclose(draws.std("draw"), 0.5, rtol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("honest", [True, False], ids=["calibrated", "negative control"])
def test_the_parameters_intervals_hold_over_simulated_truths(honest):
    """The control narrows the same draws to a third, which the test must be able to tell."""
    ranks = []
    for seed in range(60):
        case, true, _ = hard.lake(seed, times=3, sensors=6)
        draws = case.run(members=10, seed=seed)["posterior"].to_dataset().isel(time=-1)
        for name, value in true.items():
            own = draws[name] if honest else (draws[name] + 2 * draws[name].mean()) / 3
            ranks.append(float((own < value).mean()))
    assert (stats.kstest(ranks, "uniform").pvalue > 0.01) == honest
    assert (0.83 < np.mean(np.abs(np.array(ranks) - 0.5) < 0.45) < 0.97) == honest


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "kind", "word"),
    [
        ("spikes", Fault.SPIKE, None),
        ("a stuck sensor", Fault.STUCK, "stuck"),
        ("a biased sensor", Fault.BIASED, "biased"),
    ],
)
def test_a_bad_sensor_does_no_lasting_harm_and_is_named(fault, kind, word, recwarn):
    case, _, site = hard.lake(4, fault)
    result = bk.assimilate(case.table, case.model, hard.GRID, **case.options)
    clean = hard.lake(4)[0]
    assert case.score(result)[0] < 2 * clean.score(clean.run())[0] + 0.003
    trusting = case.run(trust_readings=True)
    assert case.score(trusting)[0] > 3 * case.score(result)[0]
    assert not trusting["sensors/fault"].any()
    sensors = result["sensors"].to_dataset(inherit=False).to_dataframe()
    flagged = sensors[sensors["fault"] == kind]
    if word is None:
        assert len(flagged) == (abs(case.table["value"] - clean.table["value"]) > 1).sum()
    else:
        assert set(flagged["reading_site"]) == {site}
        assert any(
            word in str(own.message) and f"{site} from" in str(own.message) for own in recwarn
        )


@pytest.mark.parametrize("seed", [11, 12, 13])
def test_a_stuck_sensors_first_repeats_are_not_taken_for_a_new_source(seed):
    case = hard.lake(seed, "a stuck sensor", times=8)[0]
    assert case.score(case.run())[0] < 0.03


@pytest.mark.parametrize("seed", range(4))
def test_a_narrow_puff_is_not_extrapolated_from_a_few_runs(seed):
    """Most readings are exact zeros, which a line in the parameters can fit only by absurd maps."""

    def puff(field, start, stop, p):
        squares = (hard.X - 0.2 - p["u"] * stop) ** 2 + (hard.Y - 0.5 - p["v"] * stop) ** 2
        return p["mass"] / stop * np.exp(-squares / (0.02 * stop))

    truth = np.array([puff(0, 0, t, {"u": 0.45, "v": 0.1, "mass": 10}) for t in (1, 2, 3)])
    table = hard.read(truth, np.random.default_rng(seed), 20)
    table["value"] = table["value"].where(table["value"] > 0.2, 0)
    beliefs = {"u": bk.Normal(0.3, 0.2), "v": bk.Normal(0, 0.2), "mass": bk.Normal(10, 4)}
    result = hard.Case(truth, table, puff, {"parameters": beliefs, "initial": (0, 0)}).run()
    assert result["mean"].min() > -0.3 * truth.max()


def test_spikes_do_not_spoil_a_crude_model_either():
    case = hard.weather(5, times=12)
    spikes = 12 * (np.random.default_rng(0).random(len(case.table)) < 0.02)
    spikes *= case.table["time"].to_numpy() > 1  # the first round has no past to be judged by
    spoilt = replace(case, table=case.table.assign(value=case.table["value"] + spikes))
    assert spoilt.score(spoilt.run())[0] < 1.15 * case.score(case.run())[0]


@pytest.mark.parametrize("seed", [0, 1])
def test_a_real_new_source_is_believed(seed):
    case = hard.lake(seed, "a new source")[0]
    result = case.run()
    assert case.score(result, last=0.25)[0] < 0.8 * case.score(case.run(method="kriging"), 0.25)[0]
    assert not (result["sensors/fault"][-25:] > 0).any()


def test_the_intervals_grow_with_the_level_when_the_errors_do():
    case = hard.weather(6, times=20, sensors=40)
    rain = replace(
        case, truth=np.exp(case.truth), table=case.table.assign(value=np.exp(case.table["value"]))
    )
    result = rain.run(noise=None).isel(time=slice(10, None))
    truth = rain.truth[10:]
    covered = ((result["q05"] <= truth) & (truth <= result["q95"])).values
    high = result["mean"].values > np.quantile(result["mean"], 0.9)
    assert covered[high].mean() > 0.75
    assert result["sd"].values[high].mean() > 1.5 * result["sd"].values[~high].mean()


def test_the_worth_of_the_model_is_told_truly():
    good, useless = hard.lake(7)[0].run(), hard.weather(7, "returns noise", times=12).run()
    own, plain = good["worth/rmse"].values
    assert own == pytest.approx(hard.NOISE, rel=0.2) and plain > 2 * own
    own, plain = useless["worth/rmse"].values
    assert own == pytest.approx(plain, rel=0.15)
    for result in (good, useless):
        assert 0.8 < result["worth/coverage"][0] < 0.97


def test_the_command_and_the_report_give_that_worth(tmp_path, command):
    said = command("run", write_case(tmp_path, CONFIG))
    own = bk.open_result(tmp_path / "results")["worth/rmse"].sel(model="with").item()
    assert f"the RMSE is {own:.3g} with the model" in said
    assert f"With the model</td><td>{own:.3g}" in (tmp_path / "results/report.html").read_text()


@pytest.mark.parametrize(("members", "per_member"), [(30, 4), (30, 1), (5, 4), (9, 1)])
def test_the_runs_are_counted_and_kept_within_their_budget(members, per_member):
    case = hard.lake(8, times=5)[0]
    counted = Counter()

    def step(field, start, stop, parameters):
        counted[stop] += 1
        return hard.pond(field, start, stop, parameters)

    result = case.run(model=step, members=members, runs_per_member=per_member)
    assert result["runs"].values.tolist() == list(counted.values())
    assert max(counted.values()) <= members * per_member
    assert (result["batches"] >= 1).all()
    assert case.score(result)[0] < 0.05


def test_a_model_that_uses_numpys_global_generator_gets_a_seed_for_each_run():
    drawn = []

    def step(field, start, stop, parameters):
        drawn.append(np.random.standard_normal())  # noqa: NPY002
        return field + 0.01 * drawn[-1]

    before = np.random.get_state()[1].copy()  # noqa: NPY002
    options = {"model": step, "parameters": None, "method": "model", "initial": (-1, 1)}
    here = run(readings(), **options)
    assert len(set(drawn)) == len(drawn) == 4 * 8
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002
    assert run(readings(), **options, execution=bk.Execution(jobs=2)).equals(here)
    assert not run(readings(), **options, seed=5)["mean"].equals(here["mean"])


@pytest.mark.parametrize("kind", CASES)
def test_the_smoother_fills_a_time_with_no_readings(kind):
    case = CASES[kind]
    errors = []
    sds = []
    for gap in [2] if kind == "perfect" else [3, 4, 5, 6]:
        kept = case.table.query("time != @gap")
        if kind == "perfect":  # few readings before the gap, so that later ones have much to tell
            kept = pd.concat([kept[:1], kept.query("time > @gap")])
        result = replace(case, table=kept).run(smoother=True, times=[gap])
        maps = [own.to_dataset().sel(time=gap) for own in (result, result["smoothed"])]
        errors.append([rms(own["mean"] - case.truth[gap - 1]) for own in maps])
        sds.append([rms(own["sd"]) for own in maps])
    forecast, smoothed = np.mean(errors, axis=0)
    assert smoothed < 0.9 * forecast
    forecast, smoothed = np.mean(sds, axis=0)
    assert smoothed < forecast
