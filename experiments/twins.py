"""Every method on simulated twins: RMSE at unobserved nodes, and the coverage of 90% intervals.

With DAPPER installed, its LETKF is added, at the best of its settings as judged on the truth.
"""

import argparse
import importlib.util
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from letkf import QUICK, SETTINGS, letkf

import bayeskrig as bk
from bayeskrig.twins import KINDS, make_twin


def rmse(twin, maps):
    return float(np.sqrt(np.mean(twin.errors(maps) ** 2)))


def scores(kind, seed, settings):
    warnings.simplefilter("ignore", bk.BayeskrigWarning)
    twin, row = make_twin(kind, seed=seed), {"twin": kind}
    for method in ("model", "kriging", "faye", "adaptive"):
        result = twin.run(method=method)
        row[method] = rmse(twin, result["mean"])
    row["coverage"] = np.mean((twin.errors(result["q05"]) < 0) & (twin.errors(result["q95"]) > 0))
    if "noise" in twin.options:  # an LETKF has to be told
        row |= {setting: rmse(twin, letkf(twin, *setting)) for setting in settings}
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13])
    parser.add_argument("--quick", action="store_true", help="tune over 12 settings, not 36")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    settings = (QUICK if options.quick else SETTINGS) if importlib.util.find_spec("dapper") else []
    runs = (
        delayed(scores)(kind, seed, settings) for kind in options.kinds for seed in options.seeds
    )
    table = pd.DataFrame(Parallel(options.jobs)(runs)).groupby("twin", sort=False).mean()
    tuned = [column for column in table if isinstance(column, tuple)]
    if tuned:
        table.insert(3, "tuned LETKF", table[tuned].min(axis=1))
    print(table.drop(columns=tuned).round(3).to_string())
