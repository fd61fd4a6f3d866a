"""Small simulated cases that several test files share."""

import time

import numpy as np
import pandas as pd
import psutil
from scipy.spatial import Delaunay

import bayeskrig as bk
from bayeskrig.methods.description import SIMULATOR

GRID = bk.Grid((0, 3, 13), (0, 2, 9))
CONFIG = """\
seed = 4

[observations]
path = "observations.csv"

[grid]
x = { start = 0, stop = 3, size = 13 }
y = { start = 0, stop = 2, size = 9 }

[model]
name = "convection-diffusion"
boundary = "open"

[model.parameters]
velocity_x = { mean = 0.25, sd = 0.05 }
diffusivity = 0.01

[filter]
members = 8
"""
PARAMETERS = {"velocity_x": bk.Normal(0.25, 0.05), "diffusivity": 0.01}


def plume(x, y, time):
    """A Gaussian puff, carried at 0.3 and diffusing at 0.01, on a level of 1."""
    width = 0.25 + 0.02 * time
    return 1 + 1 / width * np.exp(-((x - 0.8 - 0.3 * time) ** 2 + (y - 1) ** 2) / (2 * width))


def readings(times=(0, 1, 2.5, 3), count=20, seed=1):
    """Sensors lie off the nodes, and move from time to time."""
    rng = np.random.default_rng(seed)
    time = np.repeat(np.array(times, float), count)
    x, y = rng.uniform(0, 3, len(time)), rng.uniform(0, 2, len(time))
    value = plume(x, y, time) + 0.05 * rng.standard_normal(len(time))
    return pd.DataFrame({"time": time, "x": x, "y": y, "value": value})


def run(table, **options):
    defaults = {"parameters": PARAMETERS, "members": 8, "seed": 4, "domain": GRID}
    if "model" not in options:
        domain = options.get("domain", GRID)
        options["model"] = bk.create_model("convection-diffusion", domain, boundary="open")
    options = defaults | options
    if options.get("method") == "kriging":  # which would warn that it has no use for these
        options = {name: value for name, value in options.items() if name not in SIMULATOR}
    return bk.assimilate(table, **options)


def write_case(folder, config=CONFIG, table=None):
    folder.mkdir(exist_ok=True)
    (readings() if table is None else table).to_csv(folder / "observations.csv", index=False)
    (folder / "config.toml").write_text(config)
    return folder / "config.toml"


def disc(rings=8, radius=1.0, centre=(0, 0), seed=0):
    """An unstructured mesh, with its nodes in no order."""
    circles = [
        radius * r / rings * np.exp(2j * np.pi * (np.arange(6 * r or 1) / (6 * r or 1) + r / 17))
        for r in range(rings + 1)
    ]
    nodes = np.random.default_rng(seed).permutation(np.concatenate(circles))
    points = np.column_stack([nodes.real, nodes.imag]) + centre
    return bk.Mesh(points, Delaunay(points).simplices)


def script_config(name="mine.py:step"):
    return CONFIG.replace('"convection-diffusion"\nboundary = "open"', f'"{name}"')


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
