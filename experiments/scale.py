"""Time and peak memory on large simulated cases, each in a process of its own.

A filter's time is its own, without the black box's.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import apart, cluster, command, main, peak, rmse, scores, table, timed
from scipy import fft, ndimage

import bayeskrig as bk


def smooth_noise(shape, scale, rng):
    """Of unit variance, with features about `scale` pixels across."""
    coarse = ndimage.gaussian_filter(rng.standard_normal([4 * n // scale + 8 for n in shape]), 2)
    zoom = np.divide(shape, coarse.shape)
    return ndimage.zoom(coarse / coarse.std(), zoom, np.float32, order=1)


def filled(pixels):
    """Noise of sd 0.2 on a smooth image. Blobs a twentieth of it across hide 30%."""
    rng, side = np.random.default_rng(0), round(pixels**0.5)
    truth, clouds = (smooth_noise((side, side), scale, rng) for scale in (40, side // 20))
    hidden = clouds > np.quantile(clouds[::7, ::7], 0.7)
    image = np.where(hidden, np.nan, truth + 0.2 * rng.standard_normal(truth.shape, np.float32))
    del clouds
    found, seconds = timed(bk.fill, image)
    return {
        "Pixels": f"{pixels:,}",
        "Seconds": f"{seconds:.0f}",
        "Iterations": found.attrs["iterations"],
        "Peak GB": f"{peak():.1f}",
        "RMSE where read": f"{rmse((found['mean'].values - truth)[~hidden]):.3f}",
    }


class Drift:
    """Carries a periodic field along x and y, in pixels, and counts the time that it takes."""

    seconds = 0.0

    def __call__(self, field, start, stop, parameters):
        begun = time.perf_counter()
        for axis, name in enumerate("vu"):
            whole, part = divmod(parameters[name] * (stop - start), 1)
            field = np.roll(field, int(whole), axis)
            field = (1 - part) * field + part * np.roll(field, 1, axis)
        self.seconds += time.perf_counter() - begun
        return field


def assimilate(shape, count, scales, speed, times=5):
    """A field drifts, and gains an error of sd 0.1 at each step. Readings have noise of sd 0.1.

    Few readings are scattered. Many are an image's pixels, with new clouds at each time.
    """
    rng, model, tables = np.random.default_rng(0), Drift(), []
    axes = (bk.Axis(0, n - 1, n, periodic=True) for n in shape[::-1])
    grid, sensors = bk.Grid(*axes), rng.permutation(np.prod(shape))[:count]

    def new():
        waves = (fft.rfftn(rng.standard_normal(shape)) for _ in scales)
        smoothed = map(ndimage.fourier_gaussian, waves, scales, [shape[1]] * len(scales))
        parts = [fft.irfftn(own, shape) for own in smoothed]
        return sum(part / part.std() / 2**k for k, part in enumerate(parts))

    truth = new()
    for step in range(times):
        truth = model(truth, 0, 1, {"u": speed, "v": -speed / 2}) + 0.1 * new()
        if count > 10_000:
            sensors = np.argsort(smooth_noise(shape, 60, rng), axis=None)[:count]
        values = truth.ravel()[sensors] + 0.1 * rng.standard_normal(count)
        sites = pd.DataFrame(grid.points[sensors], columns=["x", "y"])
        tables.append(sites.assign(time=step, value=values))

    def own_time(*_):
        marks.append(time.perf_counter() - model.seconds)

    marks, unread = [], np.delete(np.arange(truth.size), sensors)
    own_time()
    wind = {"u": bk.Normal(0.8 * speed, speed / 4), "v": bk.Normal(-0.3 * speed, speed / 4)}
    result = bk.assimilate(pd.concat(tables), model, grid, parameters=wind, progress=own_time)
    memory, seconds = peak(), np.diff(marks)
    unread = rng.permutation(unread)[:50_000]
    found = {n: result[n].values[-1].ravel()[unread] for n in ("mean", "q05", "q95")}
    error, covered = scores(found, truth.ravel()[unread])
    alone = bk.krige(tables[-1], grid).predict(grid.points[unread])
    kriged = scores(alone, truth.ravel()[unread])[0]
    return {
        "Nodes": f"{shape[0]} × {shape[1]}",
        "Readings at a time": f"{count:,}",
        "Seconds": f"{seconds.min():.0f} to {seconds.max():.0f}",
        "Peak GB": f"{memory:.1f}",
        "RMSE": f"{error:.3f}",
        "Coverage": f"{covered:.2f}",
        "RMSE of kriging": f"{kriged:.3f}",
    }


class Seepage:
    """Two variables on a periodic grid. `head` relaxes towards a pattern that the unknown field
    `log_k` scales, and `tracer` drifts and gains what the head has above zero."""

    def __init__(self, shape):
        self.pattern = 2 + np.sin(np.linspace(0, 2 * np.pi, shape[1])) * np.ones(shape)

    def __call__(self, state, start, stop, parameters):
        head = (state["head"] + self.pattern * np.exp(-parameters["log_k"] / 2)) / 2
        return {"head": head, "tracer": 0.7 * np.roll(state["tracer"], 3, axis=1) + 0.3 * head}


def with_fields(shape, wells=60, times=5):
    """Heads are read with noise of sd 0.05. The tracer and the field are never read."""
    rng, model, tables = np.random.default_rng(0), Seepage(shape), []
    grid = bk.Grid((0, 1, shape[1]), (0, 1, shape[0]))
    log_k = 0.5 * smooth_noise(shape, shape[1] // 4, rng)
    sensors = rng.permutation(log_k.size)[:wells]
    state = {"head": np.full(shape, 2.0), "tracer": np.zeros(shape)}
    for step in range(1, times + 1):
        state = model(state, step - 1, step, {"log_k": log_k})
        values = state["head"].ravel()[sensors] + 0.05 * rng.standard_normal(wells)
        sites = pd.DataFrame(grid.points[sensors], columns=["x", "y"])
        tables.append(sites.assign(time=step, variable="head", value=values))
    result, seconds = timed(
        bk.assimilate,
        pd.concat(tables),
        model,
        grid,
        variables={"head": bk.Variable(initial=2.0), "tracer": bk.Variable(initial=0.0)},
        parameters={"log_k": bk.RandomField(mean=0.0, sd=0.5, range=0.1)},
        initial=(0, {}),
    )
    truths = {"variables/head": state["head"], "variables/tracer": state["tracer"]}
    row = {"Nodes": f"{log_k.size:,}", "Seconds a time": f"{seconds / times:.0f}"}
    row["Peak GB"] = f"{peak():.1f}"
    for group, truth in (truths | {"fields/log_k": log_k}).items():
        error, covered = scores(result[group].dataset.isel(time=-1), truth)
        row[group.partition("/")[2]] = f"{error:.3f} ({covered:.2f})"
    return row


def write_cloudy(path, side):
    """As `filled` has it, but strip by strip. Field and clouds repeat every 2,000 pixels."""
    rng = np.random.default_rng(0)
    truth, clouds = (smooth_noise((1000, 1000), scale, rng) for scale in (40, 300))
    truth, clouds = (np.pad(own, ((0, 1000), (0, 1000)), "symmetric") for own in (truth, clouds))
    strip = np.tile(np.where(clouds > np.quantile(clouds, 0.7), np.nan, truth), side // 2000)
    image = np.lib.format.open_memmap(path, "w+", np.float32, (side, side))
    for top in range(0, side, 2000):
        image[top : top + 2000] = strip + 0.2 * rng.standard_normal(strip.shape, np.float32)
    return strip


def fill():
    table("fill", (apart(filled, 10**power) for power in (5, 6, 7, 8)))


def tiles(side=18_000):
    with tempfile.TemporaryDirectory() as folder, cluster() as address:
        source, out = Path(folder, "cloudy.npy"), Path(folder, "filled.npy")
        truth = apart(write_cloudy, source, side)
        seconds, memory = command("fill", source, out, "--tile", 2000, "--scheduler", address)
        errors = np.load(out, "r")[4000:6000] - truth
    row = {"Pixels": f"{side**2:,}", "Seconds": f"{seconds:.0f}", "Peak GB": f"{memory:.1f}"}
    table("fill-tiles", [row | {"RMSE where read": f"{rmse(errors[~np.isnan(errors)]):.3f}"}])


def adaptive():
    cases = [((1000, 1000), 500, (50, 20), 20), ((300, 500), 100_000, (20, 5, 2), 6)]
    cases.append(((3200, 3200), 500, (160, 64), 64, 3))
    table("scale", (apart(assimilate, *case) for case in cases))


def fields():
    table("scale-fields", (apart(with_fields, shape) for shape in ((100, 100), (320, 320))))


if __name__ == "__main__":
    main(fill, tiles, adaptive, fields)
