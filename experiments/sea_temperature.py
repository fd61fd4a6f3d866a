"""Filling simulated clouds in real sea temperatures. Writes sea-temperature.png.

The data are the Met Office's monthly OSTIA analyses, from `pip install iris-sample-data`.
"""

from pathlib import Path

import iris_sample_data
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scale import smooth_noise

import bayeskrig as bk

with xr.open_dataset(Path(iris_sample_data.path, "ostia_monthly.nc")) as data:
    truth = data["surface_temperature"].load()
rng = np.random.default_rng(0)
clouds = np.array([smooth_noise(truth.shape[1:], 12, rng) for _ in truth]) > 0.5
cloudy, sea = truth.where(~clouds), truth.notnull()
filled = bk.fill(cloudy, periodic=["longitude"], draws=30).where(sea)

errors = (filled["mean"] - truth).where(clouds)
mean = cloudy.groupby("time.month").mean().sel(month=truth["time.month"])
print(f"{float(errors.count() / truth.count()):.0%} hidden; {filled.attrs}")
print(f"RMSE {np.sqrt((errors**2).mean()):.3f} K")
print(f"RMSE of the month's mean {np.sqrt(((mean - truth).where(clouds) ** 2).mean()):.3f} K")
print(f"90% coverage {float((abs(errors) < 1.645 * filled['sd']).sum() / errors.count()):.2f}")

figure = Figure(figsize=(10, 5), layout="constrained")
maps = {"with clouds": cloudy, "filled": filled["mean"], "truth": truth, "sd": filled["sd"]}
for axes, (title, values) in zip(figure.subplots(4, sharex=True), maps.items(), strict=True):
    scale = {"cmap": "magma_r"} if title == "sd" else {"vmin": 296, "vmax": 304}
    shown = axes.pcolormesh(truth["longitude"], truth["latitude"], values[20], **scale)
    figure.colorbar(shown, label="K", pad=0.01, aspect=6)
    axes.set_ylabel(title)
axes.set_xlabel("longitude")
figure.savefig("sea-temperature.png", dpi=100)
