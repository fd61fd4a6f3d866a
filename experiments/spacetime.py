"""Space-time kriging of German PM10, and forecasts of Irish wind.

    python spacetime.py pm10 FILE     columns time, site, x, y, value and altitude
    python spacetime.py wind FILE     columns time, site, x, y and value

docs/benchmarks.md says where the data come from.
"""

import sys
import time

import numpy as np

import bayeskrig as bk


def pm10(path: str) -> None:
    """Each station is left out whole. The covariance is fitted once, to all of them."""
    print("covariates  transform  RMSE   MAE    90% coverage  seconds")
    for covariates in ([], ["altitude"]):
        for transform in (None, "sqrt"):
            start = time.perf_counter()
            model = bk.Autoregressive(bk.Matern(None))
            kriged = bk.krige(path, covariance=model, covariates=covariates, transform=transform)
            found = kriged.leave_out(by="site").to_dataframe()
            errors = found["mean"] - found["value"]
            covered = found["value"].between(found["q05"], found["q95"]).mean()
            print(
                f"{''.join(covariates) or '-':12}{transform or '-':11}"
                f"{np.sqrt((errors**2).mean()):<7.3f}{errors.abs().mean():<7.3f}{covered:<14.3f}"
                f"{time.perf_counter() - start:.0f}",
                flush=True,
            )


def wind(path: str) -> None:
    """Fitted to 1961-70, with two annual harmonics. Later days are forecast from earlier ones."""
    for ahead in (1, 2, 3):
        start = time.perf_counter()
        scores = bk.validate(path, ahead=ahead, since="1971-01-01", cycles=[365.25, 365.25 / 2])
        print(f"\n{ahead} day(s) ahead, in {time.perf_counter() - start:.0f} s")
        print(scores.round(3), flush=True)


{"pm10": pm10, "wind": wind}[sys.argv[1]](sys.argv[2])
