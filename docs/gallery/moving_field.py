"""A field that moves

Clouds drift over 40 sensors, in a wind that nobody measured. Can the sensors map them?

The clouds are real: a Meteosat infrared image (EUMETSAT, through the Met Office), from the package
iris-sample-data. The wind that carries them, and the sensors, are simulated.
"""

# %%
# A window slides over the image, so that the clouds move by 2 pixels east and 1 north at each step.
from pathlib import Path

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import bayeskrig as bk

with xr.open_dataset(Path(iris_sample_data.path, "toa_brightness_stereographic.nc")) as data:
    image = data["data"].values[::-1]
pixels = np.arange(30.0)
frames = [image[70 - step : 100 - step, 120 - 2 * step : 150 - 2 * step] for step in range(20)]
truth = xr.DataArray(frames, {"time": np.arange(20), "y": pixels, "x": pixels})

rng = np.random.default_rng(0)
rows, columns = np.divmod(rng.choice(900, 40, replace=False), 30)
sensors = {"x": xr.DataArray(columns, dims="site"), "y": xr.DataArray(rows, dims="site")}
readings = truth.sel(sensors).to_dataframe("value").reset_index()

# %%
# The model only carries the map along. The priors say nothing of the wind's direction.
grid = bk.Grid((0, 29, 30), (0, 29, 30))
model = bk.create_model("convection-diffusion", grid, boundary="open")
wind = {"velocity_x": bk.Normal(0, 2), "velocity_y": bk.Normal(0, 2)}
filtered = bk.assimilate(readings, model, parameters=wind)
kriged = bk.interpolate(readings, grid)

for name in wind:
    draws = filtered["posterior"][name].isel(time=-1)
    print(f"{name}: {draws.mean():.2f} ± {draws.std():.2f}")
maps = {"Kriging each time alone": kriged["mean"], "The filter": filtered["mean"]}
for name, values in maps.items():
    print(f"{name}: RMSE {np.sqrt(((values - truth) ** 2).mean()):.1f} K")

figure, axes = plt.subplots(1, 4, figsize=(13, 4.9), layout="constrained", sharey=True)
scale = {"cmap": "Blues_r", "vmin": truth[-1].min(), "vmax": truth[-1].max()}
for panel, (name, values) in zip(axes, ({"The truth": truth} | maps).items(), strict=False):
    shown = panel.pcolormesh(pixels, pixels, values[-1], **scale)
    panel.plot(columns, rows, ".", color="darkorange")
    panel.set(title=name, aspect="equal")
figure.colorbar(shown, ax=axes[:3], location="bottom", shrink=0.5, label="Temperature, K")
bk.plot(filtered, "sd", ax=axes[3])
figure.savefig("moving_field.png")

# %%
# **What to read from it.** The filter finds the wind, and then each reading goes on informing the
# map as it drifts. So the map has detail that 40 sensors could not give at one time. The sd is low
# in streaks downwind of the sensors, and high where new cloud comes in from the west.
# The warning comes early on: the filter's own kriging [also learns a velocity](../filter.md), so a
# model that only carries the map along has little to add to it.
