"""Blocks, neighbourhoods, variograms, cokriging, BLUE and varying slopes, against direct sums."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import bayeskrig as bk

POINTS = np.array([[0.3, 0.2], [1.7, 0.9], [1.0, 0.5]])
FIXED = {"covariance": bk.Matern(1.5), "prior": bk.Prior(range=0.3, nugget=0.05, variance=0.5)}


def field(points, length, rng):
    u = cdist(points, points) / length
    root = np.linalg.cholesky((1 + u) * np.exp(-u) + 1e-9 * np.eye(len(u)))
    return root @ rng.standard_normal(len(u))


@pytest.mark.parametrize("transform", [None, "log"])
def test_a_block_is_the_average_of_joint_draws(scatter, transform):
    kriged, offsets = bk.krige(scatter, drift=2, transform=transform), POINTS[:, ::-1] / 4 - 0.2
    found = kriged.average(POINTS[:1], block=offsets, threshold=3.5)
    averages = kriged.draw(POINTS[0] + offsets, draws=3000, seed=9).mean("point").values
    assert found["mean"].item() == pytest.approx(averages.mean(), abs=0.15 * averages.std())
    assert found["sd"].item() == pytest.approx(averages.std(), rel=0.1)
    assert found["exceedance"].item() == pytest.approx((averages > 3.5).mean(), abs=0.05)


@pytest.mark.parametrize("block", [None, (0.2, 0.1)])
def test_all_the_neighbours_give_the_dense_answer(scatter, block):
    options = {"drift": 1, "covariance": bk.Matern(1.5)}
    dense, local = (bk.krige(scatter, neighbours=k, **options) for k in (None, 99))
    a, b = (k.average(POINTS, block=block) if block else k.predict(POINTS) for k in (dense, local))
    for name, values in a.items():
        np.testing.assert_allclose(b[name], values, rtol=1e-7)


def test_a_neighbourhood_that_cannot_tell_a_slope_borrows_it(scatter):
    table = scatter.assign(urban=1.0 * (scatter["x"] > 1.5))
    table["value"] += 5 * table["urban"]
    kriged = bk.krige(table, covariates=["urban"], neighbours=6, **FIXED)
    found = kriged.predict(pd.DataFrame({"x": 0.2, "y": 0.5, "urban": [0, 1]}))
    assert found["mean"].diff("point").item() == pytest.approx(kriged.parameters["drift"][1].item())
    assert found["sd"][0] < found["sd"][1] < 1


def test_leaving_out_keeps_the_order_of_the_table_and_the_original_units(scatter):
    found = bk.krige(scatter, transform="log", **FIXED).leave_out().isel(reading=7)
    direct = bk.krige(scatter.drop(index=7), transform="log", **FIXED)
    direct = direct.predict(scatter.loc[[7], ["x", "y"]], target="measurement")
    assert found["value"] == scatter["value"][7]
    for name in ("mean", "sd", "q95"):
        assert found[name].item() == pytest.approx(direct[name].item())


def test_the_band_of_a_known_model_is_its_variogram(scatter):
    found = bk.krige(scatter, **FIXED).variogram(breaks=np.linspace(0.2, 0.8, 31))
    u, kept = found["distance"] / 0.3, found["pairs"] > 0
    np.testing.assert_allclose(
        found["q50"][kept], (0.5 * (1.05 - (1 + u) * np.exp(-u)))[kept], atol=0.007
    )
    wide = bk.krige(scatter).variogram()
    assert (wide["q05"] < wide["q95"]).all()
    assert len(bk.plot(wide).collections) == 3


def test_a_variogram_has_a_direction(scatter):
    kriged = bk.krige(scatter.assign(value=np.sin(3 * scatter["x"])), **FIXED)
    north, east = (
        kriged.variogram(breaks=[0.2, 0.5], direction=d)["classical"] for d in (0, np.pi / 2)
    )
    assert east > 5 * north


def test_a_varying_slope_is_recovered_and_predicts_better():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 1, (220, 2))
    table = pd.DataFrame(points, columns=["x", "y"]).assign(model=20 + 4 * rng.standard_normal(220))
    slope = 1 + 0.5 * field(points, 0.2, rng)
    values = (
        slope * (table["model"] - 20) + field(points, 0.1, rng) + 0.1 * rng.standard_normal(220)
    )
    known, new = table.assign(value=values)[:140], table[140:]
    varying = bk.krige(known, varying=["model"], covariance=bk.Matern(1.5), inference="mode")
    constant = bk.krige(known, covariates=["model"], covariance=bk.Matern(1.5))
    errors = [np.std(k.predict(new)["mean"].values - values[140:]) for k in (varying, constant)]
    assert errors[0] < 0.6 * errors[1]
    found = varying.slope("model", points[140:])
    assert 0.6 < np.std((found["mean"] - slope[140:]) / found["sd"]) < 1.5
    flat = constant.slope("model", points[:2])["mean"]
    np.testing.assert_allclose(flat, constant.parameters["drift"][1].item())


def test_a_dense_second_variable_helps_the_first_in_any_units():
    rng = np.random.default_rng(1)
    points = rng.uniform(0, 1, (170, 2))
    shared = field(points, 0.08, rng)
    first = 5 + shared + 0.3 * field(points, 0.08, rng)
    tables = {
        "zinc": (points[:25], first[:25] + 0.1 * rng.standard_normal(25)),
        "lead": (points[:120], 1e4 * (0.1 * rng.standard_normal(120) - shared[:120])),
    }
    kriged = bk.cokrige(tables, covariance=bk.Matern(1.5))
    found, alone = kriged.predict(points[120:]), bk.krige(tables["zinc"]).predict(points[120:])
    errors = found["mean"].sel(variable="zinc") - first[120:]
    assert errors.std() < 0.7 * (alone["mean"] - first[120:]).std()
    assert 0.6 < (errors / found["sd"].sel(variable="zinc")).std() < 1.5
    given = {name: values.values for name, values in kriged.parameters.items()}
    assert given["sills"][0, 0, 1] < 0
    again = bk.cokrige(tables, covariance=bk.Matern(1.5), **given).predict(points[120:])
    np.testing.assert_allclose(again["mean"], found["mean"], rtol=1e-6)
    assert kriged.predict(bk.Grid((0, 1, 4), (0, 1, 3)))["error_covariance"].shape == (2, 2, 3, 4)


@pytest.mark.parametrize("noise", ["matrix", "variances"])
def test_blue_is_the_textbook_formula(scatter, noise):
    grid, rng = bk.Grid((0, 2, 7), (0, 1, 5)), np.random.default_rng(0)
    root, background = rng.standard_normal((75, 90)), rng.standard_normal(grid.shape)
    b, r = root[:35] @ root[:35].T, root[35:] @ root[35:].T / 9
    given = r if noise == "matrix" else np.diag(r)
    r, table = (r if noise == "matrix" else np.diag(given))[1:, 1:], scatter.copy()
    table.loc[0, "value"] = np.nan
    with pytest.warns(bk.BayeskrigWarning, match="dropped"):
        found = bk.blue(
            table, grid, background=background, background_covariance=b, noise_covariance=given
        ).predict()
    h = grid.interpolation(scatter[["x", "y"]].values[1:]).toarray()
    gain = b @ h.T @ np.linalg.inv(h @ b @ h.T + r)
    mean = background.ravel() + gain @ (scatter["value"][1:] - h @ background.ravel())
    np.testing.assert_allclose(found["mean"].values.ravel(), mean, atol=1e-7)
    np.testing.assert_allclose(
        found["sd"].values.ravel() ** 2, np.diag(b - gain @ h @ b), rtol=1e-6
    )


def test_blue_with_a_function_of_distance_is_simple_kriging(scatter):
    grid, prior = bk.Grid((0, 2, 7), (0, 1, 5)), bk.Prior(range=0.4, variance=2.0, drift_mean=[3])
    exact = bk.krige(scatter, covariance=bk.Exponential(), noise=0.1, prior=prior).predict(grid)
    options = {"background": 3, "noise_covariance": 0.01}
    found = bk.blue(scatter, grid, background_covariance=lambda h: 2 * np.exp(-h / 0.4), **options)
    np.testing.assert_allclose(found.predict()["q95"], exact["q95"])
    again = [
        bk.blue(scatter, grid, background=b, background_covariance=np.eye(35), noise_covariance=1)
        for b in (exact["mean"], exact["mean"].T[::-1])
    ]
    np.testing.assert_allclose(again[0].predict()["mean"], again[1].predict()["mean"])
    for wrong, message in ((np.eye(34), "35 × 35"), (-np.eye(35), "semi"), (lambda h: h, "semi")):
        with pytest.raises(bk.InputError, match=message):
            bk.blue(scatter, grid, background_covariance=wrong, **options)


def test_one_useless_reading_leaves_the_others_as_they_are(scatter):
    options = {"covariance": bk.Matern(1.5), "prior": bk.Prior(range=0.3, variance=1.0)}
    table = scatter.assign(sd=np.where(scatter.index == 0, 1e5, 0.05))
    found = bk.krige(bk.Source(table, columns={"noise": "sd"}), **options).predict(POINTS)
    without = bk.krige(scatter[1:], noise=0.05, **options).predict(POINTS)
    np.testing.assert_allclose(found["q95"], without["q95"], rtol=1e-6)


def test_a_non_detect_that_is_left_out_is_predicted_like_any_reading(scatter):
    table = scatter.assign(nondetect=scatter.index == 5)
    table.loc[5, "value"] = 8
    found = bk.krige(table, **FIXED).leave_out().isel(reading=5)
    direct = bk.krige(scatter, **FIXED).leave_out().isel(reading=5)
    assert found["sd"].item() == pytest.approx(direct["sd"].item(), rel=1e-3)
