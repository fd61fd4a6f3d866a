"""Space-time kriging: the fast solvers against the dense one, and fits against simulated truths."""

from dataclasses import replace

import cases
import meshio
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import bayeskrig as bk
from bayeskrig.io.tables.times import following
from bayeskrig.kriging.covariances.base import Pairs
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.solvers import choice
from bayeskrig.kriging.solvers.markov import Markov
from bayeskrig.kriging.unknowns import Scales, Take

MODEL = bk.Autoregressive(
    bk.Matern(1.5), duration=2.5, local=0.1, lasting=0.4, lasting_range=0.7, site=0.2
)
MESH = cases.disc(5, 0.8, (0.5, 0.5))
PRIOR = bk.Prior(range=0.2, nugget=0.1)
MOVING = {"velocity": [0.2, -0.1], "moving": 3, "moving_range": 1, "moving_duration": 6}


def network(times=20, sites=9, missing=0.2, seed=0, model=MODEL):
    """Simulated readings from a space-time covariance, with gaps."""
    rng, when = np.random.default_rng(seed), np.arange(times) if np.isscalar(times) else times
    points = np.tile(rng.uniform(0, 1, (sites, 2)), (len(when), 1))
    table = pd.DataFrame(points, columns=["x", "y"]).assign(time=np.repeat(when, sites) * 1.0)
    table = table.assign(site=np.tile(np.arange(sites), len(when)).astype(str))
    table = table[rng.random(len(table)) >= missing].reset_index(drop=True)
    located = replace(Sites.at(table[["x", "y"]].values), times=table["time"].values)
    root = np.linalg.cholesky(model.at(Pairs(located, located), 0.2) + 0.1 * np.eye(len(table)))
    return table.assign(value=10 + root @ rng.standard_normal(len(table)))


def both(monkeypatch, table, **options):
    options = {"covariance": MODEL, "prior": PRIOR} | options
    dense = bk.krige(table, **options)
    with monkeypatch.context() as patch:
        patch.setattr(choice, "EXACT_SEARCH", 0)
        fast = bk.krige(table, **options)
    assert isinstance(fast._posterior.slices[0].solution, Markov)
    return dense, fast


def anywhere(table):
    """At sites and between them; at times, between them, before the first and after the last."""
    places = pd.concat([table[["x", "y"]][:2], pd.DataFrame({"x": [0.5, 1.4], "y": [0.4, 0.2]})])
    return places.merge(pd.DataFrame({"time": [-2, 0, 3, 3.3, 7.5, 19, 21]}), how="cross")


@pytest.mark.parametrize("kind", ["gaps", "steady", "uneven", "repeats", "noise"])
def test_the_kalman_smoother_is_exact(monkeypatch, kind):
    table, options = network(), {"drift": 1, "cycles": [7]}
    if kind == "steady":
        table = network(60, 4, 0).drop(index=170)
    elif kind == "uneven":
        table = network(np.array([0, 0.4, 3, 3.01, 9, 19]))
    elif kind in ("repeats", "noise"):
        table = pd.concat([table, table[::5].assign(value=lambda t: t["value"] + 0.3)])
    points = anywhere(table)
    if kind == "noise":
        table = table.assign(sd=np.linspace(0.1, 0.5, len(table)))
        table = bk.Source(table, columns={"noise": "sd"}, noise_correlation=0.4)
        options["prior"] = bk.Prior(range=0.2, variance=1.0)
    dense, fast = both(monkeypatch, table, **options)
    assert fast.log_evidence == pytest.approx(dense.log_evidence, abs=1e-5)
    for block in (None, 0.2):
        a, b = (
            k.average(points, block=block) if block else k.predict(points) for k in (dense, fast)
        )
        for name in ("mean", "sd"):
            np.testing.assert_allclose(b[name], a[name], atol=1e-6)


def test_leaving_sites_out_is_the_same_by_either_solver_and_by_hand(monkeypatch):
    table, prior = network(), replace(PRIOR, variance=1.0)
    dense, fast = (k.leave_out(by="site") for k in both(monkeypatch, table, prior=prior))
    held = (table["site"] == "3").values
    direct = bk.krige(table[~held], covariance=MODEL, prior=prior)
    direct = direct.predict(table[held].drop(columns="value"), target="measurement")
    for name in ("mean", "sd"):
        np.testing.assert_allclose(fast[name], dense[name], atol=1e-6)
        np.testing.assert_allclose(dense[name][held], direct[name], atol=1e-8)


def test_with_a_velocity_it_is_close_where_sites_are_dense(monkeypatch):
    model = replace(MODEL, **MOVING)
    table = network(20, 30, model=model)
    a, b = (k.predict(anywhere(table)) for k in both(monkeypatch, table, covariance=model))
    assert np.sqrt((((a["mean"] - b["mean"]) / a["sd"]) ** 2).mean()) < 0.3
    np.testing.assert_allclose(b["sd"], a["sd"], rtol=0.2)


def test_draws_by_the_kalman_smoother_have_its_moments(monkeypatch):
    table = network(8, 5)
    fast, points = both(monkeypatch, table)[1], anywhere(table)
    draws, found = fast.draw(points, draws=2000), fast.predict(points)
    assert (abs(draws.mean("draw") - found["mean"]) < 0.1 * found["sd"]).all()
    np.testing.assert_allclose(draws.std("draw"), found["sd"], rtol=0.08)


@pytest.mark.parametrize(
    "model",
    [
        bk.Separable(bk.Matern(None), bk.PoweredExponential(None)),
        bk.ProductSum(time=bk.Spherical()),
        bk.Metric(bk.Matern(None)),
        bk.Gneiting(bk.Gaussian()),
        bk.Autoregressive(velocity=None),
        bk.Exponential() + bk.Gneiting(),
    ],
)
@given(seed=st.integers(0, 10**6), dimensions=st.integers(1, 3))
def test_every_covariance_is_positive_definite(model, seed, dimensions):
    rng = np.random.default_rng(seed)
    filled = model.filled(Take(2 * rng.standard_normal(20), Scales(1, 1, dimensions)))
    sites = Sites.at(np.tile(rng.random((10, dimensions)), (5, 1)))
    sites = replace(sites, times=np.repeat(rng.uniform(0, 5, 5), 10))
    matrix = filled.at(Pairs(sites, sites), 0.4)
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-12)
    np.testing.assert_allclose(np.diag(matrix), filled.own(sites, 0.4))
    assert np.linalg.eigvalsh(matrix).min() > -1e-9 * matrix.max()


def test_gneitings_formula():
    a, b = (
        replace(Sites.at(np.array([p])), times=np.array([t])) for p, t in (([0, 0], 0), ([3, 4], 4))
    )
    model = bk.Gneiting(duration=2, power=1.5, interaction=0.6)
    psi = 1 + 2**1.5
    assert model.at(Pairs(a, b), 10).item() == pytest.approx(np.exp(-0.5 / psi**0.3) / psi)


def test_a_velocity_is_recovered_and_the_evidence_prefers_it():
    table = network(16, 16, 0, 1, replace(MODEL, **MOVING))
    still = bk.Autoregressive(bk.Matern(1.5), local=0.1, lasting=0.4, lasting_range=0.7, site=0.2)
    found = bk.krige(table, covariance=[still, replace(still, velocity=None)]).parameters
    assert found["weight"].sel(covariance="advected") == 1
    assert found["log_evidence"].diff("covariance") > 10
    np.testing.assert_allclose([found["velocity_x"], found["velocity_y"]], [0.2, -0.1], atol=0.05)


@pytest.mark.parametrize("how", ["mode", "reml"])
def test_the_fit_is_calibrated_on_a_long_record(how):
    rng = np.random.default_rng(5)
    points = rng.uniform(0, 1, (14, 2))
    root = np.linalg.cholesky(np.exp(-cdist(points, points) / 0.5))
    fields = [root @ rng.standard_normal(14)]
    for _ in range(149):
        fields.append(0.7 * fields[-1] + np.sqrt(0.51) * root @ rng.standard_normal(14))
    table = pd.DataFrame(np.tile(points, (150, 1)), columns=["x", "y"])
    values = 2 * np.ravel(fields) + 0.5 * rng.standard_normal(2100)
    table = table.assign(time=np.repeat(np.arange(150), 14), value=values)
    kriged = bk.krige(
        table, covariance=bk.Autoregressive(local=0, lasting=0, site=0), inference=how
    )
    for name, truth in {"duration": -1 / np.log(0.7), "range": 0.5, "noise": 0.5}.items():
        assert kriged.parameters[name].item() == pytest.approx(truth, rel=0.25)
    assert kriged.leave_out(by="site")["z"].std().item() == pytest.approx(1, abs=0.06)


def test_local_neighbourhoods_are_near_the_dense_answer(monkeypatch):
    table, model = network(40, 15), bk.Metric(bk.Matern(1.5), duration=1.5)
    points, dense = anywhere(table), bk.krige(table, covariance=model, prior=PRIOR)
    for name in ("EXACT_SEARCH", "MOST_POOLED"):
        monkeypatch.setattr(choice, name, 0)
    local = bk.krige(table, covariance=model, prior=PRIOR)
    a, b = dense.predict(points), local.predict(points)
    assert 0 < (abs(a["mean"] - b["mean"]) / a["sd"]).max() < 0.15
    np.testing.assert_allclose(b["sd"], a["sd"], rtol=0.03)
    assert local.log_evidence == pytest.approx(dense.log_evidence, abs=2)


def test_units_and_origins_change_nothing():
    table = network(10, 8)
    model, points = bk.Autoregressive(local=0, lasting=0), anywhere(table)

    def moved(t):
        return t.assign(x=1e3 * t["x"] + 1e7, y=1e3 * t["y"], time=86400 * t["time"] + 1.7e9)

    a = bk.krige(table, covariance=model).predict(points)
    b = bk.krige(moved(table).assign(value=table["value"] / 1e3), covariance=model)
    for name, values in b.predict(moved(points)).items():
        np.testing.assert_allclose(1e3 * values, a[name], rtol=2e-3)


@pytest.mark.parametrize("model", [MODEL, bk.Separable(duration=2.5)])
def test_scored_forecasts_are_those_from_the_earlier_readings_alone(model):
    table = network(9, 5)
    options = {"covariance": model, "prior": replace(PRIOR, variance=1.0, drift_mean=[10])}
    errors = []
    for time in (6, 7, 8):
        now, earlier = table[table["time"] == time], table[table["time"] <= time - 2]
        found = bk.krige(earlier, **options).predict(now.drop(columns="value"))
        errors += list(found["mean"].values - now["value"].values)
    scores = bk.validate(table, methods=["spacetime"], ahead=2, since=6, **options)
    assert scores["rmse"].item() == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=1e-6)


def test_both_routes_forecast_better_than_persistence():
    table = network(120, 6, 0.1, 2)
    scores = bk.validate(table, ahead=2, covariance=MODEL, prior=PRIOR)
    assert scores["rmse"].idxmax() == "persistence"
    assert scores["coverage"].between(0.8, 0.97).all()


def test_validation_holds_sites_out_of_the_pooled_fit():
    table, options = network(), {"covariance": MODEL, "prior": replace(PRIOR, variance=1.0)}
    scores = bk.validate(table, folds=9, methods=["spacetime"], **options)
    found = bk.krige(table, **options).leave_out(by="site")
    exact = np.sqrt(((found["mean"] - found["value"]) ** 2).mean()).item()
    assert scores["rmse"].item() == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("method", ["spacetime", "sitewise"])
def test_the_command_forecasts_days_ahead_at_sites_and_as_maps(tmp_path, command, method):
    table = network(14, 7, 0.05)
    table["time"] = pd.Timestamp("2024-02-20") + pd.to_timedelta(table["time"], "D")
    table.to_csv(tmp_path / "t.csv", index=False)
    at = table[["x", "y"]][:1].merge(
        pd.DataFrame({"time": ["2024-03-05", "2024-03-07"]}), how="cross"
    )
    at.to_csv(tmp_path / "at.csv", index=False)
    flags = "--ahead", 3, "--at", tmp_path / "at.csv", "--threshold", 10, "--smoothness", 1.5
    meshio.write_points_cells(
        tmp_path / "m.vtu", np.c_[MESH.points, np.zeros(MESH.shape)], [("triangle", MESH.triangles)]
    )
    flags += "--mesh", tmp_path / "m.vtu"
    command("map", tmp_path / "t.csv", *flags, *["--method", method] * (method != "spacetime"))
    result, found = (
        bk.open_result(tmp_path / "results"),
        pd.read_csv(tmp_path / "results/predictions.csv"),
    )
    assert result.attrs["method"] == method
    assert str(result["time"].values[-1]).startswith("2024-03-07")
    assert (result["sd"][-3:].mean("node") > result["sd"][-4].mean()).all()
    assert found["sd"][0] <= found["sd"][1]
    page = (tmp_path / "results/report.html").read_text()
    assert ("use later readings" in page) == (method == "spacetime")


def test_non_detects_in_space_and_time():
    table = network(8, 8)
    limit, model = table["value"].quantile(0.3), bk.Separable(bk.Matern(1.5))
    hidden = table.assign(value=np.maximum(table["value"], limit), nondetect=table["value"] < limit)
    points = table[hidden["nondetect"]]
    tables = table, hidden, hidden.drop(columns="nondetect")
    full, censored, naive = (
        bk.krige(t, covariance=model, noise=0.3)
        .predict(points.drop(columns="value"))["mean"]
        .mean()
        for t in tables
    )
    assert abs(censored - full) < 0.5 * abs(naive - full)


def test_the_interval_is_that_of_a_site_when_sites_are_read_in_turn():
    table = network(30, 5, 0)
    staggered = table.assign(time=table["time"] + table["site"].astype(int) / 100)
    scores = [
        bk.validate(t, methods=["persistence"], ahead=3, since=20) for t in (table, staggered)
    ]
    assert scores[0]["rmse"].item() == pytest.approx(scores[1]["rmse"].item(), rel=1e-12)
    result = bk.interpolate(staggered[:15], covariance=MODEL, prior=PRIOR, ahead=1)
    assert result["time"].values[-1] == pytest.approx(3.04)


def test_copies_of_rows_are_pointed_out():
    table = network(4, 5)
    with pytest.warns(bk.BayeskrigWarning, match="2 rows .* the same as another"):
        bk.krige(pd.concat([table, table[:2]], ignore_index=True), covariance=MODEL, prior=PRIOR)


def test_months_are_followed_by_months():
    months = np.array(["2023-11-15", "2023-12-15", "2024-01-15"], "datetime64[ns]")
    assert list(
        following(months, np.timedelta64(30, "D"), 2).astype("datetime64[D]").astype(str)
    ) == [
        "2024-02-15",
        "2024-03-15",
    ]
    assert following(np.array([0.1, 0.2, 0.3, 0.9]), 0.3 - 0.2, 1).tolist() == [1.0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: bk.krige(t[t["time"] == 0], covariance=MODEL), "several times"),
        (lambda t: bk.interpolate(t, method="kriging", covariance=MODEL), "needs the method"),
        (lambda t: bk.interpolate(t, method="kriging", cycles=[7]), "cycles need"),
        (lambda t: bk.krige(t, covariance=[MODEL, bk.Matern()]), "cannot be compared"),
        (lambda t: bk.krige(t, covariance=MODEL, cycles=[1]), "a cycle"),
        (lambda t: bk.krige(t, covariance=replace(MODEL, velocity=[1])), "each axis"),
        (lambda t: bk.validate(t, ahead=1, since=99), "from 99 on"),
        (lambda t: bk.interpolate(t, cycles=[2], covariance=MODEL), "a cycle"),
        (lambda t: bk.interpolate(network(), method="sitewise", cycles=[1]), "a cycle"),
        (
            lambda t: bk.interpolate(t.assign(c=t["time"]), covariates=["c"], ahead=1),
            "times to come",
        ),
        (lambda t: bk.validate(t, methods=["kriging"], covariance=MODEL), "needs the method"),
        (lambda t: bk.validate(t, ahead=1, folds=3), "no folds"),
        (lambda t: bk.cokrige({"a": t[:3], "b": t[:3]}, covariance=MODEL), "a family"),
        (lambda t: bk.Gneiting(interaction=2), "at most 1"),
        (lambda t: bk.Matern(1.5, great_circle=True), "rough"),
        (lambda t: bk.interpolate(t, covariance=bk.Exponential(great_circle=True)), "longitudes"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(bk.InputError, match=message):
        call(network(6, 5))
