"""The MODIS temperature competition of Heaton et al. (2019), beside GPBoost and gstlearn.

Each tool runs in a process of its own, on all cores, and is timed from the loaded table to
predictions with variances, its fit included.
"""

import numpy as np
import pandas as pd
from harness import apart, data_file, main, peak, rmse, table, timed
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

    def database(where, column=None):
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
    variogram.compute(database(points[some], residuals[some]))
    model = gl.Model()
    model.fit(variogram, [gl.ECov.NUGGET, gl.ECov.MATERN, gl.ECov.MATERN], _smoothness_of_one(gl))
    out = database(targets)
    gl.krigingSPDE(database(points, residuals), out, model, True, True, 0)
    mean, sd = (np.ravel(out[f"*{name}"]) for name in ("estim", "stdev"))
    return mean + slope[0] + (targets - centre) @ slope[1:], np.sqrt(sd**2 + model.getSill(0, 0, 0))


def _smoothness_of_one(gl):
    constraints = gl.Constraints()
    for term in (1, 2):
        constraints.addItemFromParamId(gl.EConsElem.PARAM, term, 0, 0, gl.EConsType.EQUAL, 1.0)
    return constraints


def measure(tool, folder):
    train, test = (pd.read_csv(data_file(folder, name)) for name in ("observations", "truth"))
    arrays = train[["x", "y"]].values, train["value"].values, test[["x", "y"]].values
    (mean, sd), seconds = timed(tool, *arrays)
    z = (test["value"].values - mean) / sd
    crps = sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    return {
        "Seconds": f"{seconds:.0f}",
        "Peak GB": f"{peak():.1f}",
        "RMSE, °C": f"{rmse(z * sd):.3f}",
        "CRPS": f"{crps.mean():.3f}",
        "Coverage": f"{np.mean(abs(z) < stats.norm.ppf(0.95)):.2f}",
    }


def compare(folder):
    tools = {"bayeskrig": bayeskrig, "GPBoost": gpboost, "gstlearn": gstlearn}
    table(folder.name, ({"Tool": n} | apart(measure, tool, folder) for n, tool in tools.items()))


def satellite(folder):
    compare(folder / "heaton-satellite")


def simulated(folder):
    compare(folder / "heaton-simulated")


if __name__ == "__main__":
    main(satellite, simulated, data=True)
