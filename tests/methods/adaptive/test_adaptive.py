import warnings
from collections import Counter

import cases
import lorenz96
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import plume, readings, run
from scipy import stats

import bayeskrig as bk
from bayeskrig.io.grids.netcdf import write_netcdf
from bayeskrig.methods.simulator.parameters import Uncertain
from bayeskrig.twins import make_twin

LINE = bk.Grid(bk.Axis(0, 29, 30, periodic=True))
quiet = pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")


def rmse(twin, result):
    return np.sqrt(np.mean(twin.errors(result["mean"]) ** 2))


def coverage(twin, result):
    return np.mean((twin.errors(result["q05"]) < 0) & (twin.errors(result["q95"]) > 0))


@pytest.fixture(scope="module")
def filtered(twin):
    runs = Counter()

    class Counted(type(twin.model)):
        def batch(self, fields, start, stop, parameters):
            runs[stop] += len(fields)
            assert all(p["diffusivity"] > 0 for p in parameters)
            return twin.model.batch(fields, start, stop, parameters)

    return twin.run(model=Counted(twin.domain), smoother=True), runs


def test_it_gains_from_a_simulator_whose_prior_is_5_sd_wrong(twin, filtered):
    result, runs = filtered
    assert rmse(twin, result) < rmse(twin, twin.run(method="kriging")) / 4
    assert 0.8 < coverage(twin, result) < 0.97
    assert max(runs.values()) <= 4 * 30
    last = result["posterior"].to_dataset().isel(time=-1).mean()
    assert last["diffusivity"] == pytest.approx(0.001, abs=2e-4)
    assert last["velocity_x"] == pytest.approx(-0.09, abs=1e-3)
    assert last["trust"] == pytest.approx(1, abs=0.01)


def test_the_result_opens_in_arviz_and_describes_every_time(filtered, tmp_path):
    import arviz

    write_netcdf(filtered[0], tmp_path / "result.nc")
    posterior = arviz.from_netcdf(tmp_path / "result.nc").posterior
    assert posterior["velocity_x"].dims == ("chain", "draw", "time")
    with xr.open_datatree(tmp_path / "result.nc") as result:
        for name in ("trust", "log_evidence", "model_error", "sensors/forecast_error"):
            assert np.isfinite(result[name]).all()
        late = result["sensors"].to_dataset().query(reading="reading_time > 4")
        assert 0.8 < (late["forecast_error"] / late["forecast_sd"]).std() < 1.2


@quiet
def test_drifting_parameters_are_followed():
    twin = make_twin("wind", seed=2)
    result = twin.run()
    assert rmse(twin, result) < 0.015
    assert np.ptp(result["posterior/velocity_x"].mean("draw").values) > 0.03


@quiet
def test_a_prior_that_says_nothing():
    twin = make_twin("vague", seed=2)
    result = twin.run()
    assert rmse(twin, result) < rmse(twin, twin.run(method="kriging"))
    assert result["posterior/velocity_y"][..., -1].mean() == pytest.approx(-0.09, abs=0.005)


def test_a_new_source_is_reported_and_located():
    twin = make_twin("spill", seed=0)
    with pytest.warns(bk.BayeskrigWarning, match="at time 6: the readings are further"):
        result = twin.run(table=twin.table.query("time < 7"))
    added = (twin.truth - make_twin("paper").truth).sel(time=6)
    assert xr.corr(result["model_error"].sel(time=6), added) > 0.5


@pytest.mark.parametrize("useless", ["noise", "reversed"])
def test_a_useless_model_does_no_harm(twin, useless):
    rng = np.random.default_rng(0)
    options = {
        "noise": {"model": lambda u, a, b, p: rng.standard_normal(u.shape), "parameters": {}},
        "reversed": {"parameters": {"velocity_x": 0.1, "velocity_y": 0.1, "diffusivity": 0.006}},
    }[useless]
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = twin.run(**options)
    if useless == "noise":
        assert any("mostly kriged" in str(warning.message) for warning in caught)
    assert result["trust"][-1] < 0.7
    assert rmse(twin, result) < {"noise": 1.05, "reversed": 1.1}[useless] * rmse(
        twin, twin.run(method="kriging")
    )


@pytest.mark.slow
@quiet
def test_it_tracks_chaos_and_its_forecasts_widen_to_the_climate():
    lorenz = vars(lorenz96)
    truth, table = lorenz["simulate"](1, times=260)
    ahead = np.arange(160, 260)
    result = bk.assimilate(
        table[: 160 * 40],
        lorenz["lorenz96"],
        lorenz["RING"],
        parameters={"forcing": 8},
        noise=1,
        times=0.05 * ahead,
    )
    errors, sd = result["mean"].values - truth, result["sd"].values
    assert np.sqrt(np.mean(errors[80:160] ** 2)) < 0.28  # a static covariance gives 0.41
    assert sd[160].mean() < 0.4 < sd[180].mean() < 3 < sd[-1].mean() < 4.2
    assert 0.75 < np.sqrt(np.mean((errors[ahead] / sd[ahead]) ** 2)) < 1.3


def drifting(field, start, stop, parameters):
    steps = round(stop - start)
    return parameters["keep"] ** steps * np.roll(field, steps)


@pytest.fixture(scope="module")
def linear(seed=5):
    """A linear Gaussian system, with its exact Kalman filter."""
    rng, points = np.random.default_rng(seed), LINE.embed(LINE.points)
    family = bk.Matern(1.5)
    q = family.correlation(family.distances(points, points) / 2)
    step, sensors = 0.9 * np.roll(np.eye(30), 1, axis=0), np.arange(0, 30, 3)
    state, mean, covariance = np.zeros(30), np.zeros(30), np.zeros((30, 30))
    rows, history = [], []
    for time in range(1, 81):
        state = step @ state + np.linalg.cholesky(q) @ rng.standard_normal(30)
        values = state[sensors] + 0.5 * rng.standard_normal(10)
        mean, covariance = step @ mean, step @ covariance @ step.T + q
        gain = covariance[:, sensors] @ np.linalg.inv(
            covariance[np.ix_(sensors, sensors)] + 0.25 * np.eye(10)
        )
        mean, covariance = (
            mean + gain @ (values - mean[sensors]),
            covariance - gain @ covariance[sensors],
        )
        history.append([state, mean, np.sqrt(np.diag(covariance))])
        rows.append(pd.DataFrame({"time": time, "x": sensors, "value": values}))
    options = {"parameters": {"keep": stats.beta(4, 2)}, "smoother": 3, "times": [81, 84, 140]}
    with warnings.catch_warnings(action="ignore", category=bk.BayeskrigWarning):
        result = bk.assimilate(pd.concat(rows), drifting, LINE, **options)
    return result, *np.swapaxes(history, 0, 1)


def test_it_comes_close_to_the_exact_kalman_filter_without_being_told_anything(linear):
    result, truth, best, best_sd = linear
    late = slice(30, 80)
    assert (result["mean"][late] - truth[late]).std() < 1.1 * (best - truth)[late].std()
    assert result["sd"][late].mean() == pytest.approx(best_sd[late].mean(), rel=0.2)
    draws = result["posterior"].to_dataset().sel(time=80)
    learned = draws.mean()
    assert abs(np.log(draws["noise"] / 0.5).mean()) < np.log(2.2)  # ten sensors say little of it
    assert learned["keep"] == pytest.approx(0.9, abs=0.1)


def test_forecasts_widen_as_the_exact_ones_do(linear):
    result, *_, best_sd = linear
    for ahead in (1, 4, 60):
        kept = 0.81**ahead
        exact = np.sqrt(kept * np.mean(best_sd[-1] ** 2) + (1 - kept) / 0.19)
        assert result["sd"].sel(time=80 + ahead).mean() == pytest.approx(exact, rel=0.35)


def test_the_smoother_improves_past_maps_and_is_kept_apart(linear):
    result, truth, *_ = linear
    smoothed, late = result["smoothed"], slice(30, 77)
    assert (smoothed["mean"][late] - truth[late]).std() < (result["mean"][late] - truth[late]).std()
    assert (smoothed["sd"][late] <= result["sd"][late] + 1e-9).all()
    np.testing.assert_allclose(smoothed["mean"].sel(time=80), result["mean"].sel(time=80))
    assert run(readings(), smoother=True)["mean"].equals(run(readings())["mean"])


@quiet
def test_the_forecast_owes_nothing_to_its_own_times_readings():
    table = readings()
    spoilt = table.assign(value=table.value.where(table.time < 3, 2 * table.value))
    a, b = run(table), run(spoilt)
    for name in ("forecast_mean", "forecast_sd"):
        np.testing.assert_allclose(a[name], b[name])


def test_a_longer_gap_means_a_wider_forecast():
    sds = [run(readings((0, 1, 2, last)))["forecast_sd"][-1].mean() for last in (2.1, 3, 8)]
    assert sds[0] < sds[1] < sds[2]


@pytest.mark.parametrize(
    "prior",
    [bk.Normal(0.1, 1), stats.uniform(2, 3), stats.loguniform(1e-6, 1e-1), stats.gamma(0.5)],
    ids=range(4),
)
def test_standardised_parameters_keep_their_median_and_their_bounds(prior):
    parameter = Uncertain("a", prior, 0, np.inf)
    values = parameter.restore(np.array([-1e3, -8, -1, 0, 1, 8, 1e3]))
    assert (np.diff(values) >= 0).all()
    assert parameter.lower < values[0] < values[-1] < parameter.upper
    assert values[3] == pytest.approx(parameter.quantile(np.array(0.5)))
    np.testing.assert_allclose(
        values[[2, 4]], parameter.quantile(np.array([0.159, 0.841])), rtol=0.25
    )


def test_a_step_towards_a_bound_stops_short_of_it():
    parameter = Uncertain("a", bk.Normal(6, 1), 0, np.inf)
    assert parameter.towards(0, -3, 1) == pytest.approx(-3, abs=0.01)
    assert parameter.restore(np.array(parameter.towards(0, -9, 1))) == pytest.approx(0.9, abs=0.01)
    assert parameter.towards(-8, 3, 1) < -5  # from the flat part, no leap across the whole prior


def test_a_covariate_is_drift_beside_a_simulator():
    table = readings(range(6), 30)
    table["height"] = np.random.default_rng(1).standard_normal(len(table))
    table["value"] += 0.7 * table["height"]
    at = pd.DataFrame({"time": [5, 5, 6, 6], "x": 2.2, "y": 1, "height": [0, 1, 0, 1]})
    mean = run(table, covariates=["height"], at=at)["points/mean"].values
    np.testing.assert_allclose(mean[1::2] - mean[::2], 0.7, atol=0.06)
    assert mean[0] == pytest.approx(plume(2.2, 1, 5), abs=0.4)


def test_too_few_members_are_refused():
    parameters = dict.fromkeys(("velocity_x", "velocity_y", "diffusivity"), bk.Normal(0.1, 0.1))
    with pytest.raises(bk.InputError, match="at least 3 members"):
        run(readings(), parameters=parameters, members=2)


def test_from_a_known_field_a_wrong_model_is_not_taken_for_noise():
    """The open boundary lets in zeros, where the truth has a level of 1."""
    known = -1, cases.plume(*cases.GRID.points.T, -1).reshape(cases.GRID.shape)
    last = cases.run(cases.readings((0, 1, 2, 3), 30), initial=known, members=16).isel(time=-1)
    assert np.sqrt(((last["mean"] - cases.plume(last["x"], last["y"], 3)) ** 2).mean()) < 0.15
    assert last["posterior"]["noise"].mean() < 0.15
