"""Finding a leak

A solute turns up in the wells. Where is it coming from?

The data are simulated. The water flows to the east, and the leak is at x = 6 and y = 12.
"""

# %%
# Thirty wells are read six times. None of them is on the leak.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import bayeskrig as bk

grid = bk.Grid((0, 24, 25), (0, 19, 20))
x, y = grid.points.T
model = bk.create_model("convection-diffusion", grid, boundary="open")
known = {"velocity_x": 1.0, "diffusivity": 0.4}
leak = np.exp(-((x - 6) ** 2 + (y - 12) ** 2) / 8).reshape(grid.shape)

rng = np.random.default_rng(0)
wells = np.flatnonzero((x % 4 == 0) & (x > 0) & (y % 4 == 2))
rounds = []
for time in range(2, 14, 2):
    plume = model(np.zeros(grid.shape), 0, time, known | {"source": leak})
    values = plume.ravel()[wells] + rng.normal(0, 0.02, len(wells))
    rounds.append(pd.DataFrame({"time": time, "x": x[wells], "y": y[wells], "value": values}))

# %%
# The source is an unknown field. Its prior is the same everywhere, so it gives no hint of where.
beliefs = known | {"source": bk.RandomField(0, 0.3, range=2)}
result = bk.assimilate(pd.concat(rounds), model, parameters=beliefs, initial=(0, 0), noise=0.02)

source = result["fields/source"]
peak = source["mean"].values[-1].argmax()
print(f"The source is strongest at x = {x[peak]:.0f} and y = {y[peak]:.0f}.")

figure, axes = plt.subplots(1, 3, figsize=(12, 4.4), layout="constrained")
bk.plot(result, "mean", ax=axes[0]).set_title("The plume")
bk.plot(source, "mean", ax=axes[1]).set_title("The source that explains it")
bk.plot(source, "sd", ax=axes[2]).set_title("The source's sd")
axes[1].plot(6, 12, "rx", markersize=10)
figure.savefig("leak.png")

# %%
# **What to read from it.** The plume is highest downstream of the leak, so a map of the
# readings points to the wrong place. The source field peaks at the red cross, which is the true
# leak. Its sd is high between the rows of wells, where a small leak could still pass unseen.
# The warning is about the plume's map alone: so many wells krige it well enough. Only the model can
# trace it back to its source.
