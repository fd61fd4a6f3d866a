"""A groundwater site

Which wells exceed the limit for benzene, which are getting worse, and is the plume shrinking?

The data are simulated: 24 wells are sampled twice a year for six years. The plume's source fades,
while its front creeps to the east.
"""

# %%
# A laboratory's export has a row for each result, and writes a non-detect as `<1`. The wells'
# coordinates are in a table of their own.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import bayeskrig as bk

rng = np.random.default_rng(1)
east, north = np.meshgrid(np.arange(10, 240, 44), np.arange(10, 120, 33))
wells = pd.DataFrame({"well": [f"MW-{number:02d}" for number in range(1, 25)]})
wells["x"] = east.ravel() + rng.uniform(-9, 9, 24)
wells["y"] = north.ravel() + rng.uniform(-9, 9, 24)

dates = pd.DataFrame({"date": pd.date_range("2018-04-01", periods=12, freq="6MS")})
rows = wells.merge(dates, how="cross")
years = (rows["date"] - rows["date"].min()).dt.days / 365
from_centre = np.hypot((rows["x"] - 70 - 9 * years) / 14, (rows["y"] - 60) / 7)
benzene = rng.lognormal(8.5 - 0.3 * years - from_centre, 0.25)
rows["result"] = [f"{value:.1f}" if value >= 1 else "<1" for value in benzene]
export = rows[["well", "date", "result"]].assign(constituent="benzene", unit="ug/l")
print(export.iloc[[0, 100, 200]].to_string(index=False))

# %%
# One call answers the questions. `save` writes the report, which you can explore in a browser.
wells = wells.rename(columns={"x": "x (m)", "y": "y (m)"})  # so that the mass is in kg
found = bk.assess(export, sites=wells, limits={"benzene": "5 ug/l"}, thickness=6, porosity=0.25)
found.save("site")
print(found)

# %%
# The same findings are tables and maps, for figures of your own.
maps = found.results["benzene"]
figure, axes = plt.subplots(2, 2, figsize=(11, 7.5), layout="constrained")
bk.plot(maps, time=maps["time"].values[0], ax=axes[0, 0])
bk.plot(maps, ax=axes[0, 1])
bk.plot(maps, site="MW-10", ax=axes[1, 0])

plume = found.plumes
axes[1, 1].fill_between(plume["time"], plume["mass_q05"], plume["mass_q95"], alpha=0.3)
axes[1, 1].plot(plume["time"], plume["mass"])
axes[1, 1].set(title="Dissolved mass, with its 90% interval", ylabel="kg", ylim=(0, None))
figure.savefig("groundwater_site.png")

# %%
# **What to read from it.** The maps are medians, on a log scale. The peak fades and moves east, so
# wells near the source are falling while those ahead of the front are rising. A site can thus be
# getting better as a whole and worse at its boundary.
# [Assessing a site](../assess.md) has the methods and their limits.
