"""Simulated fields, drawn without the package's own covariances."""

import numpy as np
import pandas as pd


def field(rng, points, length=0.25, waves=400):
    """Matérn 3/2 with unit variance, as a sum of random waves."""
    numbers = rng.standard_normal((points.shape[1], waves)) / np.sqrt(rng.chisquare(3, waves) / 3)
    return np.cos(points @ numbers / length + rng.uniform(0, 7, waves)).sum(1) * np.sqrt(2 / waves)


def scattered(seed, count=200, noise=0.1, length=0.25):
    """With the columns x, y, truth and value."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(rng.random((count, 2)), columns=["x", "y"])
    truth = field(rng, rows.to_numpy(), length)
    return rows.assign(truth=truth, value=truth + rng.normal(0, noise, count))


def network(seed, sites=12, times=25, noise=0.2):
    """Each time has a field, a level and a scale of its own."""
    rng = np.random.default_rng(seed)
    points = rng.random((sites, 2))
    parts = []
    for time in range(times):
        scale = rng.lognormal(0, 0.4)
        truth = rng.normal() + scale * field(rng, points)
        value = truth + scale * rng.normal(0, noise, sites)
        rows = {"time": time, "x": points[:, 0], "y": points[:, 1], "truth": truth, "value": value}
        parts.append(pd.DataFrame(rows).assign(site=range(sites)))
    return pd.concat(parts, ignore_index=True)


def held_out(rows, keep):
    """The readings, the points of the others, and the truth there."""
    others = rows[~keep]
    return rows[keep].drop(columns="truth"), others.drop(columns=["truth", "value"]), others.truth


def judged(result, truth):
    """The RMSE at the points, and the coverage of the 90% intervals."""
    found = result["points"]
    truth = np.asarray(truth)
    inside = (found["q05"].values <= truth) & (truth <= found["q95"].values)
    return np.sqrt(np.mean((found["mean"].values - truth) ** 2)), inside.mean()
