"""The filters on measurements, beside kriging and gstat. Held-out sites are predicted."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import pandas as pd
from harness import data_file, main, scores, table, timed

import bayeskrig as bk


def gstat(mode, readings, points):
    """Its predictions of new measurements. gstat.R has the modes."""
    if mode != "leave":  # gstat cannot krige from two readings at one place
        readings = readings.groupby(["time", "x", "y"], as_index=False).mean(numeric_only=True)
    steps = {time: step for step, time in enumerate(sorted({*readings["time"], *points["time"]}))}
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("readings.csv", "points.csv", "out.csv")]
        for rows, path in zip((readings, points), paths, strict=False):
            numbered = rows.assign(step=rows["time"].map(steps))
            numbered.filter(["step", "x", "y", "value", "model"]).to_csv(path)
        subprocess.run(["Rscript", Path(__file__).with_name("gstat.R"), mode, *paths], check=True)
        found = pd.read_csv(paths[-1])
    return found.eval("q05 = mean - 1.645 * sd").eval("q95 = mean + 1.645 * sd")


def compared(truth, methods):
    """A row for each method, which is a function of nothing. Without R, gstat's are left out."""
    for name, method in methods.items():
        if "gstat" in name and not shutil.which("Rscript"):
            yield {"Method": f"{name}: R is not installed"}
            continue
        found, seconds = timed(method)
        error, covered = scores(found, truth)
        yield {
            "Method": name,
            "RMSE": f"{error:.3f}",
            "Coverage": f"{covered:.2f}",
            "Seconds": f"{seconds:.0f}",
        }


def case(folder):
    readings, truth = (pd.read_csv(data_file(folder, name)) for name in ("observations", "truth"))
    return readings, truth.drop(columns="value"), truth["value"]


def radar(folder):
    """In km and hours. Nothing is known about the wind."""
    readings, points, truth = case(folder / "radar")
    grid = bk.Grid((1.25, 68.75, 28), (1.25, 98.75, 40))
    model = bk.create_model("convection-diffusion", grid, boundary="open")
    wind = {"velocity_x": bk.Normal(0, 24), "velocity_y": bk.Normal(0, 24)}
    options = {"parameters": wind | {"diffusivity": bk.Normal(2, 1)}, "time_unit": "hour"}
    options |= {"at": points, "target": "measurement"}

    def ours(method, seed=1):
        return lambda: bk.assimilate(readings, model, grid, method=method, seed=seed, **options)[
            "points"
        ]

    methods = {f"`adaptive`, seed {seed}": ours("adaptive", seed) for seed in (1, 2, 3)}
    methods |= {"`faye`": ours("faye"), "`kriging`": ours("kriging")}
    methods["gstat, ordinary kriging"] = lambda: gstat("each", readings, points)
    methods["gstat, metric space-time kriging"] = lambda: gstat("metric", readings, points)
    table("radar", compared(truth, methods))


def cmaq(folder):
    readings, points, truth = case(folder / "cmaq")
    model, options = bk.create_model("precomputed"), {"transform": "sqrt", "target": "measurement"}

    def ours(method):
        return lambda: bk.assimilate(readings, model, method=method, at=points, seed=1, **options)[
            "points"
        ]

    methods = {"`adaptive`": ours("adaptive"), "`kriging`": ours("kriging")}
    methods["gstat, ordinary kriging"] = lambda: gstat("each", readings, points)
    table("cmaq", compared(truth, methods))


def transport(grid, beliefs, time_unit=None, initial=None, **settings):
    """The arguments of `assimilate` for a convection-diffusion model. A belief is (mean, sd)."""
    settings = {"boundary": "open"} | settings
    return {
        "model": bk.create_model("convection-diffusion", grid, **settings),
        "parameters": {name: bk.Normal(*belief) for name, belief in beliefs.items()},
        "time_unit": time_unit,
        "initial": initial,
    }


def crude_models():
    """For each data set, a model and priors that were written down before any score was seen."""
    # 67 kg/h for three hours, mixed through 1 km, and spread with an sd of 25 km. It is in ng/m³.
    release = "(t < 3) * 67000 / (2 * pi * 625) * exp(-(x**2 + y**2) / 1250)"
    tritium_decay = -0.0245  # in log10, a year
    return {
        "radar-finland": transport(
            bk.Grid((2, 158, 40), (2, 158, 40)),
            {"velocity_x": (0, 40), "velocity_y": (0, 40), "diffusivity": (20, 10)},
            time_unit="hour",
        ),
        "traffic": transport(
            bk.Grid((0, 594, 67)), {"velocity_x": (-4, 2), "diffusivity": (10, 5)}
        ),
        "captex": transport(
            bk.Grid((-150, 1200, 55), (-150, 800, 39)),
            {
                "velocity_x": (20, 10),
                "velocity_y": (10, 10),
                "diffusivity": (150, 70),
                "source_scale": (1, 0.4),
            },
            initial=(0, 0),
            boundary="zero",
            source=release,
        ),
        "solar-plant": transport(
            bk.Grid((-280, 480, 26), (-740, 10, 26)),
            {"velocity_x": (0, 10), "velocity_y": (0, 10), "diffusivity": (20, 10)},
        ),
        "srft": {"model": bk.create_model("precomputed")},
        "f-area": transport(
            bk.Grid((0, 1500, 31), (-300, 1400, 35)),
            {"velocity_x": (0, 30), "velocity_y": (-50, 50), "diffusivity": (500, 250)},
            source=tritium_decay,
        ),
    }


def others(folder):
    """The default filter on six more data sets."""
    rows = []
    for name, simulator in crude_models().items():
        readings, points, truth = case(folder / name)
        options = {"at": points, "target": "measurement", "seed": 1}
        found = {
            "`adaptive`": bk.assimilate(readings, **simulator, **options)["points"],
            "`kriging`": bk.interpolate(readings, method="kriging", **options)["points"],
        }
        if "y" in readings and shutil.which("Rscript"):  # four sites on a line make no variogram
            found["gstat"] = gstat("drift" if "model" in readings else "each", readings, points)
        cells = {own: "{:.3f} ({:.2f})".format(*scores(found[own], truth)) for own in found}
        rows.append({"Data": f"`{name}`"} | cells)
    table("real-others", rows)


if __name__ == "__main__":
    main(radar, cmaq, others, data=True)
