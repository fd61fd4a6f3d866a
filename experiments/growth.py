"""How each main job grows from its usual size to ten times that, and what a second worker gains.

All the data are simulated, and each job is a whole process with one BLAS thread.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import cluster, main, process, table

ONE_THREAD = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
CONFIG = """
[observations]
path = "table.csv"
[grid]
x = {{ start = 0, stop = 1, size = {side} }}
y = {{ start = 0, stop = 1, size = {side} }}
[model]
name = "convection-diffusion"
boundary = "open"
[model.parameters]
velocity_x = {{ mean = 0.01, sd = 0.005 }}
diffusivity = 1e-4
"""


def readings(sites, times):
    """A wave that drifts along x, with noise."""
    rng = np.random.default_rng(0)
    places = pd.DataFrame(rng.random((sites, 2)), columns=["x", "y"])
    rows = pd.DataFrame({"time": np.arange(times)}).merge(places, "cross")
    wave = np.sin(7 * (rows["x"] - 0.01 * rows["time"])) * np.cos(5 * rows["y"])
    return rows.assign(value=wave + 0.1 * rng.standard_normal(len(rows)))


def spent(*words):
    return process(sys.executable, "-m", "bayeskrig", *words, env=ONE_THREAD)


def mapping(folder, sites=40, times=20, nodes=10_000):
    readings(sites, times).to_csv(folder / "table.csv", index=False)
    grid = [f"--grid={axis}=0:1:{round(nodes**0.5)}" for axis in "xy"]
    return ["map", folder / "table.csv", *grid, "--overwrite"]


def running(folder, sites=40, times=10, nodes=1000):
    readings(sites, times).to_csv(folder / "table.csv", index=False)
    (folder / "config.toml").write_text(CONFIG.format(side=round(nodes**0.5)))
    return ["run", folder / "config.toml", "--overwrite"]


def validating(folder, times=20):
    return ["validate", mapping(folder, times=times)[1]]


def choosing(folder, times=5):
    """Each time has a pattern of its own. One column helps, and one does not."""
    rng = np.random.default_rng(1)
    rows = readings(100, times)
    for _, own in rows.groupby("time"):
        phases = own[["x", "y"]].values @ rng.normal(0, 5, (2, 30)) + rng.uniform(0, 7, 30)
        rows.loc[own.index, "value"] = np.sin(phases).sum(axis=1) / 4 + rng.normal(0, 0.1, 100)
    rows = rows.assign(height=rng.normal(size=len(rows)), slope=rng.normal(size=len(rows)))
    rows.assign(value=rows["value"] + rows["height"]).to_csv(folder / "table.csv", index=False)
    rows.drop(columns="value")[:50].to_csv(folder / "at.csv", index=False)
    return ["map", folder / "table.csv", "--auto", "--at", folder / "at.csv", "--overwrite"]


def assessing(folder, wells=12, constituents=2):
    rows = readings(wells, 8)
    rows["site"] = [f"W{k % wells}" for k in range(len(rows))]
    rows["time"] = pd.Timestamp("2020") + pd.to_timedelta(91 * rows["time"], "D")
    each = (
        rows.assign(
            constituent=f"solute {k}", unit="ug/l", value=np.exp((1 + k / 9) * rows["value"])
        )
        for k in range(constituents)
    )
    pd.concat(each).to_csv(folder / "table.csv", index=False)
    return ["assess", folder / "table.csv", "--overwrite"]


def filling(folder, pixels=2_000_000):
    side = round(pixels**0.5)
    y, x = np.ogrid[:side, :side]
    image = np.sin(x / 19) * np.cos(y / 23) + np.random.default_rng(0).normal(0, 0.2, (side, side))
    np.save(folder / "in.npy", np.where(np.sin(x / 31) * np.sin(y / 37) > 0.5, np.nan, image))
    return ["fill", folder / "in.npy", folder / "out.npy", "--tile", 1000, "--overwrite"]


def measured(job, size, *more):
    with tempfile.TemporaryDirectory() as folder:
        return spent(*job(Path(folder), **size), *more)


def growth():
    usual = [
        ("`map`", mapping, {"times": 40, "nodes": 10_000, "sites": 40}),
        ("`run`", running, {"times": 10, "nodes": 1000, "sites": 40}),
        ("`validate`", validating, {"times": 20}),
        ("`map --auto`", choosing, {"times": 5}),
        ("`assess`", assessing, {"wells": 12, "constituents": 2}),
        ("`fill --tile 1000`", filling, {"pixels": 2_000_000}),
    ]
    rows = []
    for name, job, size in usual:
        small = measured(job, size)
        for what, count in size.items():
            large = measured(job, size | {what: 10 * count})
            rows.append({"Job": name, "What grows": f"{what}, from {count:,}"})
            rows[-1]["Seconds"] = f"{small.seconds:.0f} to {large.seconds:.0f}"
            rows[-1]["Peak GB"] = f"{small.memory:.2f} to {large.memory:.2f}"
            print(rows[-1], flush=True)
    table("growth", rows)


def sharing():
    one_time = {"times": 1, "sites": 150, "nodes": 100}
    cases = [
        ("The times of `map`", mapping, {"times": 300}, ["--no-report"]),
        ("Its tiles", mapping, {"times": 1, "nodes": 3_000_000}, ["--no-report"]),
        ("MCMC's ensembles", mapping, one_time, ["--inference", "mcmc", "--anisotropy"]),
        ("The candidates of `--auto`", choosing, {"times": 10}, ["--no-report"]),
        ("The folds of `validate`", validating, {"times": 300}, ["--folds", 6]),
        ("The constituents of `assess`", assessing, {"constituents": 8}, []),
        ("The tiles of `fill`", filling, {"pixels": 30_000_000}, []),
    ]
    rows = []
    with cluster() as address:
        for name, job, size, flags in cases:
            ways = [], ["--jobs", 2], ["--scheduler", address]
            one, two, dask = (measured(job, size, *flags, *way).seconds for way in ways)
            rows.append({"Parts": name, "Seconds alone": f"{one:.0f}"})
            rows[-1] |= {"`--jobs 2`": f"{one / two:.2f}", "Two Dask workers": f"{one / dask:.2f}"}
            print(rows[-1], flush=True)
    table("sharing", rows)


if __name__ == "__main__":
    main(growth, sharing)
