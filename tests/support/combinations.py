"""Small simulated cases with any mix of features, each named by a word."""

import json

import meshio
import numpy as np
import pandas as pd
from cases import disc, plume

import bayeskrig as bk

STEP = """\
def step(field, start, stop, parameters):
    return field * (1 - parameters["loss"]) ** (stop - start)
"""
DOMAINS = {
    "grid": {"x": (0, 3, 9), "y": (0, 2, 7)},
    "line": {"x": (0, 3, 25)},
    "volume": {"x": (0, 3, 6), "y": (0, 2, 5), "z": (0, 1, 3)},
}
MODELS = {
    "simulator": {"name": "convection-diffusion", "boundary": "open"},
    "function": {"name": "model.py:step"},
    "heat": {"name": "heat"},
    "precomputed": {"name": "precomputed"},
}
PARAMETERS = {
    "simulator": {"velocity_x": {"mean": 0.25, "sd": 0.05}, "diffusivity": 0.01},
    "function": {"loss": {"mean": 0.05, "sd": 0.02}},
    "heat": {"diffusivity": {"mean": 0.02, "sd": 0.005}},
}
# What a word adds: to the config of `run`, and to the flags of `map`.
OPTIONS = {
    **{m: ("filter.method", m, "--method") for m in ("faye", "kriging", "model", "history")},
    **{m: (None, m, "--method") for m in ("spde", "spacetime", "sitewise", "spline", "shared")},
    **{t: ("observations.transform", t, "--transform") for t in ("log", "sqrt", "boxcox")},
    **{i: ("kriging.inference", i, "--inference") for i in ("mode", "reml", "mcmc")},
    **{c: (None, c, "--covariance") for c in ("separable", "gneiting", "nonstationary")},
    "sum": ("kriging.covariance", "exponential+gaussian", "--covariance"),
    "spherical": ("kriging.covariance", "spherical", "--covariance"),
    "anisotropy": ("kriging.anisotropy", True, "--anisotropy"),
    "great-circle": ("kriging.great_circle", True, "--great-circle"),
    "drift": ("kriging.drift", 1, "--drift"),
    "covariate": ("kriging.covariates", ["height"], "--covariate"),
    "varying": (None, "height", "--varying"),
    "neighbours": (None, 8, "--neighbours"),
    "cycle": (None, 3, "--cycle"),
    "ahead": ("filter.ahead", 1, "--ahead"),
    **{o: (None, True, f"--{o}") for o in ("auto", "heavy-tails", "barrier", "fill-blanks")},
    **{t: (None, t, "--transform") for t in ("logit", "counts", "direction")},
    "floor": (None, 0, "--lower-bound"),
    "ceiling": (None, 10, "--upper-bound"),
    "own-range": (None, "x", "--axis"),
    "one-run": ("filter.runs_per_member", 1, None),
    "trusting": ("filter.trust_readings", True, None),
    "field": ("model.parameters.source", {"mean": 0, "sd": 0.1, "range": 0.5}, None),
    "noise": ("observations.noise", 0.05, "--noise"),
    "shared-noise": ("observations.noise_correlation", 0.5, "--noise-correlation"),
    "outline": ("observations.outline", "outline.geojson", "--outline"),
    "threshold": ("output.threshold", 2.0, "--threshold"),
    "smoother": ("filter.smoother", True, None),
    "members": ("filter.keep_members", True, None),
}


def _sites(words, count, rng):
    if "surface" in words:
        wall = bk.Surface.cylinder(1, 3, around=10)
        return wall.points[rng.permutation(len(wall.points))[:count]]
    axes = 1 if "line" in words else 3 if "volume" in words else 2
    return rng.uniform([0.8, 0.3, 0], [2.2, 1.7, 1], (count, 3))[:, :axes]


def _table(words, times, count, seed):
    rng = np.random.default_rng(seed)
    points = np.tile(_sites(words, count, rng), (len(times), 1))
    table = pd.DataFrame(points, columns=list("xyz")[: points.shape[1]])
    table["time"] = np.repeat(times, count)
    truth = plume(table["x"], table.get("y", 1.0), table["time"])
    table["value"] = truth + 0.05 * rng.standard_normal(len(table))
    table["site"] = [f"S{k % count // (1 + ('shared-noise' in words))}" for k in range(len(table))]
    table["model"], table["height"] = 0.8 * truth + 0.3, np.sin(3 * table["x"])
    if "dates" in words:
        table["time"] = pd.Timestamp("2024-03-01") + pd.to_timedelta(table["time"], "D")
    return table.rename(columns={"x": "lon", "y": "lat"} if "lonlat" in words else {})


def observations(words):
    table = _table(words, np.linspace(1, 4, 13 if "long" in words else 4), 14, 0)
    if "nondetects" in words:
        limit = table["value"].quantile(0.25)
        table["value"] = [f"<{limit}" if value < limit else value for value in table["value"]]
    if "thin" in words:
        table["value"] = table["value"].mask(table.index.isin(range(29, 42)))
    if "gap" in words:
        table["value"] = table["value"].mask(table.index // 14 == 1)
    return table.assign(error=np.linspace(0.03, 0.08, len(table)))


def write(words, folder):
    """The command for these words, with its files. It is `run`, unless `map` is among them."""
    observations(words).to_csv(folder / "observations.csv", index=False)
    _table(words, [3, 5 if "forecast" in words else 4], 3, 1).drop(columns="value").to_csv(
        folder / "points.csv", index=False
    )
    (folder / "model.py").write_text(STEP)
    ring = [[0.7, 0.2], [2.3, 0.2], [2.3, 1.8], [0.7, 1.8], [0.7, 0.2]]
    (folder / "outline.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    meshed = bool({"mesh", "surface"} & words)
    if meshed:
        mesh = disc(4, 1.1, (1.5, 1)) if "mesh" in words else bk.Surface.cylinder(1, 3, around=10)
        points = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.points.shape[1])))
        meshio.write_points_cells(folder / "mesh.vtu", points, [("triangle", mesh.triangles)])
    flags = ["--at", folder / "points.csv"] * ("at" in words)
    flags += ["--target", "measurement"] * ("measurement" in words)
    options = [OPTIONS[word] for word in sorted(words & OPTIONS.keys())]
    if "map" not in words:
        keys = {key: value for key, value, _ in options}
        keys = pd.json_normalize(keys).to_dict("records")[0] if "field" in words else keys
        keys |= {"mesh.path": "mesh.vtu"} if meshed else {}
        lines = (f"{key} = {json.dumps(value)}" for key, value in _config(words, keys).items())
        (folder / "config.toml").write_text("\n".join(lines))
        return ["run", folder / "config.toml", *flags]
    for _, value, flag in options:
        value = folder / value if flag == "--outline" else np.ravel(value)[0]
        flags += [flag] if value is np.True_ else [flag, value]
    for name in words & DOMAINS.keys():
        flags += [f"--grid={axis}={a}:{b}:{n}" for axis, (a, b, n) in DOMAINS[name].items()]
    flags += ["--mesh", folder / "mesh.vtu"] * meshed
    flags += ["--column", "noise=error"] * ("noise-column" in words)
    return ["map", folder / "observations.csv", *flags]


def _config(words, keys):
    keys |= {"observations.path": "observations.csv", "filter.members": 8}
    for name in words & DOMAINS.keys():
        for axis, ends in DOMAINS[name].items():
            keys |= {f"grid.{axis}.{n}": v for n, v in zip(("start", "stop", "size"), ends)}  # noqa: B905
    for name in words & MODELS.keys():
        keys |= {f"model.{key}": value for key, value in MODELS[name].items()}
        keys |= {"model.time_unit": "day"}
        for key, value in pd.json_normalize(PARAMETERS.get(name, {})).to_dict("list").items():
            keys[f"model.parameters.{key}"] = value[0]
    start, later = ("2024-03-01", "2024-03-06") if "dates" in words else (0, 5)
    extras = {
        "initial": {"initial.time": start, "initial.value": 1.5},
        "forecast": {"filter.times": [later]},
        "periodic": {"grid.x.periodic": True},
        "noise-column": {"observations.columns.noise": "error"},
    }
    return keys | {k: v for word in words & extras.keys() for k, v in extras[word].items()}
