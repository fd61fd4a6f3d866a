"""Splines and coupled fields on surfaces, against eigenvectors, harmonics and simulation."""

import meshio
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigh
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

import bayeskrig as bk
from bayeskrig.kriging.solvers import choice

XYZ = ["x", "y", "z"]
WALL = bk.Surface.cylinder(1, 5, around=16)


def on_wall(count, seed=0):
    rng = np.random.default_rng(seed)
    corners = WALL.points[WALL.triangles[rng.permutation(len(WALL.triangles))[:count]]]
    points = np.einsum("mc,mcd->md", rng.dirichlet([2] * 3, count), corners)
    return points, points[:, 1] * np.exp(-points[:, 0] / 4) + 0.05 * rng.standard_normal(count)


@pytest.mark.parametrize("smoothing", [0, 0.03])
def test_it_is_the_eigenvector_formula(smoothing):
    points, values = on_wall(20)
    eigenvalues, vectors = eigh(WALL.stiffness.toarray(), np.diag(WALL.volumes))
    prior, read = (
        (vectors[:, 1:] / eigenvalues[1:] ** 2) @ vectors[:, 1:].T,
        WALL.interpolation(points),
    )
    among, ones = read @ prior @ read.T + smoothing * np.eye(20), np.ones((20, 1))
    inverse = np.linalg.inv(np.block([[among, ones], [ones.T, 0]]))
    cross = np.column_stack([prior @ read.T, np.ones(len(prior))])
    weights = inverse[:, :20] @ values
    variance = np.diag(prior - cross @ inverse @ cross.T) * (values @ weights[:20]) / 17
    fitted = bk.spline((points, values), WALL, smoothing=smoothing)
    np.testing.assert_allclose(fitted.predict()["mean"], cross @ weights, atol=1e-5)
    np.testing.assert_allclose(fitted.predict()["sd"] ** 2, variance, rtol=1e-4)
    trace = 20 - smoothing * np.trace(inverse[:20, :20])
    assert fitted.parameters["effective_df"].item() == pytest.approx(trace)


def test_on_the_sphere_it_converges_to_the_harmonics():
    points, degrees = bk.Surface.sphere(1, splits=1).points, np.arange(1, 400)
    sites, values = points[::4], np.sin(2 * points[::4, 0])
    series = np.append(0, (2 * degrees + 1) / (degrees * (degrees + 1.0)) ** 2)
    cross = np.column_stack([np.polynomial.legendre.legval(points @ sites.T, series), np.ones(42)])
    exact = cross @ np.linalg.solve(np.vstack([cross[::4], [1] * 11 + [0]]), np.append(values, 0))
    fits = (bk.spline((sites, values), bk.Surface.sphere(1, splits=k), smoothing=0) for k in (3, 4))
    coarse, fine = (np.std(fit.predict(points)["mean"].values - exact) for fit in fits)
    assert 2.8 < coarse / fine < 4.5  # h² log h


@pytest.mark.parametrize("criterion", ["gcv", "likelihood"])
def test_the_noise_is_found_in_any_units(criterion):
    points, values = on_wall(150)
    a = bk.spline((points, values), WALL, smoothing=criterion)
    assert a.parameters["noise"].item() == pytest.approx(0.05, rel=0.25)
    moved = bk.Surface(1e3 * WALL.points + 1e7, WALL.triangles[:, ::-1])
    b = bk.spline((1e3 * points + 1e7, 5 * values), moved, smoothing=criterion)
    np.testing.assert_allclose(b.predict()["q95"] / 5, a.predict()["q95"], atol=1e-4)


def test_a_fold_is_no_short_cut():
    flat = bk.Grid((0, 6, 49), (0, 1, 6)).points
    turn = np.clip((flat[:, 0] - 3) / 0.08, -np.pi / 2, np.pi / 2)
    x = 0.08 * np.cos(turn) - np.maximum(np.abs(flat[:, 0] - 3) - 0.04 * np.pi, 0)
    sheet = bk.Surface(
        np.column_stack([x, flat[:, 1], 0.08 * np.sin(turn)]), Delaunay(flat).simplices
    )
    truth, some = np.sin(flat[:, 0] - 3), np.random.default_rng(0).permutation(len(flat))[:20]
    data = sheet.points[some], truth[some]
    fits = (
        bk.spline(data, sheet),
        bk.krige(data, domain=sheet),
        bk.krige(data, domain=sheet, method="spde"),
        bk.krige(data, covariance="matern"),
    )
    *along, straight = (np.std(fit.predict(sheet.points)["mean"].values - truth) for fit in fits)
    assert max(along) < straight / 2


@given(st.integers(0, 99))
def test_the_nearest_point_is_nearer_than_any_other(seed):
    rng = np.random.default_rng(seed)
    bumpy = bk.Surface(
        WALL.points * [1, 1, 3] + 0.05 * rng.standard_normal(WALL.points.shape), WALL.triangles
    )
    points, corners = 3 * rng.standard_normal((20, 3)), bumpy.points[bumpy.triangles]
    samples = np.einsum("kc,tcd->tkd", rng.dirichlet([0.3] * 3, 30), corners).reshape(-1, 3)
    gaps = bumpy.locate(points)[2]
    assert (gaps <= cdist(points, samples).min(axis=1) + 1e-12).all()
    np.testing.assert_allclose(
        np.linalg.norm(bumpy.interpolation(points) @ bumpy.points - points, axis=1), gaps, atol=1e-3
    )


def test_each_piece_has_its_own_level_and_one_with_no_reading_is_empty():
    count, (points, values) = len(WALL.points), on_wall(25)
    shifts = [np.array([0, 3.0 * k, 0]) for k in range(3)]
    pieces = bk.Surface(
        np.vstack([WALL.points + s for s in shifts]),
        np.vstack([WALL.triangles + k * count for k in range(3)]),
    )
    with pytest.warns(bk.BayeskrigWarning, match="no reading"):
        fitted = bk.spline(
            (np.vstack([points, points + shifts[1]]), np.append(values, values + 100)),
            pieces,
            smoothing=0.01,
        )
    first, second, third = fitted.predict()["mean"].values.reshape(3, -1)
    np.testing.assert_allclose(second - 100, first, atol=1e-6)
    assert np.isnan(third).all()


def test_the_command_mends_a_mesh_and_writes_vtu(tmp_path, command):
    soup = WALL.points[WALL.triangles]
    soup[::2] = soup[::2, ::-1]
    soup = np.concatenate([soup, soup[:1], soup[:1, [0, 0, 1]]]).reshape(-1, 3)
    meshio.write_points_cells(
        tmp_path / "wall.vtu", soup, [("triangle", np.arange(len(soup)).reshape(-1, 3))]
    )
    points, values = on_wall(30)
    table = pd.DataFrame(points * [1, 1.02, 1.02], columns=XYZ).assign(
        value=values, site=[f"S{k}" for k in range(30)]
    )
    pd.concat([table.assign(time=1), table.assign(time=2)]).to_csv(tmp_path / "t.csv", index=False)
    given = "map", tmp_path / "t.csv", "--mesh", tmp_path / "wall.vtu", "--overwrite"
    said = command(*given, "--threshold", 0.2)
    assert all(
        word in said for word in ("merged", "dropped 2 triangles", "moved on to the surface")
    )
    written, folder = meshio.read(tmp_path / "results/result.vtu"), tmp_path / "results"
    exact = bk.spline(table, WALL).predict(written.points)
    np.testing.assert_allclose(written.point_data["mean"], exact["mean"], atol=1e-6)
    assert (folder / "result.pvd").read_text().count("vtu/time-") == 2
    assert bk.open_result(folder).attrs["method"] == "spline"
    table.loc[7, "y"] += 2.5
    table.to_csv(tmp_path / "t.csv", index=False)
    assert "'S7' in row 9" in command(*given, status=2)


def test_heat_decays_at_the_rate_of_the_harmonics_and_the_filter_learns_it():
    ball = bk.Surface.sphere(1, splits=3)
    heat, z = bk.create_model("heat", ball, ambient=2, source="t"), ball.points[:, 2]
    found = heat(2 + z, 0, 1, {"diffusivity": 0.2, "exchange": 1})
    np.testing.assert_allclose(found, 2 + np.exp(-1) + z * np.exp(-1.4), atol=3e-3)

    rng, heat = np.random.default_rng(0), bk.create_model("heat", WALL)
    fields = [np.exp(-2 * ((WALL.points - WALL.points[100]) ** 2).sum(axis=1))]
    for _ in range(4):
        fields.append(heat(fields[-1], 0, 1, {"diffusivity": 0.08}))
    some = rng.permutation(len(WALL.points))[:40]
    table = pd.DataFrame(np.tile(WALL.points[some], (4, 1)), columns=XYZ)
    table = table.assign(
        time=np.repeat([1, 2, 3, 4], 40),
        value=rng.normal(np.array(fields)[1:, some].ravel(), 0.005),
    )
    options = {"parameters": {"diffusivity": bk.Normal(0.2, 0.1)}, "members": 10, "noise": 0.005}
    result = bk.assimilate(table, heat, WALL, initial=(0, fields[0]), **options)
    assert result["posterior"]["diffusivity"][..., -1].median() == pytest.approx(0.08, rel=0.15)
    assert np.std(result["mean"][-1] - fields[-1]) < 0.003
    assert bk.plot(bk.interpolate((ball.points[::20], z[::20]), ball)).collections


def tunnel(days, count, seed=0):
    rng, points, time = (
        np.random.default_rng(seed),
        on_wall(count, seed)[0],
        np.arange(days)[:, None],
    )

    def field(length, share):
        u = cdist(points, points) / length
        steps = rng.standard_normal((days, count)) @ np.linalg.cholesky((1 + u) * np.exp(-u)).T
        for t in range(1, days):
            steps[t] = share * steps[t - 1] + np.sqrt(1 - share**2) * steps[t]
        return steps

    first, second = field(0.5, 0.8), field(1.2, 0.3)
    season, decay = np.sin(2 * np.pi * time / 30 + 1), (60 + 5 * points[:, 0]) * np.exp(-time / 12)
    values = {
        "heat": 20 + 3 * season + first,
        "strain": decay + 4 * season + 5 * first + 2 * second,
    }
    frame = pd.DataFrame(np.tile(points, (days, 1)), columns=XYZ)
    frame = frame.assign(time=np.repeat(time, count), site=np.tile(np.arange(count), days))
    return {name: frame.assign(value=rng.normal(own.ravel(), 0.2)) for name, own in values.items()}


def test_one_variable_helps_to_predict_the_other():
    tables, options = tunnel(90, 12), {"decays": {"strain": 1}, "cycles": [30]}
    held = tables["strain"].query("site < 3")
    tables["strain"] = tables["strain"].query("site >= 3")
    coupled, alone = (
        bk.decompose(own, WALL, **options) for own in (tables, {"strain": tables["strain"]})
    )
    found, other = (
        fit.predict(held[[*XYZ, "time"]], target="measurement").sel(variable="strain")
        for fit in (coupled, alone)
    )
    errors = found["mean"].values - held["value"].values
    assert np.std(errors) < 0.7 * np.std(other["mean"].values - held["value"].values)
    assert 0.6 < np.sqrt(np.mean((errors / found["sd"].values) ** 2)) < 1.4
    assert coupled.parameters["B"].sel(variable="strain")[0].item() == pytest.approx(5, rel=0.2)
    trend = coupled.trend("strain")
    assert 1 / trend["rate"].item() == pytest.approx(12, rel=0.25)
    assert trend["mean"].sel(term="decay1").mean().item() == pytest.approx(72, rel=0.15)
    ahead = coupled.predict(times=[89, 90, 92]).sel(variable="heat")
    assert (np.diff(ahead["sd"].mean("node")) > 0).all()


def test_the_kalman_solver_is_exact_for_coupled_fields(monkeypatch):
    tables = tunnel(12, 6)
    tables["heat"] = tables["heat"].drop(index=[3, 20, 21])
    fitted = bk.decompose(tables, WALL)._posterior
    monkeypatch.setattr(choice, "EXACT_SEARCH", 0)
    fast = type(fitted.landscape)(fitted.problem, fitted.landscape.covariance)
    assert fast.solvers.markov
    assert fast(fitted.peak.centre) == pytest.approx(fitted.landscape(fitted.peak.centre), abs=1e-4)
    sites = fitted.problem.readings.sites[::7]
    sites = type(sites)(
        WALL.points[: len(sites)], sites.covariates, sites.times + 0.5, sites.variables
    )
    other = type(fitted)(fitted.problem, [fast.slice(fast.cell(fitted.peak.centre))]).predict(sites)
    np.testing.assert_allclose(other.mean, fitted.predict(sites).mean, atol=1e-5)
    np.testing.assert_allclose(other.variance, fitted.predict(sites).variance, rtol=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p, v: bk.spline((p[[0, 0, 1, 2, 3, 4]], v[:6]), WALL, smoothing=0), "too close"),
        (lambda p, v: bk.spline((p[:2], v[:2]), WALL), "too few"),
        (lambda p, v: bk.spline((p * [1, 1, 0], v)), "span every axis"),
        (lambda p, v: bk.spline((p, v), smoothing=-1), "positive"),
        (lambda p, v: bk.interpolate((p, v), WALL, method="spline", drift=1), "no drift"),
        (lambda p, v: bk.interpolate((p, v), method="kriging", smoothing=1), "'spline'"),
        (lambda p, v: bk.spline((p, v), WALL).predict(p + 9), "off the surface"),
        (lambda p, v: bk.decompose(tunnel(4, 6), WALL), "four sites"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(bk.InputError, match=message):
        call(*on_wall(20))
