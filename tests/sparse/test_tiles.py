"""Filling in tiles, against the solve of the whole grid."""

import itertools
import tracemalloc

import numpy as np
import pytest
import rasterio
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import bayeskrig as bk
from bayeskrig.io.grids import pixels, slabs
from bayeskrig.sparse.grid import tiles


def scene(shape, gap=4.0, seed=0):
    """A smooth periodic field, and an image of it with noise of sd 0.1 and 25% of clouds."""
    rng = np.random.default_rng(seed)
    truth, clouds = (
        ndimage.gaussian_filter(rng.normal(size=shape), scale, mode="wrap") for scale in (8, gap)
    )
    truth /= truth.std()
    noisy = truth + 0.1 * rng.normal(size=shape)
    return truth, np.where(clouds > np.quantile(clouds, 0.75), np.nan, noisy)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


@given(st.integers(3, 200), st.integers(1, 80), st.integers(0, 60), st.booleans())
def test_the_shares_of_the_tiles_add_up_to_one(size, side, halo, wraps):
    total = np.zeros(size)
    for (span,) in tiles._tiles((size,), [side], [halo], [wraps]):
        for in_grid, in_tile in span.pieces:
            total[in_grid] += span.shares[in_tile]
    np.testing.assert_allclose(total, 1)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((200, 260), {}),
        ((200, 260), {"periodic": [0, 1]}),
        ((3000,), {}),
        ((5, 130, 140), {"smoothing": {0: 0.5, 1: 2.0, 2: 2.0}}),
        ((200, 260), {"weights": np.linspace(1, 9, 260)[None]}),
    ],
    ids=["plain", "periodic", "line", "stack", "weighted"],
)
def test_tiles_give_the_spline_of_the_whole(shape, options):
    _, image = scene(shape)
    options = {"smoothing": 2.0, "tolerance": 1e-5} | options
    whole, tiled = (bk.fill(image, tile=tile, **options)["mean"].values for tile in (None, 70))
    assert np.abs(tiled - whole)[~np.isnan(image)].max() < 0.005  # a twentieth of the noise
    assert np.abs(tiled - whole).max() < 0.02


@pytest.mark.slow
def test_a_gap_wider_than_a_tile_has_no_seam_and_an_honest_sd():
    truth, image = scene((300, 300))
    image[70:230, 60:240] = np.nan
    whole, tiled = (bk.fill(image, tile=tile, draws=20) for tile in (None, 60))
    gap = (slice(80, 220), slice(70, 230))
    bends = [np.abs(ndimage.laplace(own["mean"].values)[gap]).max() for own in (whole, tiled)]
    assert bends[1] < 3 * bends[0]
    errors = [(own["mean"].values - truth)[gap] for own in (whole, tiled)]
    assert rms(errors[1]) < 1.1 * rms(errors[0])
    assert 0.5 < np.median((tiled["sd"] / whole["sd"]).values[gap]) < 2
    assert tiled.attrs["noise"] == pytest.approx(0.1, rel=0.1)
    assert tiled.attrs["smoothing"] == pytest.approx(whole.attrs["smoothing"], rel=0.2)


def test_robust_tiles_discount_the_same_outliers():
    truth, image = scene((160, 200))
    wild = np.random.default_rng(1).random(image.shape) < 0.02
    found = bk.fill(image - 5 * wild, tile=80, robust="low", smoothing=1.5)
    read = ~np.isnan(image)
    assert found["weight"].values[wild & read].max() < 0.01
    assert found["weight"].values[~read].max() < 0.01
    assert rms((found["mean"].values - truth)[read]) < 0.06


@pytest.mark.parametrize(
    ("source", "out"), [("npy", "npy"), ("npy", "nc"), *itertools.product(["nc", "tif"], repeat=2)]
)
def test_each_kind_of_file_goes_through_in_windows(source, out, tmp_path, command, monkeypatch):
    monkeypatch.setattr(slabs, "MOST_BYTES", 0)
    monkeypatch.setattr(slabs, "_SLAB_BYTES", 20_000)
    image = np.nan_to_num(scene((70, 90))[1], nan=-77).astype(np.float32)
    path = tmp_path / f"in.{source}"
    if source == "npy":
        np.save(path, image)
    elif source == "nc":
        coords = {"y": -np.arange(70.0), "x": np.arange(90.0)}
        data = {"value": (("y", "x"), image), "class": (("y", "x"), (image > 0).astype("i2"))}
        xr.Dataset(data, coords).to_netcdf(path, engine="h5netcdf")
    else:
        layout = {"width": 90, "height": 70, "count": 1, "dtype": "float32"}
        placed = {"transform": rasterio.Affine(2, 0, 10, 0, -2, 500)}
        with rasterio.open(path, "w", "GTiff", **layout, **placed) as file:
            file.write(image, 1)
    target = tmp_path / f"out.{out}"
    named = ["--variable", "value"] * (source == "nc")
    said = command("fill", path, target, "--tile", 40, "--smoothing", 1, "--missing", -77, *named)
    assert "in 6 tiles" in said
    if out == "tif":
        with rasterio.open(target) as file:
            found = file.read(1)
    elif out == "nc":
        stored = xr.load_dataset(target)
        found = stored["value"].values
        assert source != "nc" or (stored["class"].values == (image > 0)).all()
    else:
        found = np.load(target)
    expected = bk.fill(np.where(image == -77, np.nan, image), smoothing=1.0, tile=40)["mean"]
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert sorted(tmp_path.iterdir()) == [path, target]


@pytest.mark.slow
def test_an_image_that_does_not_fit_is_never_whole_in_memory(tmp_path, command, monkeypatch):
    monkeypatch.setattr(pixels, "_BYTES_PER_PIXEL", 1e12)
    monkeypatch.setattr("bayeskrig.api.fill._TILE_PIXELS", 10_000)
    monkeypatch.setattr(tiles, "_WINDOW_PIXELS", 5000)
    monkeypatch.setattr(tiles, "_COARSE_PIXELS", 5000)
    monkeypatch.setattr(slabs, "_SLAB_BYTES", 100_000)
    image = scene((1000, 1000))[1]
    np.save(tmp_path / "in.npy", image)
    bk.fill(image[:100, :100], tile=50)  # for what is imported and compiled
    tracemalloc.start()
    command("fill", tmp_path / "in.npy", tmp_path / "out.npy", "--smoothing", 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < image.nbytes / 2
    assert np.isfinite(np.load(tmp_path / "out.npy")).all()


def test_workers_without_tiles_draw_a_warning():
    with pytest.warns(bk.BayeskrigWarning, match="need a tile size"):
        bk.fill(scene((40, 40))[1], smoothing=1.0, execution=bk.Execution(jobs=2))


def test_a_wide_gap_has_no_seam_where_its_axis_wraps():
    _, image = scene((120, 240))
    image[15:105, :70] = image[15:105, -70:] = np.nan
    mean = bk.fill(image, tile=48, smoothing=1.0, periodic=[1])["mean"].values
    bends = np.abs(np.diff(np.roll(mean, 120, axis=1)[40:80, 70:170], 2, axis=1)).max(axis=0)
    assert bends[44:54].max() < 2 * np.delete(bends, range(40, 58)).max()
