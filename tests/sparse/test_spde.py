"""SPDE kriging against the dense answer, as the mesh is refined."""

from dataclasses import replace

import cases
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeskrig as bk
from bayeskrig.kriging.inference import conditioning as inference
from bayeskrig.kriging.inference.newton import slope_at
from bayeskrig.sparse.meshing import lattice_of
from bayeskrig.study import domains as region

PRIOR = bk.Prior(range=0.25, nugget=0.1, variance=1.0)
POINTS = np.array([[0.3, 0.2], [1.7, 0.9], [1.0, 0.5], [1.95, 0.05]])


def gap(table, domain, points, prior=PRIOR, dense=None, **options):
    """The largest difference from the dense mean or sd, in sds."""
    options |= {"prior": prior, "domain": domain}
    exact = bk.krige(table, **options | (dense or {})).predict(points)
    found = bk.krige(table, method="spde", **options).predict(points)
    return max(
        (abs(found[name] - exact[name]) / exact["sd"]).max().item() for name in ("mean", "sd")
    )


@pytest.mark.parametrize(
    "covariance",
    [
        bk.Matern(1),
        bk.Matern(2),
        bk.Matern(1, angle=0.7, ratio=2),
        bk.Sum(bk.Matern(1), bk.Matern(2), weights=[0.6, 0.4], ranges=[1, 2]),
    ],
)
def test_finite_differences_converge(scatter, covariance):
    grids = [bk.Grid((0, 2, 2 * n + 1), (0, 1, n + 1)) for n in (10, 40)]
    coarse, fine = (gap(scatter, grid, POINTS, covariance=covariance, drift=1) for grid in grids)
    assert fine < min(coarse / 2.5, 0.05)


def test_finite_elements_converge_on_a_given_mesh(scatter):
    meshes = [cases.disc(rings, 2.0, (1, 0.5)) for rings in (15, 60)]
    coarse, fine = (gap(scatter, mesh, POINTS, covariance=bk.Matern(1)) for mesh in meshes)
    assert fine < min(coarse / 2.5, 0.06)


def test_a_mesh_of_its_own_is_padded_against_the_boundary(scatter):
    beyond = np.vstack([POINTS, [[2.5, 1.3], [-1, 0.5]]])
    assert gap(scatter, None, beyond[:4], covariance=bk.Matern(1)) < 0.08
    assert gap(scatter, None, beyond[4:], covariance=bk.Matern(1)) < 0.2


@pytest.mark.parametrize(
    ("dimensions", "smoothness", "size", "limit"),
    [(1, 0.5, 4000, 0.01), (1, 1.5, 400, 0.01), (3, 1.5, 9, 0.25)],
)
def test_other_dimensions(dimensions, smoothness, size, limit):
    rng = np.random.default_rng(0)
    points, grid = rng.random((25, dimensions)), bk.Grid(*[(0, 1, size)] * dimensions)
    data = points[:20], np.sin(4 * points[:20]).sum(axis=1)
    assert gap(data, grid, points[20:], covariance=bk.Matern(smoothness)) < limit


def test_a_periodic_axis_has_no_seam(scatter):
    grid = bk.Grid(bk.Axis(0, 1.95, 40, periodic=True), (0, 1, 21))
    options = {"method": "spde", "covariance": bk.Matern(1), "prior": PRIOR, "domain": grid}
    turned = scatter.assign(x=(scatter["x"] + 0.5) % 2)
    a, b = (bk.krige(table, **options).predict(grid) for table in (scatter, turned))
    for name in ("mean", "sd"):
        np.testing.assert_allclose(np.roll(a[name], 10, axis=1), b[name], atol=1e-8)


def test_the_sphere_across_the_date_line_and_the_pole():
    rng = np.random.default_rng(1)
    places = pd.DataFrame({"lon": rng.uniform(-180, 180, 70), "lat": rng.uniform(45, 90, 70)})
    table = places[:60].assign(value=np.sin(np.radians(places["lon"])) * (90 - places["lat"]) / 30)
    assert gap(table, None, places[60:], replace(PRIOR, range=900), covariance=bk.Matern(1)) < 0.12


def test_a_varying_range_and_anisotropy_are_near_the_closed_form(scatter):
    model = bk.Nonstationary(
        range=lambda p: 0.5 * np.exp(0.4 * np.tanh(p[:, 0] - 1)),
        angle=lambda p: np.tanh(p[:, 0] - 1) / 2,
        ratio=1.8,
    )
    grid = bk.Grid((0, 2, 101), (0, 1, 51))
    assert gap(scatter, grid, POINTS, covariance=model) < 0.08
    assert gap(scatter, grid, POINTS, covariance=model, dense={"covariance": bk.Matern(1)}) > 0.3


def moving(count=60):
    rng = np.random.default_rng(2)
    table = pd.DataFrame(rng.random((count, 2)), columns=["x", "y"])
    table["time"] = rng.integers(3, size=count) * 1.0
    return table.assign(value=np.sin(4 * (table["x"] - 0.15 * table["time"])) + table["y"])


def test_an_autoregression_in_time():
    points = moving(70)[60:].drop(columns="value").assign(time=[0, 1, 2, 3, 4] * 2)
    model, grid = bk.Separable(bk.Matern(1), duration=2), bk.Grid((0, 1, 25), (0, 1, 25))
    assert gap(moving(), grid, points, covariance=model) < 0.1


def test_advection_diffusion_converges_as_the_steps_shrink(monkeypatch):
    from bayeskrig.sparse.spde import layout

    table, grid = moving().drop(columns="y"), bk.Grid((0, 1, 60))
    points = pd.DataFrame({"x": np.linspace(0.1, 0.9, 6), "time": [0, 1, 2, 3, 3, 3]})
    model, gaps = bk.AdvectionDiffusion(bk.Matern(1.5), duration=4, velocity=[0.15]), []
    for steps in (1, 16):
        monkeypatch.setattr(layout, "SUBSTEPS", steps)
        gaps.append(gap(table, grid, points, covariance=model))
    assert gaps[1] < min(gaps[0] / 3, 0.1)
    assert (
        gap(
            table,
            grid,
            points,
            covariance=model,
            dense={"covariance": replace(model, velocity=[-0.15])},
        )
        > 0.5
    )


def test_a_velocity_is_found_in_the_plane():
    grid, model = bk.Grid((0, 1, 8), (0, 1, 8)), bk.AdvectionDiffusion(duration=30)
    options = {"method": "spde", "domain": grid, "prior": bk.Prior(range=0.5, nugget=0.002)}
    found = bk.krige(moving(150), covariance=model, **options).parameters
    assert found["velocity_x"].item() == pytest.approx(0.15, abs=0.04)


@pytest.mark.parametrize(
    "options", [{}, {"noise": 0.1}, {"transform": "boxcox"}, {"covariance": bk.Nonstationary()}]
)
def test_the_gradient_is_that_of_the_likelihood(scatter, options):
    grid = bk.Grid((0, 2, 15), (0, 1, 8))
    landscape = bk.krige(
        scatter, method="spde", domain=grid, drift=1, **options
    )._posterior.landscape
    vector = np.linspace(-0.5, 0.6, landscape.size)
    steps = 1e-4 * np.eye(landscape.size)
    exact = [(landscape(vector + step) - landscape(vector - step)) / 2e-4 for step in steps]
    np.testing.assert_allclose(
        slope_at(landscape, landscape.height, vector).gradient, exact, atol=5e-3
    )


@pytest.mark.parametrize("how", ["mode", "reml"])
def test_the_fit_is_the_dense_one(scatter, how):
    options = {
        "covariance": bk.Matern(2),
        "inference": how,
        "domain": bk.Grid((0, 2, 61), (0, 1, 31)),
    }
    dense, found = bk.krige(scatter, **options), bk.krige(scatter, method="spde", **options)
    assert found.parameters["range"].item() == pytest.approx(
        dense.parameters["range"].item(), rel=0.15
    )
    own = "log_evidence" if how == "mode" else "log_likelihood"
    assert getattr(found, own) == pytest.approx(getattr(dense, own), abs=0.7)


def test_draws_blocks_and_held_out_readings(scatter):
    options = {
        "covariance": bk.Matern(1),
        "prior": PRIOR,
        "domain": bk.Grid((0, 2, 41), (0, 1, 21)),
    }
    kriged, dense = bk.krige(scatter, method="spde", **options), bk.krige(scatter, **options)
    draws, found = kriged.draw(POINTS, draws=2000), kriged.predict(POINTS)
    assert (abs(draws.mean("draw") - found["mean"]) < 0.1 * found["sd"]).all()
    np.testing.assert_allclose(draws.std("draw"), found["sd"], rtol=0.07)
    for a, b in (
        (k.average(POINTS, block=0.3) for k in (kriged, dense)),
        (kriged.leave_out(), dense.leave_out()),
    ):
        np.testing.assert_allclose(a["sd"], b["sd"], rtol=0.08)
        np.testing.assert_allclose(a["mean"], b["mean"], atol=0.05)


def test_the_variogram_is_that_of_the_mesh_and_not_of_the_formula(scatter):
    options = {"covariance": bk.Matern(1), "domain": bk.Grid((0, 2, 41), (0, 1, 21))}

    def sill(method, length):
        kriged = bk.krige(scatter, method=method, prior=replace(PRIOR, range=length), **options)
        return kriged.variogram(breaks=[0.5, 0.6])["q50"].item()

    assert sill("spde", 0.25) == pytest.approx(sill("kriging", 0.25), rel=0.08)
    with pytest.warns(bk.BayeskrigWarning, match="cannot resolve"):
        assert sill("spde", 0.002) < 0.2 * sill("kriging", 0.002)


def test_pixels_are_found_whatever_is_missing_and_however_they_are_rounded():
    grid = bk.Grid((1e7, 1e7 + 4.9, 50), (-3, 0.1, 32))
    points = np.delete(grid.points, np.s_[100:700], axis=0)
    jitter = 1e-5 * np.random.default_rng(0).standard_normal(points.shape)
    assert lattice_of(points + jitter).shape == grid.shape
    assert lattice_of(points + 3e3 * jitter) is None
    assert lattice_of(grid.points[::51]) is None


def test_a_large_image_turns_to_the_spde_and_says_so(tmp_path, command, monkeypatch):
    for module in (inference, region):
        monkeypatch.setattr(module, "MANY_READINGS", 500)
    rng, x, y = np.random.default_rng(0), np.arange(40.0), np.arange(30.0)
    truth = np.sin(x / 5) * np.cos(y[:, None] / 4)
    image = truth + 0.1 * rng.standard_normal(truth.shape)
    image[10:16, 5:30] = np.nan
    xr.Dataset({"value": (("y", "x"), image)}, {"x": x, "y": y}).to_netcdf(tmp_path / "image.nc")
    assert "using an SPDE" in command("map", tmp_path / "image.nc", "--threshold", 0.5)
    result = bk.open_result(tmp_path / "results")
    assert np.std(result["mean"].values - truth) < 0.08
    assert np.mean((result["q05"].values < truth) & (truth < result["q95"].values)) > 0.85
    assert result["exceeded_area"].item() == pytest.approx(np.sum(truth > 0.5), rel=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": bk.Gaussian()}, "smoothness 1, 2"),
        ({"covariance": bk.Matern(1.5)}, "smoothness 1, 2"),
        ({"inference": "mcmc"}, "inference"),
        ({"neighbours": 5}, "no neighbours"),
        ({"covariance": bk.Nonstationary(range=lambda p: p[:, 0])}, "positive number"),
    ],
)
def test_it_refuses_what_it_cannot_honour(scatter, options, message):
    with pytest.raises(bk.InputError, match=message):
        bk.krige(scatter, method="spde", **options)
    with pytest.raises(bk.InputError, match="non-detects"):
        bk.krige(scatter.assign(nondetect=scatter["value"] < 2.5), method="spde")
