"""Air quality, with a model's output

A regional model maps NO₂ each day, but it is biased, and I cannot run it again. How do I correct it
with a few monitors?

The data are simulated. The model knows where the roads are, but it reads a third too low, and it
misses a haze that changes from day to day.
"""

# %%
# The model's output is a NetCDF file on (time, y, x).
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

import bayeskrig as bk

rng = np.random.default_rng(2)
km = np.arange(40.0)
x, y = np.meshgrid(km, km)
motorway = np.exp(-((y - 10 - 0.4 * x) ** 2) / 4)
ring_road = np.exp(-((np.hypot(x - 22, y - 22) - 11) ** 2) / 3)
traffic = rng.uniform(15, 35, (20, 1, 1)) * (motorway + 0.7 * ring_road)
haze = 60 * gaussian_filter(rng.normal(size=(20, 40, 40)), (0, 7, 7))

places = {"time": pd.date_range("2024-03-01", periods=20), "y": km, "x": km}
truth = xr.DataArray(20 + traffic + haze, places)
modelled = xr.DataArray(12 + 0.65 * traffic, places, name="model")
modelled.to_netcdf("regional.nc")

monitors = {axis: xr.DataArray(rng.integers(1, 39, 18), dims="site") for axis in "xy"}
readings = truth.sel(monitors).to_dataframe("value").reset_index()
readings["value"] += rng.normal(0, 1, len(readings))

# %%
# The model `precomputed` uses that file as a pattern. The filter learns how far to trust it, and
# kriges what is left.
grid = bk.Grid((0, 39, 40), (0, 39, 40))
model = bk.create_model("precomputed", path="regional.nc")
fused = bk.assimilate(readings, model, grid, threshold=40)
kriged = bk.interpolate(readings, grid)

maps = {"The model": modelled, "Kriging": kriged["mean"], "Both together": fused["mean"]}
for name, values in maps.items():
    print(f"{name}: RMSE {np.sqrt(((values - truth) ** 2).mean()):.1f} µg/m³")
print(f"The slope on the model is {fused['trust'][-1]:.2f}. The true one is {1 / 0.65:.2f}.")

figure, axes = plt.subplots(1, 4, figsize=(13, 3.6), layout="constrained", sharey=True)
for panel, (name, values) in zip(axes, ({"The truth": truth} | maps).items(), strict=True):
    shown = panel.pcolormesh(km, km, values[-1], vmin=10, vmax=60)
    panel.plot(monitors["x"], monitors["y"], "w.", markeredgecolor="black", markersize=8)
    panel.set(title=name, aspect="equal", xlabel="km")
figure.colorbar(shown, ax=axes, label="NO₂ on the last day, µg/m³")
figure.savefig("air_quality.png")

# %%
# **What to read from it.** Kriging cannot find roads between the monitors, and the model has the
# wrong level. Together they give both. The gain is large because this model's pattern is right. On
# real PM2.5, which is smooth, a model's output [added nothing](../benchmarks.md#real-data). The
# result's `worth` says which case yours is.
