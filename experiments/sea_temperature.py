"""Filling simulated clouds in real sea temperatures.

The data are the Met Office's monthly OSTIA analyses, from `pip install iris-sample-data`.
"""

from pathlib import Path

import iris_sample_data
import numpy as np
import xarray as xr
from harness import output, table
from matplotlib.figure import Figure
from scale import smooth_noise
from scipy.interpolate import griddata

import bayeskrig as bk

with xr.open_dataset(Path(iris_sample_data.path, "ostia_monthly.nc")) as data:
    truth = data["surface_temperature"].load()
rng = np.random.default_rng(0)
clouds = np.array([smooth_noise(truth.shape[1:], 12, rng) for _ in truth]) > 0.5
cloudy, sea = truth.where(~clouds), truth.notnull()
filled = bk.fill(cloudy, periodic=["longitude"], draws=30).where(sea)


def linear(image):
    """Beyond the pixels that are seen, the nearest."""
    seen, pixels = np.isfinite(image), tuple(np.indices(image.shape))
    found, near = (griddata(seen.nonzero(), image[seen], pixels, m) for m in ("linear", "nearest"))
    return np.where(np.isnan(found), near, found)


estimates = {
    "`fill`": filled["mean"],
    "SciPy's `griddata`, linear in each image": truth.copy(data=list(map(linear, cloudy.values))),
    "The month's mean": cloudy.groupby("time.month").mean().sel(month=truth["time.month"]),
}
errors = {name: (own - truth).where(clouds) for name, own in estimates.items()}
rows = [{"Method": n, "RMSE, K": f"{np.sqrt((e**2).mean()):.2f}"} for n, e in errors.items()]
covered = (abs(errors["`fill`"]) < 1.645 * filled["sd"]).sum() / errors["`fill`"].count()
table("sea-temperature", [rows[0] | {"Coverage": f"{covered:.2f}"}, *rows[1:]])

figure = Figure(figsize=(10, 5), layout="constrained")
maps = {"with clouds": cloudy, "filled": filled["mean"], "truth": truth, "sd": filled["sd"]}
for axes, (title, values) in zip(figure.subplots(4, sharex=True), maps.items(), strict=True):
    scale = {"cmap": "magma_r"} if title == "sd" else {"vmin": 296, "vmax": 304}
    shown = axes.pcolormesh(truth["longitude"], truth["latitude"], values[20], **scale)
    figure.colorbar(shown, label="K", pad=0.01, aspect=6)
    axes.set_ylabel(title)
axes.set_xlabel("longitude")
figure.savefig(output("sea-temperature.png"), dpi=100)
