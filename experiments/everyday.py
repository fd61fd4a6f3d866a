"""Everyday jobs as whole processes, beside release 1.0 and a plain peer, all in one run.

Release 1.0 is taken from this repository's history. Each process has one BLAS thread.
"""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import data_file, main, process, table

HERE = Path(__file__).parent
RELEASE = "773dfda"
ONE_THREAD = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
PRECOMPUTED = '[model]\nname = "precomputed"\ncolumn = "model"\n'
# The release was 67 kg/h for 3 hours. The mixing depth of 1 km and the priors are guesses.
TRACER = """
[grid]
x = { start = -150, stop = 1200, size = 55 }
y = { start = -150, stop = 800, size = 39 }
[initial]
time = 0
value = 0
[model]
name = "convection-diffusion"
boundary = "zero"
source = "(t < 3) * 67000 / (2 * pi * 625) * exp(-(x**2 + y**2) / 1250)"
[model.parameters]
velocity_x = { mean = 20, sd = 10 }
velocity_y = { mean = 10, sd = 10 }
diffusivity = { mean = 150, sd = 70 }
source_scale = { mean = 1, sd = 0.4 }
"""
MODELS = {"cmaq": f'transform = "sqrt"\n{PRECOMPUTED}', "srft": PRECOMPUTED, "captex": TRACER}
# One factor and one solve a day, for the mean and the variance on a grid as fine as the default.
CHOLESKY = """
import sys, numpy as np, pandas as pd
from scipy.linalg import cho_factor, solve_triangular
from scipy.spatial.distance import cdist
nodes = np.load(sys.argv[2])
for _, day in pd.read_csv(sys.argv[1]).groupby("time"):
    sites = day[["x", "y"]].values
    root = cho_factor(np.exp(-cdist(sites, sites) / 200) + 0.1 * np.eye(len(day)), lower=True)[0]
    given = np.column_stack([day["value"], np.exp(-cdist(sites, nodes) / 200)])
    white = solve_triangular(root, given, lower=True)
    mean, variance = white[:, 0] @ white[:, 1:], 1 - (white[:, 1:] ** 2).sum(axis=0)
"""
# It prints the seconds that reading takes, and the memory that it adds.
READING = """
import sys, time, pandas
from bayeskrig.study.study import Options, Study
def peak():
    return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1e6
before, start = peak(), time.perf_counter()
{}
print(time.perf_counter() - start, peak() - before)
"""


def unpack_release(folder):
    archive = subprocess.run(["git", "archive", RELEASE], cwd=HERE.parent, capture_output=True)
    if archive.returncode:
        sys.exit("release 1.0 is not in this repository's history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    # The built-in models are named by their modules, which release 1.0 had elsewhere.
    facts = folder / "bayeskrig-1.0.dist-info"
    facts.mkdir()
    (facts / "METADATA").write_text("Name: bayeskrig\nVersion: 1.0\n")
    models = ["precomputed = blackbox.precomputed:Precomputed"]
    models += ["convection-diffusion = blackbox.convection_diffusion:ConvectionDiffusion"]
    (facts / "entry_points.txt").write_text("\n".join(["[bayeskrig.models]", *models]))


def cpu(*words, cwd=None):
    return process(*words, env=ONE_THREAD, cwd=cwd).cpu


def nodes_of(folder):
    import bayeskrig as bk

    with bk.open_result(folder, lazy=True) as result:
        return np.stack(np.meshgrid(result["x"], result["y"]), axis=-1).reshape(-1, 2)


def gstat(source, places, scratch):
    """With one variogram for all the days. `places` has the points of each."""
    readings = pd.read_csv(data_file(source, "observations"))
    steps = {time: k for k, time in enumerate(sorted(readings["time"].unique()))}
    for name, rows in (("readings", readings), ("points", places)):
        rows.assign(step=rows["time"].map(steps)).to_csv(scratch / f"{name}.csv", index=False)
    files = (scratch / f"{name}.csv" for name in ("readings", "points", "found"))
    return cpu("Rscript", HERE / "gstat.R", "each", *files)


def jobs(folder):
    folder = folder.resolve()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        unpack_release(scratch / "release")
        out = scratch / "out"
        rows = []

        def measure(job, *words):
            words = [sys.executable, "-m", "bayeskrig", *words, "--out", out]
            spent = {}
            for version, where in (("1.0", scratch / "release"), ("Now", scratch)):
                shutil.rmtree(out, ignore_errors=True)
                spent[version] = cpu(*words, cwd=where)
            rows.append({"Job": job} | {name: f"{own:.1f}" for name, own in spent.items()})
            rows[-1]["Times as fast"] = f"{spent['1.0'] / spent['Now']:.1f}"
            print(rows[-1], flush=True)
            return spent["Now"]

        def beside(*peers):
            rows[-1]["Peers"] = "; ".join(f"{name}: {seconds:.1f}" for name, seconds in peers)

        cmaq, srft = folder / "cmaq", folder / "srft"
        truth = pd.read_csv(data_file(cmaq, "truth"))
        configs = {name: scratch / f"{name}.toml" for name in MODELS}
        for name, path in configs.items():
            source = json.dumps(str(data_file(folder / name, "observations")))
            path.write_text(f"seed = 1\n[observations]\npath = {source}\n{MODELS[name]}")
        run = ["run", configs["cmaq"], "--at", data_file(cmaq, "truth"), "--no-report"]
        measure("`kriging` on cmaq, 955 days", *run, "--method", "kriging")
        days = pd.read_csv(data_file(cmaq, "observations"))[["time"]].drop_duplicates()
        grid = days.merge(pd.DataFrame(nodes_of(out), columns=["x", "y"]), "cross")
        at_points = ("gstat at the held-out points", gstat(cmaq, truth, scratch))
        beside(("gstat on the same grid", gstat(cmaq, grid, scratch)), at_points)
        measure("`adaptive` on the same", *run)
        beside(at_points)

        readings = pd.read_csv(data_file(srft, "observations"))
        first = readings[readings["time"].isin(sorted(readings["time"].unique())[:10])]
        first[["time", "site", "x", "y", "value"]].to_csv(scratch / "ten.csv", index=False)
        measure("`map` of ten days of srft", "map", scratch / "ten.csv", "--no-report")
        np.save(scratch / "nodes.npy", nodes_of(out))
        plain = cpu(sys.executable, "-c", CHOLESKY, scratch / "ten.csv", scratch / "nodes.npy")
        beside(("one factor and solve a day", plain))

        for name in ("srft", "captex"):
            measure(f"`adaptive` on {name}", "run", configs[name], "--no-report")
        benzene = ["--filter", "constituent=benzene", "--transform", "log"]
        measure("Benzene in logs, with its report", "map", folder / "wells/basic.csv", *benzene)
    table("everyday", rows)


def reading(_):
    """Simulated: 500 sites, each read at 2,000 hours."""
    rng = np.random.default_rng(0)
    sites = pd.DataFrame(rng.uniform(0, 1e4, (500, 2)).round(1), columns=["x", "y"])
    hours = pd.DataFrame({"time": pd.date_range("2020", periods=2000, freq="h")})
    rows = hours.merge(sites.assign(site=[f"S{k}" for k in range(500)]), "cross")
    readers = {
        "pandas": "pandas.read_csv(sys.argv[1], parse_dates=['time'])",
        "bayeskrig, with all its checks": "Study.of(sys.argv[1], Options()).survey",
    }
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        rows.assign(value=rng.normal(10, 1, len(rows)).round(3)).to_csv(path, index=False)
        for name, call in readers.items():
            words = [sys.executable, "-c", READING.format(call), path]
            tries = [subprocess.check_output(words).split() for _ in range(5)]
            found[name] = np.median(np.array(tries, float), axis=0)
    table(
        "reading",
        (
            {"Reader": n, "Seconds": f"{s:.2f}", "GB added": f"{m:.2f}"}
            for n, (s, m) in found.items()
        ),
    )


if __name__ == "__main__":
    main(jobs, reading, data=True)
