"""The adaptive filter, untuned, on Lorenz-96: 40 variables, all read every 0.05 with unit noise."""

import numpy as np
import pandas as pd
from harness import main, table
from joblib import Parallel, delayed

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


def ours(seed, options):
    truth, readings = simulate(seed)
    result = bk.assimilate(readings, lorenz96, RING, members=30, seed=seed, **options)
    return scored(truth, *(result[name].values for name in ("mean", "q05", "q95")))


def enkf(seed, inflation):
    """DAPPER's square-root filter with random rotations, and a member for each of our runs."""
    from dapper.da_methods.ensemble import EnKF_analysis, post_process
    from dapper.tools.randvars import GaussRV
    from dapper.tools.seeding import set_seed

    (truth, readings), rng, maps = simulate(seed), set_seed(seed), []
    first, *later = readings["value"].values.reshape(-1, SIZE)
    members, noise = first + rng.standard_normal((120, SIZE)), GaussRV(C=1, M=SIZE)
    for values in later:
        members = np.array([lorenz96(member, 0, STEP, {"forcing": 8}) for member in members])
        members = EnKF_analysis(members, members, noise, values, "Sqrt")
        members = post_process(members, inflation, True)
        maps.append([members.mean(axis=0), 1.645 * members.std(axis=0, ddof=1)])
    mean, half = np.moveaxis([maps[0], *maps], 1, 0)
    return scored(truth, mean, mean - half, mean + half)


def scored(truth, mean, low, high):
    """As in the literature, the RMSE is that of each time, averaged."""
    errors = np.sqrt(((mean - truth) ** 2).mean(axis=1))
    return errors[SPIN_UP:].mean(), ((low < truth) & (truth < high))[SPIN_UP:].mean()


def chaos():
    def seeds(method, setting):
        return np.array(Parallel(-1)(delayed(method)(seed, setting) for seed in (1, 2, 3)))

    tried = [seeds(enkf, inflation) for inflation in (1.005, 1.01, 1.02, 1.03)]
    found = {
        ("DAPPER's EnKF, tuned", "The noise and the forcing"): min(
            tried, key=lambda s: s[:, 0].sum()
        ),
        ("`adaptive`", "The noise and the forcing"): seeds(
            ours, {"noise": 1, "parameters": {"forcing": 8}}
        ),
        ("`adaptive`", "Neither"): seeds(ours, {"parameters": {"forcing": bk.Normal(6, 1)}}),
    }
    rows = (
        {"Filter": name, "Is told": told}
        | {"RMSE": f"{own[:, 0].min():.3f} to {own[:, 0].max():.3f}"}
        | {"Coverage": f"{own[:, 1].min():.2f} to {own[:, 1].max():.2f}"}
        for (name, told), own in found.items()
    )
    table("lorenz96", rows)


if __name__ == "__main__":
    main(chaos)
