"""Hidden state

Probes in a river read the dissolved oxygen. How much organic load is using it up, which no probe
can read?

The data are simulated. The load, or biochemical oxygen demand, decays as the water flows, and takes
oxygen with it. The air puts oxygen back.
"""

# %%
# A model with several variables takes a dict of arrays, and returns one. Distances are in km, and
# times in days.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import bayeskrig as bk

river = bk.Grid((0, 100, 51))
km = river.points[:, 0]


def flow(state, start, stop, parameters):
    days = stop - start
    decay = 0.3
    aeration = 0.7
    load = np.interp(km - 8 * days, km, state["load"], left=0)
    deficit = np.interp(km - 8 * days, km, 9 - state["oxygen"], left=0)
    sag = decay / (aeration - decay) * (np.exp(-decay * days) - np.exp(-aeration * days))
    deficit = deficit * np.exp(-aeration * days) + load * sag
    return {"oxygen": 9 - deficit, "load": load * np.exp(-decay * days)}


# %%
# Two slugs of sewage are in the river at first. Eight probes read the oxygen four times a day.
rng = np.random.default_rng(0)
slugs = 18 * np.exp(-((km - 18) ** 2) / 70) + 10 * np.exp(-((km - 50) ** 2) / 90)
state = {"oxygen": np.full(51, 9.0), "load": slugs}
rounds = []
for time in np.arange(0.25, 2.1, 0.25):
    state = flow(state, time - 0.25, time, {})
    values = state["oxygen"][4::6] + rng.normal(0, 0.05, 8)
    rounds.append(pd.DataFrame({"time": time, "x": km[4::6], "value": values}))

# %%
# The readings are of the first variable. Of the other we say only that it starts as some smooth
# field, of about 5 ± 8 mg/l.
variables = {
    "oxygen": bk.Variable(initial=9),
    "load": bk.Variable(initial=bk.RandomField(5, 8, range=6)),
}
table = pd.concat(rounds)
result = bk.assimilate(table, flow, river, variables=variables, initial=(0, {}), noise=0.05)

figure, axes = plt.subplots(1, 2, figsize=(11, 3.6), layout="constrained")
for panel, name in zip(axes, variables, strict=True):
    last = result["variables"][name].isel(time=-1)
    panel.fill_between(km, last["q05"], last["q95"], alpha=0.3, label="90% interval")
    panel.plot(km, last["mean"], label="estimate")
    panel.plot(km, state[name], "k--", label="truth")
    panel.set(title=f"The {name} after two days", xlabel="km", ylabel="mg/l")
    print(f"{name}: RMSE {np.sqrt(((last['mean'] - state[name]) ** 2).mean()):.2f} mg/l")
axes[0].plot(km[4::6], values, "o", color="darkorange", label="probes")
axes[0].legend()
figure.savefig("hidden_state.png")

# %%
# **What to read from it.** The load is never read, yet both slugs are found, because the model says
# how a load shows in the oxygen. The estimate is also right between the probes, where kriging
# would have little to go on. [Variables, fields and cells](../state.md) has the details.
