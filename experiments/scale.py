"""Time and peak memory on large simulated cases: `python scale.py fill|fill-huge|nodes|readings`.

Each case runs in a process of its own. A filter's time is its own, without the black box's.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy import ndimage

import bayeskrig as bk


def smooth_noise(shape, scale, rng):
    """Of unit variance, with features about `scale` pixels across."""
    coarse = ndimage.gaussian_filter(rng.standard_normal([4 * n // scale + 8 for n in shape]), 2)
    zoom = np.divide(shape, coarse.shape)
    return ndimage.zoom(coarse / coarse.std(), zoom, np.float32, order=1)


def fill(pixels):
    """Noise of sd 0.2 on a smooth image. Blobs a twentieth of it across hide 30%."""
    rng, side = np.random.default_rng(0), round(pixels**0.5)
    truth, clouds = (smooth_noise((side, side), scale, rng) for scale in (40, side // 20))
    hidden = clouds > np.quantile(clouds[::7, ::7], 0.7)
    image = np.where(hidden, np.nan, truth + 0.2 * rng.standard_normal(truth.shape, np.float32))
    del clouds
    start = time.perf_counter()
    filled = bk.fill(image)
    seconds = time.perf_counter() - start
    error = np.sqrt(np.mean((filled["mean"].values - truth)[~hidden] ** 2))
    return (
        f"{pixels:.0e} pixels: {seconds:.1f} s, {filled.attrs['iterations']} iterations, "
        f"RMSE {error:.3f} where read"
    )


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
        table = pd.DataFrame(grid.points[sensors], columns=["x", "y"])
        tables.append(table.assign(time=step, value=values))

    def own_time(*_):
        marks.append(time.perf_counter() - model.seconds)

    marks, unread = [], np.delete(np.arange(truth.size), sensors)
    own_time()
    wind = {"u": bk.Normal(0.8 * speed, speed / 4), "v": bk.Normal(-0.3 * speed, speed / 4)}
    result = bk.assimilate(pd.concat(tables), model, grid, parameters=wind, progress=own_time)
    peak, lines = _peak(), [f"seconds at each time: {np.diff(marks).round(1)}"]
    alone = bk.interpolate(tables[-1], grid)
    for name, maps in (("adaptive", result), ("kriging the last time", alone)):
        mean, low, high = (maps[n].values[-1].ravel()[unread] for n in ("mean", "q05", "q95"))
        true = truth.ravel()[unread]
        error, covered = np.sqrt(np.mean((mean - true) ** 2)), np.mean((low < true) & (true < high))
        lines.append(f"{name}: RMSE {error:.3f} and coverage {covered:.2f} where not read")
    return f"{shape} nodes, {count} readings, {peak}\n  " + "\n  ".join(lines)


def _peak():
    return f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB"


def measured_fill(pixels):
    return f"{fill(pixels)}, {_peak()}"


CASES = {
    "fill": [(measured_fill, n) for n in (1e5, 1e6, 3e6, 1e7)],
    "fill-huge": [(measured_fill, 1e8)],
    "nodes": [(assimilate, (1000, 1000), 500, (50, 20), 20)],
    "readings": [(assimilate, (300, 500), 100_000, (20, 5, 2), 6)],
}

if __name__ == "__main__":
    for case in (case for name in sys.argv[1:] for case in CASES[name]):
        with ProcessPoolExecutor(1) as pool:
            print(pool.submit(*case).result(), flush=True)
