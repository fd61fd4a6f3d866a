"""The MODIS temperature competition of Heaton et al. (2019), beside GPBoost and gstlearn.

    python heaton.py FOLDER [TOOL ...]    with observations.csv.gz and truth.csv.gz: x, y, value

The peers need `pip install gpboost gstlearn`. Each tool runs in a process of its own, on all
cores, and is timed from the loaded table to predictions with variances, its fit included.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats


def bayeskrig(points, values, targets):
    import bayeskrig as bk

    found = bk.krige((points, values)).predict(targets, target="measurement")
    return found["mean"].values, found["sd"].values


def gpboost(points, values, targets):
    """Vecchia's approximation with 20 neighbours, an exponential covariance and a linear trend."""
    import gpboost

    def design(where):
        return np.column_stack([np.ones(len(where)), where - points.mean(axis=0)])

    options = {"cov_function": "exponential", "gp_approx": "vecchia", "num_neighbors": 20}
    model = gpboost.GPModel(gp_coords=points, **options)
    model.fit(values, design(points))
    found = model.predict(gp_coords_pred=targets, X_pred=design(targets), predict_var=True)
    return found["mu"], np.sqrt(found["var"])


def gstlearn(points, values, targets):
    """Two Matérn SPDE fields and a nugget, fitted to the variogram of 15,000 pixels' residuals
    from a linear trend. Its sd is from conditional simulations. Its matrix-free solver is used,
    since with Cholesky it had not finished in 8 minutes."""
    import gstlearn as gl

    def table(where, column=None):
        db = gl.Db()
        db["x"], db["y"] = (np.ascontiguousarray(own) for own in where.T)
        db.setLocators(["x", "y"], gl.ELoc.X)
        if column is not None:
            db["z"] = column
            db.setLocator("z", gl.ELoc.Z)
        return db

    centre = points.mean(axis=0)
    slope = np.linalg.lstsq(np.column_stack([np.ones(len(points)), points - centre]), values)[0]
    residuals = values - slope[0] - (points - centre) @ slope[1:]
    some = np.random.default_rng(0).permutation(len(points))[:15_000]
    variogram = gl.Vario(gl.VarioParam.createOmniDirection(50, np.ptp(points[:, 0]) / 250))
    variogram.compute(table(points[some], residuals[some]))
    model = gl.Model()
    model.fit(variogram, [gl.ECov.NUGGET, gl.ECov.MATERN, gl.ECov.MATERN], _smoothness_of_one(gl))
    out = table(targets)
    gl.krigingSPDE(table(points, residuals), out, model, True, True, 0)
    mean, sd = (np.ravel(out[f"*{name}"]) for name in ("estim", "stdev"))
    return mean + slope[0] + (targets - centre) @ slope[1:], np.sqrt(sd**2 + model.getSill(0, 0, 0))


def _smoothness_of_one(gl):
    constraints = gl.Constraints()
    for term in (1, 2):
        constraints.addItemFromParamId(gl.EConsElem.PARAM, term, 0, 0, gl.EConsType.EQUAL, 1.0)
    return constraints


def measure(tool, folder):
    train, test = (pd.read_csv(folder / f"{name}.csv.gz") for name in ("observations", "truth"))
    start = time.perf_counter()
    mean, sd = tool(train[["x", "y"]].values, train["value"].values, test[["x", "y"]].values)
    seconds, z = time.perf_counter() - start, (test["value"].values - mean) / sd
    crps = sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    rmse, covered = np.sqrt(np.mean((z * sd) ** 2)), np.mean(abs(z) < stats.norm.ppf(0.95))
    return f"{seconds:<9.0f}{memory:<9.1f}{rmse:<7.3f}{crps.mean():<7.3f}{covered:.2f}"


if __name__ == "__main__":
    print("tool       seconds  peak GB  RMSE   CRPS   90% coverage")
    for tool in (bayeskrig, gpboost, gstlearn):
        if tool.__name__ in sys.argv[2:] or not sys.argv[2:]:
            with ProcessPoolExecutor(1) as pool:
                row = pool.submit(measure, tool, Path(sys.argv[1])).result()
            print(f"{tool.__name__:11}{row}", flush=True)
