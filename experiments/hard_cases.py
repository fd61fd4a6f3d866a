"""Simulated cases on which a filter is easily worse than kriging, beside the filter's baselines.

The tests of the adaptive filter's guarantees use the same cases, made smaller.
"""

import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from harness import SEEDS, main, table
from scipy import ndimage
from scipy.spatial.distance import cdist

import bayeskrig as bk

GRID = bk.Grid((0, 2, 21), (0, 1, 11))
X, Y = (column.reshape(GRID.shape) for column in GRID.points.T)
NOISE = 0.05


@dataclass(frozen=True)
class Case:
    """`truth` is (times, *shape), at the times 1, 2, and so on."""

    truth: np.ndarray
    table: pd.DataFrame
    model: object
    options: dict = field(default_factory=dict)

    def run(self, **options):
        options = {"model": self.model, "domain": GRID, **self.options, **options}
        if options.get("method") == "kriging":
            options = {name: options[name] for name in options.keys() - {"parameters", "initial"}}
        with warnings.catch_warnings(action="ignore", category=bk.BayeskrigWarning):
            return bk.assimilate(self.table, **options)

    def score(self, result, last=0.5):
        """The RMSE and the coverage of the maps at whole times, over the `last` share of those."""
        times = np.arange(1, len(self.truth) + 1)[-round(last * len(self.truth)) :]
        maps = result.to_dataset().sel(time=times, method="nearest")
        truth = self.truth[times - 1]
        covered = (maps["q05"].values <= truth) & (truth <= maps["q95"].values)
        return float(np.sqrt(np.mean((maps["mean"].values - truth) ** 2))), float(covered.mean())


def read(truth, rng, sensors, within=2.0):
    """Fixed sensors at nodes, none of them beyond x = `within`."""
    nodes = rng.choice(np.flatnonzero(X.ravel() <= within), sensors, replace=False)
    values = truth.reshape(len(truth), -1)[:, nodes]
    return pd.DataFrame(
        {
            "time": np.repeat(np.arange(1.0, len(truth) + 1), sensors),
            "site": np.tile([f"S{k}" for k in range(sensors)], len(truth)),
            "x": np.tile(X.ravel()[nodes], len(truth)),
            "y": np.tile(Y.ravel()[nodes], len(truth)),
            "value": (values + NOISE * rng.standard_normal(values.shape)).ravel(),
        }
    )


CRUDE = {
    "does nothing": lambda field, start, stop, p: field,
    "grows without bound": lambda field, start, stop, p: field * 1.1 ** (stop - start),
    "blows the wrong way": lambda field, start, stop, p: ndimage.shift(
        field, (0, 2 * (stop - start)), order=1, mode="nearest"
    ),
    "returns noise": lambda field, *_: np.random.standard_normal(field.shape),  # noqa: NPY002
}


def weather(seed, model="does nothing", times=24, sensors=25, within=2.0):
    """A Matérn field of sd 1, which keeps 0.85 of itself from one time to the next."""
    rng = np.random.default_rng(seed)
    correlation = bk.Matern(1.5).correlation(cdist(GRID.points, GRID.points) / 0.25)
    root = np.linalg.cholesky(correlation + 1e-9 * np.eye(X.size))
    fields = [root @ rng.standard_normal(X.size)]
    for _ in range(times - 1):
        fields.append(0.85 * fields[-1] + np.sqrt(1 - 0.85**2) * root @ rng.standard_normal(X.size))
    truth = np.reshape(fields, (times, *GRID.shape))
    return Case(truth, read(truth, rng, sensors, within), CRUDE[model], {"noise": NOISE})


def pond(field, start, stop, parameters):
    """Two inflows and a steady loss, solved exactly, so that a step can be split anywhere."""
    inflow = parameters["west"] * np.exp(-((X - 0.5) ** 2 + (Y - 0.5) ** 2) / 0.2)
    inflow = inflow + parameters["east"] * np.exp(-((X - 1.5) ** 2 + (Y - 0.3) ** 2) / 0.02)
    kept = np.exp(-0.15 * (stop - start))
    return kept * field + (1 - kept) * inflow / 0.15


BELIEFS = {"west": bk.Normal(0.5, 0.2), "east": bk.Normal(0.5, 0.2)}


def lake(seed, fault="none", times=16, sensors=25):
    """A perfect model, whose true parameters are drawn from their priors."""
    rng = np.random.default_rng(seed)
    true = {name: rng.normal(prior.mean, prior.sd) for name, prior in BELIEFS.items()}
    truth = np.array([pond(0 * X, 0, time, true) for time in range(1, times + 1)])
    if fault == "a new source":
        since = np.maximum(np.arange(1, times + 1) - times // 2, 0)[:, None, None]
        truth += (1 - np.exp(-0.15 * since)) * 3 * np.exp(-((X - 1.1) ** 2 + (Y - 0.7) ** 2) / 0.15)
    readings = read(truth, rng, sensors)
    own = readings["site"] == readings.groupby("site")["value"].mean().idxmax()
    if fault == "spikes":
        readings.loc[rng.random(len(readings)) < 0.03, "value"] += 3
    elif fault == "a stuck sensor":
        readings.loc[own & (readings["time"] > 3), "value"] = readings["value"][own].iloc[2]
    elif fault == "a biased sensor":
        readings.loc[own & (readings["time"] > 3), "value"] += 1
    options = {"noise": NOISE, "parameters": BELIEFS, "initial": (0, 0)}
    return Case(truth, readings, pond, options), true, readings["site"][own].iloc[0]


def hard():
    cases = {f"A model that {name}": lambda seed, name=name: weather(seed, name) for name in CRUDE}
    cases["No sensor in half the domain, for 150 times"] = lambda s: weather(
        s, times=150, sensors=10, within=1
    )
    for fault in ("none", "spikes", "a stuck sensor", "a biased sensor", "a new source"):
        title = "A perfect model" + ("" if fault == "none" else f", and {fault}")
        cases[title] = lambda seed, fault=fault: lake(seed, fault)[0]
    methods = {"Kriging": {"method": "kriging"}, "`trust_readings`": {"trust_readings": True}}
    methods |= {"`runs_per_member = 1`": {"runs_per_member": 1}, "`adaptive`": {}}
    rows = []
    for title, make in cases.items():
        row = {"Case": title}
        for name, options in methods.items():
            if name == "`trust_readings`" and "perfect" not in title:
                row[name] = ""
                continue
            own = [make(seed) for seed in SEEDS]
            error, covered = np.mean([case.score(case.run(**options)) for case in own], axis=0)
            row[name] = f"{error:.3f}"
        rows.append(row | {"Its coverage": f"{covered:.2f}"})
    table("hard", rows)


if __name__ == "__main__":
    main(hard)
