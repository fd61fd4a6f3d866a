"""On simulated twins: non-detects against half the limit, and suggested sensors against others."""

import warnings

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import bayeskrig as bk
from bayeskrig.twins import make_twin

SEEDS = range(11, 17)


def scores(twin, result, times=slice(None), limit=None):
    errors, low, high = (twin.errors(result[name])[times] for name in ("mean", "q05", "q95"))
    inside = (low < 0) & (high > 0)
    found = {"rmse": np.sqrt(np.mean(errors**2)), "coverage": inside.mean()}
    if limit is not None:
        found["coverage below the limit"] = inside[twin.errors(0 * twin.truth + limit) > 0].mean()
    return found


def non_detects():
    """The lowest 30% of the readings are reported as below one limit."""
    for seed in SEEDS[:3]:
        twin = make_twin("paper", seed=seed)
        limit = twin.table.value.quantile(0.3)
        table, below = twin.table, twin.table.value < limit
        forms = {
            "censored": table.assign(value=table.value.mask(below, limit), nondetect=below),
            "half the limit": table.assign(value=table.value.mask(below, limit / 2)),
        }
        for method in ("adaptive", "kriging"):
            for name, rows in forms.items():
                yield {"method": method, "choice": name} | scores(
                    twin, twin.run(table=rows, method=method), limit=limit
                )


def placement():
    """Five sensors join the 15 after time 4, and the maps from time 5 on are scored."""
    for kind in ("sparse", "scarce"):
        for seed in SEEDS:
            twin, rng = make_twin(kind, seed=seed), np.random.default_rng(seed)
            free, taken = twin.domain.points[twin.unseen.ravel()], twin.table[["x", "y"]].to_numpy()
            for _ in range(5):
                taken = np.vstack([taken, free[cdist(free, taken).min(axis=1).argmax()]])
            for method in ("adaptive", "kriging"):
                early = twin.run(table=twin.table.query("time < 5"), method=method)
                # Kriging does not know the walls, so it is asked about the interior only.
                early["q05"] = early["q05"].where(~twin.model.fixed)
                choices = {
                    "suggested": bk.suggest(early).query("new")[["x", "y"]].to_numpy(),
                    "space-filling": taken[-5:],
                    "random": rng.choice(free, 5, replace=False),
                }
                for name, points in choices.items():
                    values = (
                        twin.domain.interpolation(points) @ twin.truth.values[4:].reshape(5, -1).T
                    )
                    new = pd.DataFrame(np.repeat(points, 5, axis=0), columns=["x", "y"])
                    new = new.assign(
                        time=list(range(5, 10)) * 5, value=values.ravel() + rng.normal(0, 0.05, 25)
                    )
                    result = twin.run(table=pd.concat([twin.table, new]), method=method)
                    yield {"method": f"{kind}, {method}", "choice": name} | scores(
                        twin, result, slice(3, None)
                    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bk.BayeskrigWarning)
    for study in (non_detects, placement):
        table = pd.DataFrame(study()).groupby(["method", "choice"], sort=False).mean()
        print(table.round(3).to_string(), flush=True)
