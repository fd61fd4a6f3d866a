"""`map --auto` beside plain `map`, on simulated tables and on real ones."""

import sys

import numpy as np
import pandas as pd
from harness import data_file, main, rmse, scores, table, timed
from scipy import special

import bayeskrig as bk

TARGETS = 300


def field(rng, points, length=0.25, smoothness=1.5, waves=1500):
    """A Matérn field of unit variance, from random waves."""
    spread = np.sqrt(rng.chisquare(2 * smoothness, waves) / (2 * smoothness))
    numbers = rng.standard_normal((points.shape[1], waves)) / spread / length
    return np.cos(points @ numbers + rng.uniform(0, 7, waves)).sum(axis=1) * np.sqrt(2 / waves)


def survey(rng, count, kind):
    """Rows for the sites and then the targets, with the field as `truth`."""
    points = rng.random((count + TARGETS, 2))
    if kind == "clustered":
        points[:count] = rng.random((5, 2))[rng.integers(5, size=count)]
        points[:count] += rng.normal(0, 0.06, (count, 2))
    stretched = points @ [[0.2, 1.5], [0.15, -2]] if kind == "anisotropic" else points
    z = field(rng, stretched, smoothness=0.5 if kind == "rough" else 1.5)
    noise = rng.normal(0, 1.0 if kind == "noisy" else 0.2, len(z))
    extra = {}
    truth = z
    if kind == "trend":
        truth = z + 8 * points[:, 0]
    elif kind == "covariate":
        extra["height"] = field(rng, points, 0.05)
        truth = z + 1.5 * extra["height"]
        extra["height"] = np.where(rng.random(len(z)) < 0.1, np.nan, extra["height"])
    elif kind == "useless columns":
        extra = {f"other{k}": field(rng, points, 0.1) for k in range(8)}
    elif kind == "outliers":
        noise += (rng.random(len(z)) < 0.05) * rng.normal(0, 8, len(z))
    elif kind == "white":
        truth = 0 * z
    value = truth + noise
    ways_back = {
        "lognormal": np.exp,
        "over decades": lambda z: np.exp(3 * z),
        "percentages": lambda z: 100 * special.expit(2 * z),
        "rain": lambda z: 5 * np.maximum(z, 0) ** 1.5,
    }
    if kind in ways_back:
        truth, value = map(ways_back[kind], (truth, value))
    elif kind == "counts":
        truth = 3 * np.exp(0.8 * z)
        value = rng.poisson(truth)
    rows = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], **extra})
    rows = rows.assign(value=value, truth=truth)
    return rows[:count], rows[count:]


def network(rng, count, times, kind):
    points = rng.random((count + 40, 2))
    when = np.repeat(np.arange(times), len(points))
    where = np.tile(points, (times, 1))
    if kind == "independent times":
        z = np.concatenate([rng.lognormal(0, 0.4) * field(rng, points) for _ in range(times)])
    else:
        moved = where - np.outer(when, [0.08, 0.03] if kind == "moving" else [0, 0])
        z = field(rng, np.column_stack([moved, 0.03 * when]))
    rows = pd.DataFrame({"time": when, "x": where[:, 0], "y": where[:, 1], "truth": z})
    rows["value"] = z + rng.normal(0, 0.2, len(z))
    is_site = np.tile(np.arange(len(points)) < count, times)
    return rows[is_site & (rng.random(len(z)) < 0.7)], rows[~is_site]


def boreholes(rng, count):
    points = np.repeat(rng.random((count + 20, 3)) * 500, 8, axis=0)
    points[:, 2] = np.tile(-3.0 * np.arange(8), count + 20)
    z = field(rng, points / [500, 500, 20])
    rows = pd.DataFrame(points, columns=list("xyz"))
    rows = rows.assign(value=z + rng.normal(0, 0.2, len(z)), truth=z)
    return rows[: 8 * count], rows[8 * count :]


def cases():
    kinds = "smooth rough noisy white clustered anisotropic trend covariate outliers lognormal"
    for kind in (
        *kinds.split(),
        "useless columns",
        "over decades",
        "percentages",
        "rain",
        "counts",
    ):
        for count in (15, 40, 150):
            yield kind, count, lambda rng, own=(count, kind): survey(rng, *own)
    for kind in ("independent times", "lasting", "moving"):
        for count, times in ((8, 6), (25, 15)):
            yield kind, f"{count} × {times}", lambda rng, o=(count, times, kind): network(rng, *o)
    for count in (6, 20):
        yield "boreholes", f"{count} × 8", lambda rng, own=count: boreholes(rng, own)


def simulated(_folder=None, seed=23):
    """The error is that of the noise-free field."""
    found = {}
    for number, (kind, size, make) in enumerate(cases()):
        readings, targets = make(np.random.default_rng([seed, number]))
        points = targets.drop(columns=["value", "truth"])
        plain, auto = (
            bk.interpolate(readings.drop(columns="truth"), at=points, auto=auto)
            for auto in (False, True)
        )
        error, covered = scores(auto["points"], targets["truth"])
        ratio = error / scores(plain["points"], targets["truth"])[0]
        chosen = auto.attrs["choices"].partition("repeat it: ")[2]
        print(f"{kind}, {size}: {ratio:.3f} {covered:.2f} {chosen}", file=sys.stderr, flush=True)
        found.setdefault(kind, []).append((size, ratio, covered))
    table(
        "auto-simulated",
        (
            {
                "Table": kind,
                "Readings": ", ".join(str(size) for size, _, _ in own),
                "RMSE over plain map's": ", ".join(f"{ratio:.2f}" for _, ratio, _ in own),
                "Coverage": ", ".join(f"{covered:.2f}" for _, _, covered in own),
            }
            for kind, own in found.items()
        ),
    )


def real(folder):
    rows = []
    for name in ("srft", "babbitt", "f-area", "cmaq", "radar"):
        readings = data_file(folder / name, "observations")
        truth = pd.read_csv(data_file(folder / name, "truth"))
        options = {"at": truth.drop(columns="value"), "target": "measurement"}
        plain = bk.interpolate(readings, **options)
        auto, seconds = timed(bk.interpolate, readings, auto=True, **options)
        error, covered = scores(auto["points"], truth["value"])
        rows.append(
            {
                "Data": name,
                "Plain RMSE": f"{scores(plain['points'], truth['value'])[0]:.4g}",
                "Auto RMSE": f"{error:.4g}",
                "Coverage": f"{covered:.2f}",
                "Seconds": f"{seconds:.0f}",
                "It chose": f"`{auto.attrs['choices'].partition('repeat it: ')[2]}`",
            }
        )
    table("auto-real", rows)


def wells(folder):
    """Each well is left out in turn. A non-detect is scored as half its limit."""
    rows = pd.read_csv(folder / "wells" / "basic.csv").query("constituent == 'benzene'")
    rows = rows[["time", "site", "x", "y", "value", "nondetect"]]
    errors = []
    for site, held in rows.groupby("site"):
        others = rows[rows["site"] != site]
        found = bk.interpolate(others, at=held[["time", "x", "y"]], auto=True, target="measurement")
        limits = np.where(held["nondetect"], held["value"] / 2, 0)
        middle = found["points"]["q50"].values
        errors += list(np.log10(middle / np.where(held["nondetect"], limits, held["value"])))
    whole = bk.interpolate(rows, auto=True, threshold=5)
    total = float(whole["total"].mean())
    row = {
        "RMSE in log10": f"{rmse(errors):.2f}",
        "Highest reading": f"{rows['value'].max():,.0f}",
        "Highest mean": f"{float(whole['mean'].max()):,.0f}",
        "Average reading": f"{rows['value'].mean():,.0f}",
        "Average total over the area": f"{total / whole.attrs['mapped_area']:,.0f}",
    }
    table("auto-wells", [row])


if __name__ == "__main__":
    main(simulated, real, wells, data=True)
