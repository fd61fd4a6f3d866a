"""Boreholes

Samples lie a metre apart down each hole, and the holes lie 50 m apart. What is between them?

The data are simulated: a grade in layers that reach far sideways, and are a few metres thick.
"""

# %%
# Twelve holes are each sampled at 20 depths.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import bayeskrig as bk


def grade(x, y, z):
    folded = z + 2 * np.sin(x / 45) + y / 60
    return 3 + np.sin(folded / 1.4) + 0.7 * np.cos(folded / 3.1 + x / 90)


rng = np.random.default_rng(0)
holes = pd.DataFrame({"x": np.tile([10, 60, 110, 160], 3), "y": np.repeat([10, 60, 110], 4)})
holes = holes + rng.uniform(-8, 8, holes.shape)
samples = holes.merge(pd.DataFrame({"z": -np.arange(0.5, 20)}), how="cross")
samples["value"] = grade(samples.x, samples.y, samples.z) + rng.normal(0, 0.1, len(samples))

# %%
# With one range for all directions, the holes would be too far apart to say anything. `auto` looks
# for a better model. We ask for a vertical section that passes between two rows of holes.
x, z = np.meshgrid(np.linspace(0, 170, 60), np.linspace(-20, 0, 50))
section = pd.DataFrame({"x": x.ravel(), "y": 35.0, "z": z.ravel()})
result = bk.interpolate(samples, auto=True, at=section)
print(result.attrs["choices"])

found = result["points"]
truth = grade(section.x, section.y, section.z).to_numpy()
covered = (found["q05"] < truth) & (truth < found["q95"])
print(f"RMSE {np.sqrt(((found['mean'] - truth) ** 2).mean()):.2f}, coverage {covered.mean():.2f}")

figure, axes = plt.subplots(1, 3, figsize=(13, 3.2), layout="constrained", sharey=True)
panels = {"The truth": truth, "The estimate": found["mean"].values, "Its sd": found["sd"].values}
for panel, (name, values) in zip(axes, panels.items(), strict=True):
    scale = {"cmap": "magma_r"} if name == "Its sd" else {"vmin": 1.3, "vmax": 4.7}
    figure.colorbar(panel.pcolormesh(x, z, values.reshape(x.shape), **scale))
    panel.set(title=name, xlabel="x, m")
axes[0].set_ylabel("z, m")
figure.savefig("boreholes.png")

# %%
# **What to read from it.** `auto` gives z a range of its own, and says how to ask for that next
# time. The layers are then followed from hole to hole, though no hole lies on the section. The sd
# is least opposite the holes. [Letting `map` choose](../auto.md) lists what else it tries.
