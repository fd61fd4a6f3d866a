"""MCMC, with ArviZ

From 120 spot heights, how sure can I be of the terrain's grain and roughness?

The terrain is real: the ridges at the Jacksboro fault in Tennessee, which matplotlib ships as
sample data. The spots are picked from it at random.
"""

# %%
# The cells are 3 seconds of arc: about 75 m from west to east and 93 m from north to south.
import arviz
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data

import bayeskrig as bk

heights = get_sample_data("jacksboro_fault_dem.npz")["elevation"][339:259:-2, 160:260:2]
grid = bk.Grid((0, 49 * 0.15, 50), (0, 39 * 0.186, 40))  # in km
spots = np.random.default_rng(0).choice(heights.size, 120, replace=False)
readings = (grid.points[spots], heights.ravel()[spots])

# %%
# Whatever is `None` is inferred. The map is then an average over the draws, so its intervals allow
# for the doubt about the covariance.
covariance = bk.Matern(None, angle=None, ratio=None)
fit = bk.krige(readings, grid, covariance=covariance, inference="mcmc")

draws = bk.to_arviz(fit)
names = ["range", "smoothness", "ratio", "angle"]
print(arviz.summary(draws, var_names=names)[["mean", "sd", "ess_bulk", "r_hat"]])

maps = fit.predict()
covered = (maps["q05"] <= heights) & (heights <= maps["q95"])
print(f"The 90% intervals cover {covered.mean():.0%} of the terrain.")

figure, axes = plt.subplots(1, 3, figsize=(13, 3.6), layout="constrained")
x, y = grid.axes["x"].nodes, grid.axes["y"].nodes
scale = {"cmap": "cividis", "vmin": heights.min(), "vmax": heights.max()}
axes[0].pcolormesh(x, y, heights, **scale)
axes[0].plot(*readings[0].T, "w.", markersize=4)
axes[0].set(title="The terrain, and the spots", aspect="equal", xlabel="km")
figure.colorbar(axes[1].pcolormesh(x, y, maps["mean"], **scale), label="m")
axes[1].set(title="The posterior mean", aspect="equal", xlabel="km")
axes[2].plot(draws.posterior["range"].T, draws.posterior["smoothness"].T, ".", markersize=2)
axes[2].set(title="The draws of four chains", xlabel="range, km", ylabel="smoothness")
figure.savefig("mcmc.png")

# %%
# **What to read from it.** An R-hat near 1 says that the four chains agree. The draws lie along a
# ridge: a smoother field with a shorter range fits about as well as a rougher one with a longer
# range. A single best fit would hide that. The intervals cover somewhat less than they state, since
# real terrain is rougher in some places than in others.
# [Kriging](../kriging.md#inference) lists the priors.
