"""Space-time kriging of German PM10, and forecasts of Irish wind."""

import numpy as np
import pandas as pd
from harness import data_file, main, rmse, table
from real_data import compared, gstat

import bayeskrig as bk

SINCE, CYCLES = "1971-01-01", [365.25, 365.25 / 2]


def pm10(folder):
    """Each station is left out whole. The covariance is fitted once, to all of them."""
    readings = pd.read_csv(data_file(folder / "pm10-germany", "observations"))

    def ours(**options):
        covariance = bk.Autoregressive(bk.Matern(None))
        return lambda: bk.krige(readings, covariance=covariance, **options).leave_out(by="site")

    methods = {"`spacetime`": ours(), "`spacetime`, with altitude": ours(covariates=["altitude"])}
    methods["gstat, ordinary kriging of each day"] = lambda: gstat("leave", readings, readings)
    table("pm10", compared(readings["value"], methods))


def autoregression(readings, ahead):
    """The RMSE of regressing each station on the harmonics, and on all stations so long before."""
    wide = readings.pivot(index="time", columns="site", values="value")
    angles = 2 * np.pi * np.arange(ahead, len(wide))[:, None] / CYCLES
    design = np.hstack([angles[:, :1] ** 0, np.sin(angles), np.cos(angles), wide.values[:-ahead]])
    later, values = wide.index[ahead:] >= SINCE, wide.values[ahead:]
    return rmse(design[later] @ np.linalg.lstsq(design[~later], values[~later])[0] - values[later])


def wind(folder):
    """Fitted to 1961-70, with two annual harmonics. Later days are forecast from earlier ones."""
    readings, rows = pd.read_csv(data_file(folder / "irish-wind", "observations")), []
    for ahead in (1, 2, 3):
        found = bk.validate(readings, ahead=ahead, since=SINCE, cycles=CYCLES)
        cells = {
            f"`{n}`": f"{own['rmse']:.2f} ({own['coverage']:.2f})" for n, own in found.iterrows()
        }
        cells["Vector autoregression"] = f"{autoregression(readings, ahead):.2f}"
        rows.append({"Days ahead": ahead} | cells)
    table("wind", rows)


if __name__ == "__main__":
    main(pm10, wind, data=True)
