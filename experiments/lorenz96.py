"""The adaptive filter, untuned, on Lorenz-96: 40 variables, all read every 0.05 with unit noise."""

import numpy as np
import pandas as pd

import bayeskrig as bk

SIZE, STEP, TIMES, SPIN_UP = 40, 0.05, 1000, 200


def lorenz96(field, start, stop, parameters):
    def rate(x):
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + parameters["forcing"]

    steps = max(round((stop - start) / STEP), 1)
    dt = (stop - start) / steps
    for _ in range(steps):
        a = rate(field)
        b = rate(field + dt / 2 * a)
        c = rate(field + dt / 2 * b)
        field = field + dt / 6 * (a + 2 * b + 2 * c + rate(field + dt * c))
    return field


def simulate(seed, times=TIMES):
    """The truth (times, 40), and a table of readings."""
    rng, truth = np.random.default_rng(seed), []
    field = lorenz96(8 + rng.standard_normal(SIZE), 0, 20, {"forcing": 8})
    for _ in range(times):
        field = lorenz96(field, 0, STEP, {"forcing": 8})
        truth.append(field)
    time, x = np.meshgrid(STEP * np.arange(times), np.arange(SIZE), indexing="ij")
    values = truth + rng.standard_normal(time.shape)
    return np.array(truth), pd.DataFrame(
        {"time": time.ravel(), "x": x.ravel(), "value": values.ravel()}
    )


RING = bk.Grid(bk.Axis(0, SIZE - 1, SIZE, periodic=True))

if __name__ == "__main__":
    print("told                 seed  RMSE   90% coverage")
    for told, options in {
        "noise and forcing": {"noise": 1, "parameters": {"forcing": 8}},
        "neither": {"parameters": {"forcing": bk.Normal(6, 1)}},
    }.items():
        for seed in (1, 2, 3):
            truth, table = simulate(seed)
            result = bk.assimilate(table, lorenz96, RING, members=30, seed=seed, **options)
            rmse = np.sqrt(((result["mean"] - truth) ** 2).mean("x"))[SPIN_UP:].mean()
            inside = ((result["q05"] < truth) & (truth < result["q95"]))[SPIN_UP:].mean()
            print(f"{told:21}{seed:<6}{rmse:<7.3f}{inside:.2f}", flush=True)
