"""Section 4 of Faye, Druilhet, Azzaoui and Yao (2015), with its figures 2 to 5.

The paper gives neither its sites, its initial field nor the Matérn smoothness. Here they are 60
random interior nodes, zero and 3/2, and the readings have noise of sd 0.02.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bayeskrig.io.files import Batch, replacing, require_replaceable
from bayeskrig.kriging.covariances.families import Matern
from bayeskrig.kriging.priors import Gamma, InverseGamma, Prior, ScaledInverseChiSquared
from bayeskrig.report.panels import Row, map_panels
from bayeskrig.twins.cases import Twin, make_twin

FIRST_PRIOR = Prior(
    range=Gamma(3, 2), nugget=InverseGamma(3, 1), variance=ScaledInverseChiSquared(4, 5)
)


def estimates(twin: Twin) -> dict[str, xr.DataArray]:
    """The mean maps of each method. As in the paper, none is told the start or the noise."""
    faye = twin.run(method="faye", members=10, prior=FIRST_PRIOR, initial=None, noise=None)
    kriging = twin.run(method="kriging", covariance=Matern(1.5), noise=None)
    return {
        "black-box forecast": faye.to_dataset()["forecast_mean"],
        "kriging alone": kriging.to_dataset()["mean"],
        "faye": faye.to_dataset()["mean"],
        "adaptive": twin.run(initial=None, noise=None).to_dataset()["mean"],
    }


def error_table(twin: Twin, maps: dict[str, xr.DataArray]) -> pd.DataFrame:
    """RMSE at the unobserved interior nodes, for each time from the second."""
    errors = {name: np.sqrt((twin.errors(m) ** 2).mean(axis=1)) for name, m in maps.items()}
    return pd.DataFrame(errors, pd.Index(twin.truth["time"].values[1:].astype(int), name="time"))


def reproduce(folder: Path, seed: int) -> str:
    for earlier in (
        folder / "errors.csv",
        folder / "both-filters.png",
        *folder.glob("figure-*.png"),
    ):
        require_replaceable(earlier)
    twin = make_twin("paper", seed=seed)
    maps = estimates(twin)
    figures = {"figure-2-mesh": _mesh(twin), "figure-3-truth": _truth(twin)}
    for number, times in ((4, slice(2, 5)), (5, slice(6, 9))):
        figures[f"figure-{number}-predictions"] = _predictions(twin, maps, times)
    figures["both-filters"] = _filters(twin, maps)
    batch = Batch()
    for name, figure in figures.items():
        with batch.file(), replacing(folder / f"{name}.png") as scratch:
            figure.savefig(scratch, dpi=110)
    table = error_table(twin, maps)
    with batch.file(), replacing(folder / "errors.csv") as scratch:
        table.to_csv(scratch, float_format="%.5f")
    batch.finish()
    table.loc["all"] = np.sqrt((table**2).mean())
    ratio = table["faye"]["all"] / table["kriging alone"]["all"]
    return (
        f"RMSE at unobserved nodes, on simulated data:\n\n{table.round(3).to_string()}\n\n"
        f"faye's error is {ratio:.2f} times that of kriging alone, which uses no model: "
        "the forecast\nreaches its map only through a few priors. The adaptive filter puts the "
        "forecast into the map,\nand learns the black box's parameters from the same readings."
    )


def _mesh(twin: Twin) -> Figure:
    figure = Figure(figsize=(5, 5.3), layout="constrained")
    axes = figure.add_subplot(aspect="equal", xlabel="x", ylabel="y", title="Mesh of the domain")
    sensors = twin.table.drop_duplicates("site")
    axes.plot(*twin.domain.points.T, ".", color="0.65", markersize=4, label="node")
    axes.plot(sensors["x"], sensors["y"], "o", color="#0072b2", label="sensor")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _truth(twin: Twin) -> Figure:
    rows = [Row("", twin.truth[i : i + 3], "true field") for i in (0, 3, 6)]
    return map_panels(rows, "The true pollution (simulated)", title_every_row=True)


def _predictions(twin: Twin, maps: dict[str, xr.DataArray], times: slice) -> Figure:
    shown = {name: maps[name].sel(time=times) for name in ("faye", "black-box forecast")}
    rows = [Row(name, values, "prediction") for name, values in shown.items()]
    rows += [
        Row(f"{name}\n|error|", abs(values - twin.truth), "absolute error", spread=True)
        for name, values in shown.items()
    ]
    return map_panels(rows, "Predictions and their errors (simulated data)")


def _filters(twin: Twin, maps: dict[str, xr.DataArray]) -> Figure:
    times = {"time": [2, 3, 4, 5, 7, 9]}
    rows = [Row("adaptive", maps["adaptive"].sel(times), "prediction")]
    rows += [
        Row(f"{name}\n|error|", abs(maps[name] - twin.truth).sel(times), "absolute error", True)
        for name in ("faye", "adaptive")
    ]
    return map_panels(rows, "Both filters, on the same simulated readings")
