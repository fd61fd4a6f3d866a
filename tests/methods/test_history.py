"""Whole runs, fitted to the whole record."""

import sys

import numpy as np
import pandas as pd
import pytest
import whole_runs
import xarray as xr
from cases import plume, readings, run

import bayeskrig as bk
from bayeskrig.report.page import render

pytestmark = pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")

LINE = bk.Grid((0, 10, 21))
X = LINE.points[:, 0]
BELIEFS = {"a": bk.Normal(0, 1), "b": bk.Normal(0.5, 2)}


def linear(times, parameters):
    return parameters["a"] * np.sin(X / 2) + parameters["b"] * times[:, None] / 5


def record(seed=0, missing=0.0, true=None):
    """The model lacks a smooth part of this size."""
    rng = np.random.default_rng(seed)
    true = true or {name: rng.normal(own.mean, own.sd) for name, own in BELIEFS.items()}
    times = np.arange(1.0, 7)
    phase = rng.uniform(0, 6)
    truth = linear(times, true) + missing * np.sin(X / 1.5 + phase + times[:, None] / 4)
    values = truth[:, ::3] + rng.normal(0, 0.1, (6, 7))
    table = pd.DataFrame(
        {"time": times.repeat(7), "x": np.tile(X[::3], 6), "value": values.ravel()}
    )
    return table, truth, true


def fit(table, model=linear, **options):
    options = {"parameters": BELIEFS, "noise": 0.1, "members": 10, **options}
    return bk.assimilate(table, bk.WholeRun(model), LINE, **options)


def conjugate(table):
    """The parameters' means and sds, if the model is perfect."""
    design = np.column_stack([np.sin(table["x"] / 2), table["time"] / 5])
    covariance = np.linalg.inv(design.T @ design / 0.01 + np.diag([1, 1 / 4]))
    mean = covariance @ (design.T @ table["value"] / 0.01 + [0, 0.5 / 4])
    return mean, np.sqrt(covariance.diagonal())


def test_a_linear_model_has_the_conjugate_posterior():
    table, _, _ = record()
    result = fit(table)
    mean, sd = conjugate(table)
    draws = np.array([result[f"posterior/{name}"][0, :, -1] for name in "ab"])
    np.testing.assert_allclose(draws.mean(axis=1), mean, atol=0.003)
    np.testing.assert_allclose(draws.std(axis=1), sd, rtol=0.25)
    assert result.attrs["method"] == "history"
    assert result["runs"].sum() == 100
    assert "Maps use later readings" in render(result)


def test_a_wrong_model_widens_the_intervals_and_is_corrected():
    misses = []
    covered = []
    for seed in range(8):
        table, truth, true = record(seed, missing=0.6)
        result = fit(table)
        draws = result["posterior/a"][..., -1]
        mean, sd = conjugate(table)
        misses.append((np.array([draws.mean(), mean[0]]) - true["a"]) / [draws.std(), sd[0]])
        covered.append(np.mean((result["q05"].values < truth) & (truth < result["q95"].values)))
        assert np.std(result["mean"].values - truth) < 0.12
    ours, trusting = np.sqrt(np.mean(np.square(misses), axis=0))  # in sds
    assert ours < min(2.5, trusting / 3)
    assert 0.82 < np.mean(covered) < 0.99


def test_a_field_is_found_and_its_realisations_are_kept():
    case = whole_runs.twin(3, 0.0, np.arange(1.0, 6))
    options = {"parameters": {"log_k": whole_runs.real.LOG_K}, "members": 20}
    result = case.run(bk.WholeRun(whole_runs.heads), **options)
    error, covered = case.hidden_score(result["fields/log_k"])
    assert error < 0.7 * case.hidden.std()
    assert covered > 0.7
    mean = result["realisations/log_k"].mean("realisation")
    np.testing.assert_allclose(mean, result["fields/log_k/mean"][-1], atol=1e-9)


def test_it_takes_an_ordinary_model_with_no_initial_field():
    result = run(readings(), method="history", ahead=1)
    truth = plume(result["x"], result["y"], result["time"])
    assert np.sqrt(((result["mean"] - truth) ** 2).mean()) < 0.3 * truth.std()


def test_non_detects_count_as_below_their_limit():
    table, _, true = record(true={"a": 1.0, "b": 0.5})
    low = table["value"] < 0.3
    result = fit(table.assign(value=table["value"].clip(0.3), nondetect=low))
    assert result["posterior/a"][..., -1].mean() == pytest.approx(true["a"], abs=0.1)


def test_a_stopped_fit_goes_on_and_new_rows_start_it_again(tmp_path):
    table, _, _ = record()
    calls = []

    def fragile(times, parameters):
        calls.append(1)
        if len(calls) > limit:
            raise OSError("the licence server is down")
        return linear(times, parameters)

    here = {"checkpoint": tmp_path, "execution": bk.Execution(isolate=False)}
    limit = 40
    with pytest.raises(bk.RunError, match="licence server"):
        fit(table, fragile, **here)
    calls.clear()
    limit = 1000
    xr.testing.assert_identical(fit(table, fragile, **here), fit(table))
    assert len(calls) == 60
    with pytest.warns(bk.BayeskrigWarning, match="fitted again"):
        xr.testing.assert_identical(fit(table[:-1], fragile, **here), fit(table[:-1]))


def test_members_that_fail_are_dropped_on_any_number_of_workers():
    def picky(times, parameters):
        assert parameters["a"] > -1, "too low"
        return parameters["a"] * np.sin(X / 2) + parameters["b"] * times[:, None] / 5

    table, _, _ = record(true={"a": 1.0, "b": 0.5})
    result = fit(table, picky, execution=bk.Execution(jobs=2))
    assert "too low" in result["failures/reason"].values[0]
    assert result["posterior/a"][..., -1].mean() == pytest.approx(1, abs=0.1)
    assert result["mean"].equals(fit(table, picky)["mean"])


def test_validate_holds_its_sites_out():
    table, _, _ = record(true={"a": 1.0, "b": 0.5})
    options = {"parameters": BELIEFS, "noise": 0.1, "members": 8, "folds": 3}
    errors = bk.validate(table, bk.WholeRun(linear), LINE, **options)["rmse"]
    assert errors["history"] < 0.15 < errors["mean"]
    table.loc[table["x"] == 4.5, "value"] += 5
    assert bk.validate(table, bk.WholeRun(linear), LINE, **options)["rmse"]["history"] > 1.5


def test_a_program_that_cannot_be_restarted_runs_from_a_config(tmp_path, command):
    table, truth, _ = record(true={"a": 0.0, "b": 1.5})
    table.to_csv(tmp_path / "readings.csv", index=False)
    (tmp_path / "program.py").write_text(
        "import sys\n"
        "rows = [[float(sys.argv[1]) * float(time) / 5] * 21 for time in sys.argv[2].split()]\n"
        "open('out.txt', 'w').write('\\n'.join(' '.join(map(str, row)) for row in rows))\n"
    )
    (tmp_path / "config.toml").write_text(
        f"""
        observations.path = "readings.csv"
        grid.x = {{ start = 0, stop = 10, size = 21 }}
        filter.members = 4
        [model]
        name = "executable"
        command = ['{sys.executable}', "-S", "program.py", "{{{{b}}}}", "{{{{times}}}}"]
        output = "out.txt"
        whole_run = true
        parameters.b = {{ mean = 1, sd = 1 }}
        """
    )
    command("check", tmp_path / "config.toml")
    command("run", tmp_path / "config.toml", "--no-report")
    np.testing.assert_allclose(bk.open_result(tmp_path / "results")["mean"], truth, atol=0.08)


def percolator(times, parameters):
    """Landlab's water table, which starts where the component was made."""
    from landlab import RasterModelGrid
    from landlab.components import GroundwaterDupuitPercolator

    land = RasterModelGrid((6, 8), xy_spacing=20.0)
    land.set_closed_boundaries_at_grid_edges(True, True, False, True)
    land.add_full("topographic__elevation", 20.0, at="node")
    land.add_zeros("aquifer_base__elevation", at="node")
    table = land.add_full("water_table__elevation", 5.0, at="node")
    flow = GroundwaterDupuitPercolator(
        land, hydraulic_conductivity=np.exp(parameters["log_k"]), recharge_rate=0.02
    )
    fields = []
    for duration in np.diff(times, prepend=0):
        flow.run_with_adaptive_time_step_solver(duration)
        fields.append(table.reshape(6, 8).copy())
    return np.array(fields)


def test_landlabs_percolator_runs_through_it():
    grid = bk.Grid((0, 140, 8), (0, 100, 6))
    times = np.array([3.0, 6, 9])
    values = percolator(times, {"log_k": 2.2})[:, 2, 1:7:2]
    table = pd.DataFrame({"time": times.repeat(3), "x": [20, 60, 100] * 3, "y": 40})
    options = {"parameters": {"log_k": bk.Normal(1.5, 0.5)}, "noise": 0.003, "members": 4}
    result = bk.assimilate(
        table.assign(value=values.ravel()), bk.WholeRun(percolator), grid, **options
    )
    assert result["posterior/log_k"][..., -1].mean() == pytest.approx(2.2, abs=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "adaptive"}, "only be run from its start, so it needs the method 'history'"),
        ({"initial": (0, 0)}, "take no initial field"),
        ({"model": lambda times, parameters: X}, "no row for each of 6 times"),
        ({"members": 2, "runs_per_member": 1}, "needs at least 8 runs"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises((bk.InputError, bk.RunError), match=message):
        fit(record()[0], **options)
