"""Moorings in the Pacific

How well would 24 moorings have mapped the El Niño of 2009, and where should three more go?

The sea temperatures are real: the Met Office's monthly OSTIA analyses, from the package
iris-sample-data. The moorings are simulated, by reading those maps at random places.
"""

# %%
# There is no simulator here, only a table with dates, longitudes and latitudes.
from pathlib import Path

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import bayeskrig as bk

with xr.open_dataset(Path(iris_sample_data.path, "ostia_monthly.nc")) as data:
    sea = data["surface_temperature"].sel(longitude=slice(180, 265), time=slice("2009", "2010"))
    truth = sea.reset_coords(drop=True).load() - 273.15

rng = np.random.default_rng(0)
places = {axis: rng.integers(truth.sizes[axis], size=24) for axis in ("longitude", "latitude")}
moorings = truth.isel({axis: xr.DataArray(own, dims="site") for axis, own in places.items()})
readings = moorings.to_dataframe("value").reset_index()

# %%
# `validate` hides moorings and predicts them, which tells us which method to use with no truth at
# hand.
print(bk.validate(readings, methods=["kriging", "spacetime"], folds=4).round(2))

# %%
# `suggest` then says where new moorings would remove the most variance.
grid = bk.Grid((180, 265, 52), (-5, 4.5, 14))
result = bk.interpolate(readings, grid, method="spacetime")
new = bk.suggest(result, count=3).query("new")
print(new.round(2).to_string(index=False))

figure, axes = plt.subplots(3, figsize=(11, 5.5), layout="constrained", sharex=True)
maps = result.to_dataset().sel(time="2009-12").squeeze()
scale = {"cmap": "RdYlBu_r", "vmin": 24, "vmax": 31, "cbar_kwargs": {"label": "°C", "aspect": 6}}
truth.sel(time="2009-12").squeeze().plot(ax=axes[0], **scale)
maps["mean"].plot(ax=axes[1], **scale)
maps["sd"].plot(ax=axes[2], cmap="magma_r", cbar_kwargs=scale["cbar_kwargs"])
titles = ["December 2009", "From the moorings", "The sd, and the suggested moorings"]
for panel, title in zip(axes, titles, strict=True):
    panel.plot(moorings["longitude"], moorings["latitude"], "k.")
    panel.set(title=title, xlabel="", ylabel="°N")
axes[2].plot(new["x"], new["y"], "c*", markersize=14, markeredgecolor="black")
axes[2].set_xlabel("°E")
figure.savefig("moorings.png")

# %%
# **What to read from it.** The moorings catch the warm west and the cool east, and miss detail
# where they leave gaps. The sd shows those gaps, and the stars fall in the widest of them.
