"""The paper's experiment

Does the method of Faye et al. (2015) do what they say, and what does the adaptive filter add?

The data are simulated, as in the paper: a pollutant is carried and diffused, 60 sensors read it,
and the simulator's diffusivity is six times too high. `bayeskrig demo` redraws the paper's own
figures.
"""

# %%
# As in the paper, no method is told the initial field or the noise.
import matplotlib.pyplot as plt
import numpy as np

from bayeskrig.twins import make_twin

twin = make_twin("paper")
faye = twin.run(method="faye", members=10, initial=None, noise=None)
maps = {
    "The simulator's forecast": faye["forecast_mean"],
    "Kriging alone": twin.run(method="kriging", noise=None)["mean"],
    "Faye et al.": faye["mean"],
    "The adaptive filter": twin.run(initial=None, noise=None)["mean"],
}

# %%
# The errors are taken where there is no sensor.
figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
for name, values in maps.items():
    errors = np.sqrt((twin.errors(values) ** 2).mean(axis=1))
    axes[0].semilogy(range(2, 10), errors, "o-", label=name)
    print(f"{name}: RMSE {errors[-1]:.3f} at the last time")
axes[0].set(xlabel="time", ylabel="RMSE")
figure.legend(loc="outside lower left", ncols=4, frameon=False)

for panel, name in zip(axes[1:], ["Faye et al.", "The adaptive filter"], strict=True):
    error = (maps[name] - twin.truth).sel(time=9)
    error.plot(ax=panel, vmin=-0.15, vmax=0.15, cmap="RdBu_r", cbar_kwargs={"label": "error"})
    panel.set(title=f"{name}, at time 9", aspect="equal")
figure.savefig("paper.png")

# %%
# **What to read from it.** The paper's claim holds: its method beats the simulator at every time.
# But it does no better than kriging with no simulator, because the forecast reaches its map only
# through a few priors. The adaptive filter puts the forecast into the map and learns the
# diffusivity, so its error keeps falling. [The maths](../maths.md#the-published-filter-faye) has
# the published method.
