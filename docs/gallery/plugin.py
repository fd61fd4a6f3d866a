"""Your own simulator

An invasive weed spreads by a law that I can write down, at rates that I do not know. Where will it
be in three years?

The data are simulated, from Fisher's equation: the weed diffuses, and grows until it covers the
ground.
"""

# %%
# A simulator is anything that can be called with a field, two times and the parameters. As a class
# it can also state its bounds, and be [installed as a plugin](../plugins.md#a-package).
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

import bayeskrig as bk
from blackbox.testing import check_model


class Weed:
    def __init__(self, domain):
        self.spacing = domain.axes["x"].spacing
        self.bounds = {"spread": (0.1, None), "growth": (0, None)}

    def __call__(self, field, start, stop, parameters):
        steps = int(np.ceil(2 * (stop - start)))
        years = (stop - start) / steps
        width = np.sqrt(2 * parameters["spread"] * years) / self.spacing
        gain = np.exp(parameters["growth"] * years)
        cover = np.clip(field, 0, 1)  # a drawn map may stray outside
        for _ in range(steps):
            cover = gaussian_filter(cover, width)
            cover = gain * cover / (1 + (gain - 1) * cover)
        return cover


# %%
# `check_model` finds the usual mistakes, such as a parameter that has no effect, before a long run
# does. It belongs in a plugin's own tests.
grid = bk.Grid((0, 39, 40), (0, 29, 30))
x, y = grid.points.T
first = 0.8 * np.exp(-((x - 9) ** 2 + (y - 12) ** 2) / 12).reshape(grid.shape)
weed = Weed(grid)
rates = {"spread": 1.5, "growth": 0.9}
check_model(weed, grid, rates, field=first)

# %%
# Thirty plots are surveyed each year for six years. Our guesses of both rates are poor.
rng = np.random.default_rng(0)
plots = rng.choice(len(x), 30, replace=False)
rounds = []
for year in range(1, 7):
    values = weed(first, 0, year, rates).ravel()[plots] + rng.normal(0, 0.02, 30)
    rounds.append(pd.DataFrame({"time": year, "x": x[plots], "y": y[plots], "value": values}))

guesses = {"spread": bk.Normal(3, 1.5), "growth": bk.Normal(0.5, 0.3)}
result = bk.assimilate(
    pd.concat(rounds), weed, grid, parameters=guesses, initial=(0, first), ahead=3, threshold=0.5
)

figure, axes = plt.subplots(1, 3, figsize=(12, 4.2), layout="constrained")
for panel, name in zip(axes, rates, strict=False):
    bk.plot(result, name, ax=panel).axhline(rates[name], color="black", linestyle="--")
    draws = result["posterior"][name].sel(time=6)
    print(f"{name}: {draws.mean():.2f} ± {draws.std():.2f}, and the truth is {rates[name]}")
bk.plot(result, "exceedance", time=9, ax=axes[2])
axes[2].contour(weed(first, 0, 9, rates), [0.5], colors="black", linestyles="--")
figure.savefig("plugin.png")

# %%
# **What to read from it.** The dashed lines are the truth. The rates close in on it as the front
# passes more plots. The map is a forecast: the chance that the weed covers over half the ground
# three years after the last survey.
# The warning points at a plot that reads far above its neighbours. It is kept, as it should
# be in a sharp front.
