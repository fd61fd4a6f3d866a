"""Time and peak memory on large simulated cases, each in a process of its own.

A filter's time is its own, without the black box's.
"""

import time

import numpy as np
import pandas as pd
from harness import apart, main, peak, rmse, scores, table, timed
from scipy import ndimage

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
        parts = [
            ndimage.gaussian_filter(rng.standard_normal(shape), s, mode="wrap") for s in scales
        ]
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
    memory, seconds, alone = peak(), np.diff(marks), bk.interpolate(tables[-1], grid)
    (error, covered), (kriged, _) = (
        scores(
            {n: maps[n].values[-1].ravel()[unread] for n in ("mean", "q05", "q95")},
            truth.ravel()[unread],
        )
        for maps in (result, alone)
    )
    return {
        "Nodes": f"{shape[0]} × {shape[1]}",
        "Readings at a time": f"{count:,}",
        "Seconds": f"{seconds.min():.0f} to {seconds.max():.0f}",
        "Peak GB": f"{memory:.1f}",
        "RMSE": f"{error:.3f}",
        "Coverage": f"{covered:.2f}",
        "RMSE of kriging": f"{kriged:.3f}",
    }


def fill():
    table("fill", (apart(filled, 10**power) for power in (5, 6, 7, 8)))


def adaptive():
    cases = ((1000, 1000), 500, (50, 20), 20), ((300, 500), 100_000, (20, 5, 2), 6)
    table("scale", (apart(assimilate, *case) for case in cases))


if __name__ == "__main__":
    main(fill, adaptive)
