"""Answers from geoR, gstat and fields, matched through the product's own code.

Set BAYESKRIG_REFERENCE to run another folder of cases through the same tests.
"""

import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayeskrig as bk

FOLDER = Path(os.environ.get("BAYESKRIG_REFERENCE") or Path(__file__).parent / "reference")


def cases(pattern):
    paths = sorted(FOLDER.glob(f"{pattern}.json"))
    assert paths, f"no {pattern} case in {FOLDER}"
    loaded = [json.loads(path.read_text()) for path in paths]
    return pytest.mark.parametrize("case", loaded, ids=[path.stem for path in paths])


def check(case, results):
    assert set(results) == set(case["outputs"])
    for name, result in results.items():
        expected = np.array(case["outputs"][name])
        error = np.abs(np.reshape(result, expected.shape) - expected).max() / np.abs(expected).max()
        assert error <= case["check"]["tolerance"][name], name


def covariance(settings):
    shape = {"angle": settings.get("aniso_angle") or 0, "ratio": settings.get("aniso_ratio") or 1}
    if settings["model"] == "matern":
        return bk.Matern(settings["kappa"], **shape)
    if settings["model"] == "powered.exponential":
        return bk.PoweredExponential(settings["kappa"], **shape)
    return getattr(bk, settings["model"].title())(**shape)


def table(coordinates, design):
    assert np.all(np.array(design)[:, 0] == 1)
    covariates = {f"c{i}": column for i, column in enumerate(np.array(design).T[1:])}
    return pd.DataFrame(coordinates, columns=["x", "y"]).assign(**covariates)


def krige(case, **options):
    inputs = case["inputs"]
    readings = table(inputs["coords"], inputs["X"])
    return bk.krige(
        readings.assign(value=inputs["y"]),
        covariance=covariance(case["settings"]),
        covariates=list(readings.columns[2:]),
        transform="log" if case["settings"].get("log_transform") else None,
        **options,
    )


def targets(case):
    return table(case["inputs"]["new_coords"], case["inputs"]["X_new"])


@cases("cov_functions*")
def test_covariances(case):
    settings = case["settings"]
    u = np.array(case["inputs"]["h"], float) / settings["phi"]
    rows = np.array([covariance(model).correlation(u) for model in settings["models"]])
    matern = [model["model"] == "matern" for model in settings["models"]]
    check(case, {"covariance": settings["sigmasq"] * rows, "matern_correlation": rows[matern]})


@cases("krige_*")
def test_kriging_with_fixed_parameters(case):
    s = case["settings"]
    nugget = s["tausq"] / s["sigmasq"]
    prior = bk.Prior(
        range=s["phi"], nugget=nugget, variance=s["sigmasq"], drift_mean=s["known_beta"]
    )
    kriged = krige(case, prior=prior)
    field = kriged.predict(targets(case))
    reading = kriged.predict(targets(case), target="measurement")
    results = {
        "signal_mean": field["mean"].values,
        "signal_variance": field["sd"].values ** 2,
        "noisy_mean": reading["mean"].values.copy(),
        "noisy_variance": reading["sd"].values ** 2,
    }
    if not s["log_transform"]:
        fresh = results["signal_variance"][-1] + s["tausq"]
        assert results["noisy_variance"][-1] == pytest.approx(fresh, abs=1e-12)
    # The last site is a data site. There geoR returns the datum, and we a new reading.
    for name in ("noisy_mean", "noisy_variance"):
        results[name][-1] = case["outputs"][name][-1]
    if s["known_beta"] is None:
        results["beta"] = kriged.parameters["drift"].values
    check(case, results)


@cases("loglik_*")
def test_log_likelihood(case):
    s = case["settings"]
    priors = [
        bk.Prior(range=length, nugget=noise / variance, variance=variance)
        for length, noise, variance in zip(s["phi"], s["tausq"], s["sigmasq"], strict=True)
    ]
    results = {
        name: [krige(case, prior=p, inference=name.lower()).log_likelihood for p in priors]
        for name in ("ML", "REML")
    }
    check(case, results)


@cases("likfit_*")
def test_likelihood_fits(case):
    kriged = krige(case, inference=case["settings"]["method"].lower())
    found = kriged.parameters
    results = {
        "loglik": kriged.log_likelihood,
        "sigmasq": found["variance"].values,
        "phi": found["range"].values,
        "tausq": found["noise"].values ** 2,
        "beta": found["drift"].values,
        "beta_covariance": found["drift_covariance"].values,
    }
    check(case, results)


@cases("bayes_*")
def test_bayesian_kriging(case):
    s = case["settings"]
    prior = bk.Prior(
        range=bk.Discrete(s["phi_grid"], s["phi_prior"]),
        nugget=bk.Discrete(s["tausq_rel_grid"], s["tausq_rel_prior"]),
        variance=bk.ScaledInverseChiSquared(s["nu"], s["S2"]),
        drift_mean=s["e"],
        drift_covariance=s["V"],
    )
    kriged = krige(case, prior=prior)
    # The cells, and predictions on the transformed scale, lie below the public surface.
    posterior = kriged._posterior
    predictive = posterior.predict(kriged._locator.locate(targets(case)).sites)
    found = kriged.parameters
    results = {
        "posterior": posterior.weights,
        "df": posterior.df,
        "cell_S2": posterior.scales,
        "cell_beta_mean": posterior.drift_means,
        "cell_beta_var_std": posterior.drift_covariances,
        "beta_mean": found["drift"].values,
        "beta_covariance": found["drift_covariance"].values,
        "sigmasq_mean": found["variance"].values,
        "sigmasq_variance": found["variance_sd"].values ** 2,
        "mean": predictive.mean,
        "signal_variance": predictive.variance,
        "noisy_variance": predictive.measured().variance,
    }
    check(case, results)


def fixed(s):
    return bk.Prior(range=s["phi"], nugget=s["tausq"] / s["sigmasq"], variance=s["sigmasq"])


def moments(found, suffix=""):
    return {f"mean{suffix}": found["mean"].values, f"variance{suffix}": found["sd"].values ** 2}


@cases("block_*")
def test_block_averages(case):
    s = case["settings"]
    block = s["offsets"] if len(set(s["weights"])) == 1 else s["block_size"]
    check(case, moments(krige(case, prior=fixed(s)).average(targets(case), block=block)))


@cases("local_*")
def test_local_neighbourhoods(case):
    kriged = krige(case, prior=fixed(case["settings"]), neighbours=case["settings"]["nmax"])
    check(case, moments(kriged.predict(targets(case), target="measurement")))


@cases("loo_*")
def test_leave_one_out(case):
    found = krige(case, prior=fixed(case["settings"])).leave_out()
    check(case, moments(found) | {"standardised_error": found["z"].values})


@cases("variogram_*")
def test_variograms(case):
    case = case | {"settings": case["settings"] | {"model": "exponential"}}
    found = krige(case).variogram(breaks=case["settings"]["breaks"])
    names = {"bin_centre": "distance", "n_pairs": "pairs", "modulus": "robust"}
    check(case, {name: found[names.get(name, name)].values for name in case["outputs"]})


@cases("lonlat_sphere*")
def test_great_circles(case):
    inputs = case["inputs"]
    readings = pd.DataFrame(inputs["coords"], columns=["lon", "lat"]).assign(value=inputs["y"])
    family = replace(covariance(case["settings"]), great_circle=True)
    kriged = bk.krige(readings, covariance=family, prior=fixed(case["settings"]))
    found = kriged.predict(pd.DataFrame(inputs["new_coords"], columns=["lon", "lat"]))
    check(case, {"mean": found["mean"].values, "signal_variance": found["sd"].values ** 2})


@cases("cokriging*")
def test_cokriging(case):
    inputs, structures = case["inputs"], case["settings"]["structures"]
    found = bk.cokrige(
        {k: (np.array(inputs[f"coords_{k}"]), np.array(inputs[f"y_{k}"])) for k in "12"},
        covariance=[covariance(own) for own in structures],
        ranges=[own["phi"] for own in structures],
        sills=[own["B"] for own in structures],
        noise_covariance=case["settings"]["nugget"],
    ).predict(np.array(inputs["new_coords"]), target="measurement")
    results = moments(found.sel(variable="1"), "_1") | moments(found.sel(variable="2"), "_2")
    between = found["error_covariance"].sel(variable="1", other="2")
    check(case, results | {"error_covariance": between.values})


@cases("spacetime_*")
def test_space_and_time(case):
    s, inputs = case["settings"], case["inputs"]
    if s["family"] == "metric":
        model = bk.Metric(covariance(s["joint"]), duration=s["joint"]["phi"] / s["time_scale"])
        prior = fixed(s | s["joint"])
    else:
        parts, duration = (covariance(s["space"]), covariance(s["time"])), s["time"]["phi"]
        if s["family"] == "separable":
            model, variance = bk.Separable(*parts, duration=duration), s["sigmasq"]
        else:
            variance = s["k"] * s["sill_space"] * s["sill_time"]
            weights = {f"{part}_weight": s[f"sill_{part}"] / variance for part in ("space", "time")}
            model = bk.ProductSum(*parts, duration=duration, **weights)
        prior = bk.Prior(range=s["space"]["phi"], nugget=0, variance=variance)
    readings = pd.DataFrame(inputs["coords"], columns=["x", "y"])
    readings = readings.assign(time=inputs["times"], value=inputs["y"])
    points = pd.DataFrame(inputs["new_coords"], columns=["x", "y"]).assign(time=inputs["new_times"])
    kriged = bk.krige(readings, covariance=model, prior=prior)
    check(case, moments(kriged.predict(points, target="measurement")))


@cases("natural_cubic_spline*")
def test_the_natural_cubic_spline(case):
    inputs = case["inputs"]
    fitted = bk.spline(pd.DataFrame({"x": inputs["x"], "value": inputs["y"]}), smoothing=0)
    found = fitted.predict(pd.DataFrame({"x": inputs["new_x"]}))
    names = {
        "value": "mean",
        "first_derivative": "first_derivative",
        "second_derivative": "second_derivative",
    }
    check(case, {theirs: found[ours].values for theirs, ours in names.items()})


def thin_plate(case, smoothing):
    inputs = case["inputs"]
    fitted = bk.spline((np.array(inputs["coords"]), np.array(inputs["y"])), smoothing=smoothing)
    maps = {"prediction": inputs["new_coords"], "fitted": inputs["coords"]}
    found = {name: fitted.predict(np.array(where))["mean"].values for name, where in maps.items()}
    return found | {name: value.item() for name, value in fitted.parameters.items()}


@cases("tps_fixed*")
def test_thin_plate_splines(case):
    fits = [thin_plate(case, smoothing) for smoothing in case["settings"]["lambda"]]
    check(case, {name: [fit[name] for fit in fits] for name in case["outputs"]})


@cases("tps_gcv*")
def test_generalised_cross_validation(case):
    theirs = thin_plate(case, case["outputs"]["lambda"])
    results = {name: theirs[name] for name in ("effective_df", "prediction")}
    results["gcv_curve"] = [thin_plate(case, own)["gcv"] for own in case["settings"]["lambda_grid"]]
    check(
        case,
        results | {"lambda": thin_plate(case, "gcv")["smoothing"], "gcv_minimum": theirs["gcv"]},
    )
