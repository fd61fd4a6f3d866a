"""Calibrating a MODFLOW model

I have a MODFLOW 6 model and some heads. Where is the aquifer more permeable than my model says?

The data are simulated. This example needs flopy, and the program `mf6` on the PATH.
"""

# %%
# First make a folder such as you would have: an aquifer between two rivers, with one conductivity
# throughout, and a well that starts to pump.
import flopy
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import bayeskrig as bk

simulation = flopy.mf6.MFSimulation(sim_ws="model", verbosity_level=0)
flopy.mf6.ModflowTdis(simulation, nper=2, perioddata=[(1, 1, 1), (30, 3, 1)])
flopy.mf6.ModflowIms(simulation, outer_dvclose=1e-6, inner_dvclose=1e-7)
flow = flopy.mf6.ModflowGwf(simulation, modelname="flow")
flopy.mf6.ModflowGwfdis(flow, nrow=14, ncol=20, delr=50, delc=50, top=20, botm=0)
flopy.mf6.ModflowGwfic(flow, strt=30)
flopy.mf6.ModflowGwfnpf(flow, k=10)
flopy.mf6.ModflowGwfsto(flow, ss=0.002, steady_state={0: True}, transient={1: True})
west = [((0, row, 0), 32) for row in range(14)]
east = [((0, row, 19), 28) for row in range(14)]
flopy.mf6.ModflowGwfchd(flow, stress_period_data=west + east)
flopy.mf6.ModflowGwfwel(flow, stress_period_data={1: [((0, 7, 10), -600)]})
simulation.write_simulation(silent=True)

# %%
# The true aquifer has a lens of gravel and one of silt. Thirty wells read its heads four times.
model = bk.create_model("modflow6", path="model")
x, y = model.domain.points.T[:2]
gravel = 1.8 * np.exp(-((x - 330) ** 2 + (y - 480) ** 2) / 40_000)
silt = -1.8 * np.exp(-((x - 700) ** 2 + (y - 220) ** 2) / 40_000)
true_log_k = (gravel + silt).reshape(model.domain.shape)

rng = np.random.default_rng(0)
cells = rng.choice(np.flatnonzero((x > 50) & (x < 950)), 30, replace=False)
state = {"head": np.full(model.domain.shape, 30.0)}
rounds = []
for start, stop in [(0, 1), (1, 11), (11, 21), (21, 31)]:
    state = model(state, start, stop, {"log_k": true_log_k})
    values = state["head"].ravel()[cells] + rng.normal(0, 0.01, 30)
    rounds.append(pd.DataFrame({"time": stop, "x": x[cells], "y": y[cells], "value": values}))

# %%
# `log_k` is the log of a factor on the conductivity in the files. The method `history` fits it to
# the whole record, and `export` writes the result as a MODFLOW folder.
unknown = {"log_k": bk.RandomField(0, 1, range=120)}
result = bk.assimilate(pd.concat(rounds), model, parameters=unknown, method="history", noise=0.01)
model.export(result, "fitted")

log_k = result["fields/log_k"]
error = log_k["mean"].values[-1] - true_log_k
print(f"RMSE of ln K: {true_log_k.std():.2f} before, and {np.sqrt(np.mean(error**2)):.2f} after")

figure, axes = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
shown = axes[0].pcolormesh(x.reshape(14, 20), y.reshape(14, 20), true_log_k.reshape(14, 20))
axes[0].set(title="The true log_k", aspect="equal")
figure.colorbar(shown, location="bottom")
bk.plot(log_k, "mean", ax=axes[1])
bk.plot(log_k, "sd", ax=axes[2])
figure.savefig("modflow.png")

# %%
# **What to read from it.** The heads alone reveal both lenses. The sd is least around the pumped
# well, whose known rate fixes the conductivity there, and grows towards the edges.
# [MODFLOW 6](../modflow.md) does the same from the command line.
