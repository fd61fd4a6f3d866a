"""The filters on weather radar and on PM2.5, beside gstat. Held-out sites are predicted."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import pandas as pd
from harness import data_file, main, scores, table, timed

import bayeskrig as bk


def gstat(mode, readings, points):
    """Its predictions of new measurements. gstat.R has the modes."""
    steps = {time: step for step, time in enumerate(sorted({*readings["time"], *points["time"]}))}
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("readings.csv", "points.csv", "out.csv")]
        for rows, path in zip((readings, points), paths, strict=False):
            rows.assign(step=rows["time"].map(steps)).filter(["step", "x", "y", "value"]).to_csv(
                path
            )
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


if __name__ == "__main__":
    main(radar, cmaq, data=True)
