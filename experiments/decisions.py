"""On simulated twins: non-detects against half the limit, and suggested sensors against others."""

import numpy as np
import pandas as pd
from harness import SEEDS, main, rmse, table
from scipy.spatial.distance import cdist

import bayeskrig as bk
from bayeskrig.twins import make_twin

METHODS = ("adaptive", "kriging")


def non_detects():
    """The lowest 30% of the readings are reported as below one limit."""
    found = {}
    for seed in SEEDS:
        twin = make_twin("paper", seed=seed)
        values, limit = twin.table.value, twin.table.value.quantile(0.3)
        below, low = values < limit, twin.errors(0 * twin.truth + limit) > 0
        forms = {
            "Censored": twin.table.assign(value=values.mask(below, limit), nondetect=below),
            "Half the limit": twin.table.assign(value=values.mask(below, limit / 2)),
        }
        for method in METHODS:
            for name, rows in forms.items():
                result = twin.run(table=rows, method=method)
                inside = (twin.errors(result["q05"]) < 0) & (twin.errors(result["q95"]) > 0)
                own = rmse(twin.errors(result["mean"])), inside.mean(), inside[low].mean()
                found.setdefault((method, name), []).append(own)
    means = {key: np.mean(own, axis=0) for key, own in found.items()}
    rows = (
        {"Method": f"`{method}`", "Non-detects taken as": name, "RMSE": f"{error:.3f}"}
        | {"Coverage": f"{every:.2f}", "Coverage where the truth is below the limit": f"{low:.2f}"}
        for (method, name), (error, every, low) in means.items()
    )
    table("non-detects", rows)


def placed(kind, seed, method):
    """Five sensors join the 15 after time 4, and the maps from time 5 on are scored."""
    twin, rng, errors = make_twin(kind, seed=seed), np.random.default_rng(seed), {}
    free, taken = twin.domain.points[twin.unseen.ravel()], twin.table[["x", "y"]].to_numpy()
    for _ in range(5):
        taken = np.vstack([taken, free[cdist(free, taken).min(axis=1).argmax()]])
    early = twin.run(table=twin.table.query("time < 5"), method=method)
    # Kriging does not know the walls, so it is asked about the interior only.
    early["q05"] = early["q05"].where(~twin.model.fixed)
    choices = {
        "Suggested": bk.suggest(early).query("new")[["x", "y"]].to_numpy(),
        "Space-filling": taken[-5:],
        "Random": rng.choice(free, 5, replace=False),
    }
    for name, points in choices.items():
        values = twin.domain.interpolation(points) @ twin.truth.values[4:].reshape(5, -1).T
        new = pd.DataFrame(np.repeat(points, 5, axis=0), columns=["x", "y"])
        new = new.assign(time=[*range(5, 10)] * 5, value=values.ravel() + rng.normal(0, 0.05, 25))
        result = twin.run(table=pd.concat([twin.table, new]), method=method)
        errors[name] = rmse(twin.errors(result["mean"])[3:])
    return errors


def placement():
    rows = (
        {"Twin": f"`{kind}`", "Method": f"`{method}`"}
        | dict(
            pd.DataFrame(placed(kind, s, method) for s in range(11, 17)).mean().map("{:.3f}".format)
        )
        for kind in ("scarce", "sparse")
        for method in METHODS
    )
    table("placement", rows)


if __name__ == "__main__":
    main(non_detects, placement)
