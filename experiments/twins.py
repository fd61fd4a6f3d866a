"""Every method on simulated twins, beside DAPPER's LETKF at the best of its settings."""

import warnings

import pandas as pd
from harness import SEEDS, main, rmse, table
from joblib import Parallel, delayed
from letkf import tuned_error

import bayeskrig as bk
from bayeskrig.twins import KINDS, make_twin

METHODS = {"Model alone": "model", "Kriging": "kriging", "`faye`": "faye", "`adaptive`": "adaptive"}
DIFFERENCES = {
    "paper": "The paper's experiment",
    "sparse": "15 noisy sensors, with gaps",
    "leak": "A source unknown to the model",
    "scarce": "As `leak`, with 15 noisy sensors",
    "spill": "An unknown source, for a while",
    "wind": "The flow turns",
    "decay": "Decay unknown to the model",
    "pulse": "The source's strength varies",
    "rough": "A rough random forcing",
    "vague": "Priors that say little",
    "blind": "Rougher, vague priors, unknown noise and start; 90 sensors",
}


def errors(kind, seed):
    warnings.simplefilter("ignore", bk.BayeskrigWarning)
    twin, row = make_twin(kind, seed=seed), {"twin": kind}
    for name, method in METHODS.items():
        result = twin.run(method=method)
        row[name] = rmse(twin.errors(result["mean"]))
    row["coverage"] = ((twin.errors(result["q05"]) < 0) & (twin.errors(result["q95"]) > 0)).mean()
    return row


def peer_error(kind):
    own = [make_twin(kind, seed=seed) for seed in SEEDS]
    return tuned_error(own) if "noise" in own[0].options else None  # an LETKF has to be told


def twins():
    runs = (delayed(errors)(kind, seed) for kind in KINDS for seed in SEEDS)
    means = pd.DataFrame(Parallel(-1)(runs)).groupby("twin", sort=False).mean()
    means["Tuned LETKF"] = Parallel(-1)(delayed(peer_error)(kind) for kind in means.index)
    columns = [*list(METHODS)[:-1], "Tuned LETKF", "`adaptive`"]
    rows = (
        {"Twin": f"`{kind}`", "What differs": DIFFERENCES[kind]}
        | {name: f"{value:.3f}" for name, value in row[columns].dropna().items()}
        | {"Its coverage": f"{row['coverage']:.2f}"}
        for kind, row in means.iterrows()
    )
    table("twins", rows)


if __name__ == "__main__":
    main(twins)
