"""The grid smoother against the same equations solved directly."""

from functools import reduce

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayeskrig as bk
from bayeskrig.sparse.grid import choosing, stochastic
from bayeskrig.sparse.grid.spline import GridSpline


def penalty(shape, lengths, periodic=()):
    total = 0
    for axis, (size, length) in enumerate(zip(shape, lengths, strict=True)):
        steps = np.roll(np.eye(size), 1, axis=1) - np.eye(size)
        steps = steps if axis in periodic else steps[:-1]
        parts = [steps.T @ steps if k == axis else np.eye(n) for k, n in enumerate(shape)]
        total = total + length**2 * reduce(np.kron, parts)
    return total @ total


def image(shape, seed=0, noise=0.2, missing=0.3):
    rng = np.random.default_rng(seed)
    truth = reduce(np.multiply.outer, [np.sin(np.arange(n) / 5 + 1) for n in shape])
    values = truth + noise * rng.standard_normal(shape)
    values[rng.random(shape) < missing] = np.nan
    return truth, values


@pytest.mark.parametrize("preconditioner", ["multigrid", "spectral", "diagonal"])
@given(shape=st.sampled_from([(301,), (21, 16), (2, 90), (7, 6, 9)]), seed=st.integers(0, 999))
def test_it_solves_the_normal_equations(preconditioner, shape, seed):
    rng, values = np.random.default_rng(seed), image(shape, seed)[1]
    weights, lengths = rng.uniform(0.1, 1, shape), rng.uniform(0.4, 3, len(shape))
    periodic = [axis for axis in range(len(shape)) if rng.random() < 0.4]
    w = np.where(np.isnan(values), 0, weights).ravel()
    w = w / w.max()
    exact = np.linalg.solve(
        np.diag(w) + penalty(shape, lengths, periodic), w * np.nan_to_num(values).ravel()
    )
    options = {"preconditioner": preconditioner, "tolerance": 1e-7, "most_iterations": 3000}
    found = bk.fill(
        values,
        weights=5 * weights,
        smoothing=dict(enumerate(lengths)),
        periodic=periodic,
        **options,
    )
    np.testing.assert_allclose(found["mean"].values.ravel(), exact, atol=1e-4)


@pytest.mark.parametrize("criterion", ["gcv", "likelihood"])
def test_the_smoothing_is_about_the_criterion_s_exact_best(criterion):
    shape = 24, 30
    values = image(shape)[1]
    w, y, lengths = (
        1.0 * ~np.isnan(values).ravel(),
        np.nan_to_num(values).ravel(),
        np.geomspace(0.8, 3, 16),
    )
    scores = []
    for length in lengths:
        matrix = np.diag(w) + penalty(shape, [length] * 2)
        inverse = np.linalg.inv(matrix)
        rest = w * (y - inverse @ y)
        if criterion == "gcv":
            scores.append(rest @ rest / (w.sum() - w @ np.diag(inverse)) ** 2)
        else:
            ratio = np.linalg.slogdet(matrix)[1] - (len(w) - 1) * 4 * np.log(length)
            scores.append((w.sum() - 1) * np.log(y @ rest) + ratio)
    found = bk.fill(values, criterion=criterion)
    assert found.attrs["smoothing"][0] == pytest.approx(lengths[np.argmin(scores)], rel=0.12)
    assert found.attrs["noise"] == pytest.approx(0.2, rel=0.12)


def test_probing_beats_hutchinson_and_the_log_determinant_is_right():
    shape = 20, 26
    weights = 1.0 * ~np.isnan(image(shape)[1])
    matrix = np.diag(weights.ravel()) + penalty(shape, [0.8, 1.0])
    inverse, errors = np.linalg.inv(matrix), {}
    for kind in stochastic.TRACES:
        rngs = np.random.default_rng(0).spawn(40)
        sums = [
            sum(
                v.ravel() @ inverse @ v.ravel()
                for v in stochastic.probes((1, *shape), 13, kind, rng)
            )
            for rng in rngs
        ]
        assert np.mean(sums) == pytest.approx(np.trace(inverse), rel=0.01)
        errors[kind] = np.std(sums)
    assert errors["probing"] < errors["hutchinson"] / 3
    spline = GridSpline(weights[None], [0, 0.8, 1], [False] * 3)
    found = stochastic.log_determinant(
        spline, stochastic.probes(spline.shape, 16, "probing", rngs[0])
    )
    assert found == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1)


def test_the_sd_is_that_of_the_posterior():
    values = image((20, 26))[1]
    values[5:14, 8:20] = np.nan
    found = bk.fill(values, smoothing=1.3, draws=200, periodic=[1])
    matrix = np.diag(1.0 * ~np.isnan(values).ravel()) + penalty(values.shape, [1.3] * 2, [1])
    ratio = (
        found["sd"].values.ravel() / found.attrs["noise"] / np.sqrt(np.diag(np.linalg.inv(matrix)))
    )
    assert ratio.mean() == pytest.approx(1, abs=0.03)
    assert ratio.std() < 0.08


def test_the_sd_in_gaps_is_calibrated_on_a_field_that_is_no_spline():
    rng, k = np.random.default_rng(0), np.hypot(*np.meshgrid(*[np.fft.fftfreq(160)] * 2))
    truth = np.fft.ifft2(np.fft.fft2(rng.standard_normal(k.shape)) / (k**2 + 0.02**2) ** 0.75).real
    clouds = np.kron(rng.random((16, 16)) < 0.25, np.ones((10, 10))) > 0
    found = bk.fill(np.where(clouds, np.nan, truth), draws=20)
    inside = abs(found["mean"] - truth) < 1.645 * found["sd"]
    assert inside.values[clouds].mean() == pytest.approx(0.9, abs=0.04)


def test_a_large_gap_does_not_stall_it_and_a_stall_is_reported():
    values = image((200, 260), missing=0)[1]
    values[20:170, 40:230] = np.nan
    found, tight = (bk.fill(values, smoothing=1, tolerance=t) for t in (1e-3, 1e-7))
    assert found.attrs["iterations"] < 25
    assert np.sqrt(((found["mean"] - tight["mean"]) ** 2).mean()) < 3e-3 * np.nanstd(values)
    with pytest.warns(bk.BayeskrigWarning, match="did not converge"):
        stalled = bk.fill(values, smoothing=1, preconditioner="spectral", most_iterations=100)
    assert not stalled.attrs["converged"]


def test_windows_choose_as_the_whole_grid_does(monkeypatch):
    values = image((150, 200))[1]
    whole = bk.fill(values).attrs["smoothing"]
    monkeypatch.setattr(choosing, "_SAMPLED", 15_000)
    assert bk.fill(values).attrs["smoothing"] == pytest.approx(whole, rel=0.15)


def test_each_axis_gets_its_own_smoothing():
    rng, (y, x) = np.random.default_rng(0), np.indices((60, 70))
    values = np.sin(x / 2) + np.sin(y / 14) + 0.3 * rng.standard_normal(x.shape)
    along_y, along_x = bk.fill(values, smoothing={0: None, 1: None}).attrs["smoothing"]
    assert along_y > 3 * along_x


@pytest.mark.parametrize("side", ["low", "both"])
def test_clouds_are_discounted(side):
    rng, (y, x) = np.random.default_rng(1), np.indices((90, 90))
    truth = np.sin(x / 12) * np.cos(y / 15)
    clouds = np.kron(rng.random((30, 30)) < 0.08, np.ones((3, 3)))
    values = truth + 0.05 * rng.standard_normal(x.shape) - 1.5 * clouds
    robust, plain = bk.fill(values, robust=side), bk.fill(values)
    assert np.std(robust["mean"] - truth) < min(0.04, 0.15 * np.std(plain["mean"] - truth))
    assert robust["weight"].values[clouds > 0].mean() < 0.05


def test_units_change_nothing_and_a_constant_stays():
    values = image((30, 20))[1]
    a, b = bk.fill(values, draws=3), bk.fill(1e9 + 1e3 * values, draws=3)
    np.testing.assert_allclose((b["mean"] - 1e9) / 1e3, a["mean"], atol=1e-5)
    np.testing.assert_allclose(b["sd"] / 1e3, a["sd"], rtol=1e-4)
    assert (bk.fill(0 * values + 7)["mean"] == 7).all()


def test_the_command_keeps_the_rest_of_a_packed_netcdf_file(tmp_path, command):
    truth, values = image((4, 1, 12, 16), noise=0.02)
    values[0, 0, 0, 0], dims = 30, ("time", "depth", "lat", "lon")
    time = ("time", np.arange(4), {"units": "days since 2000-01-01", "calendar": "360_day"})
    described = {"units": "K", "valid_range": np.array([-2000, 2000], "int16")}
    data = xr.Dataset(
        {"sst": (dims, values, described), "quality": (dims[:1:-1], np.ones((16, 12)))},
        {"time": time},
    )
    packing = {"dtype": "int16", "scale_factor": 0.001, "_FillValue": -32768}
    data.to_netcdf(tmp_path / "in.nc", encoding={"sst": packing})
    flags = "--weights", "quality", "--smoothing", "0.5", "--smoothing", "time=auto", "--draws", 4
    command("fill", tmp_path / "in.nc", tmp_path / "out.nc", *flags)
    with xr.open_dataset(tmp_path / "out.nc", decode_times=False) as out:
        assert np.abs(out["sst"] - truth).max() < 0.2
        assert out["sst_sd"].attrs["units"] == "K"
        assert out["time"].attrs["calendar"] == "360_day"
        assert list(out["sst"].attrs["fill_smoothing"][2:]) == [0.5, 0.5]
        assert "quality" in out
    assert "already there" in command("fill", tmp_path / "in.nc", tmp_path / "out.nc", status=2)
    assert "an input" in command("fill", *[tmp_path / "in.nc"] * 2, "--overwrite", status=2)


def test_the_command_on_npy_files(tmp_path, command):
    values = image((40, 30))[1].astype(np.float32)
    np.save(tmp_path / "a.npy", np.asfortranarray(np.nan_to_num(values, nan=-9999)))
    given = "fill", tmp_path / "a.npy", tmp_path / "b.npy", "--overwrite"
    assert "hold -9999" in command(*given)
    command(*given, "--missing=-9999", "--draws", 2)
    np.testing.assert_allclose(np.load(tmp_path / "b.npy"), bk.fill(values)["mean"], atol=1e-4)
    assert np.load(tmp_path / "b_sd.npy").dtype == np.float32
    assert "not converge" in command(*given, "--missing=-9999", "--most-iterations", 1, status=1)
    (tmp_path / "a.npy").write_bytes((tmp_path / "a.npy").read_bytes()[:500])
    assert "cannot read" in command(*given, status=2)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.full((4, 4), np.nan), {}, "no value"),
        (np.ones((2, 2, 2, 2)), {}, "1, 2 or 3"),
        ([1, np.inf, 2, 3], {}, "infinities"),
        (["a", "b", "c"], {}, "real numbers"),
        (np.ones((4, 5)), {"weights": np.ones((5, 4))}, "data's grid"),
        (np.ones((4, 5)), {"weights": -np.ones((4, 5))}, "negative"),
        (np.ones((4, 5)), {"periodic": ["lon"]}, "unknown axis"),
        ([[1, 2, 3], [np.nan] * 3], {"smoothing": {0: 0}}, "each layer"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(bk.InputError, match=message):
        bk.fill(data, **options)
