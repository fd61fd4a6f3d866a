"""Whether the trends and the plumes of `assess` are honest, on simulated wells."""

import numpy as np
import pandas as pd
import shapely
from automatic import field
from harness import main, table

import bayeskrig as bk
from bayeskrig.decide.trends import fit_line, mann_kendall, verdict

LIMIT = 5.0
SITE = shapely.box(0, 0, 200, 120)


def series(rng, count, correlation, hidden, slope=0.0):
    """Quarterly logs. The detection limit hides a share of them, and falls half way through."""
    errors = rng.standard_normal(count)
    for k in range(1, count):
        errors[k] = correlation * errors[k - 1] + np.sqrt(1 - correlation**2) * errors[k]
    years = np.arange(count) / 4
    values = 0.7 * errors + slope * (years - years.mean())
    limits = np.full(count, -np.inf)
    if hidden:
        limits = np.quantile(0.7 * rng.standard_normal(999), hidden) + 0.5 * np.sign(
            years.mean() - years
        )
    return years, np.maximum(values, limits), values < limits


def trends(wells=500):
    rng = np.random.default_rng(1)
    rows = []
    for count, correlation, hidden in [
        (n, c, h) for n in (12, 40) for c, h in ((0, 0), (0.5, 0.4), (0.8, 0.4))
    ]:
        row = {"Readings": count, "Correlation": correlation, "Non-detects": f"{hidden:.0%}"}
        for name, slope in (("No trend", 0), ("A tenfold fall", -np.log(10) / (count / 4))):
            cases = [series(rng, count, correlation, hidden, slope) for _ in range(wells)]
            calls = [verdict(fit_line(*own, 1.0), 1, 0) in ("rising", "falling") for own in cases]
            tests = [mann_kendall(*own[1:])[1] < 0.05 for own in cases]
            row[name] = f"{np.mean(calls):.0%} ({np.mean(tests):.0%})"
        rows.append(row)
    table("assess-trends", rows)


def site(rng, wells, rounds=6):
    """A plume that spreads along x from a source that fades, in patchy ground. Half of the wells
    were drilled near its axis. Returns the readings, and each round's true area and mass."""
    near = np.column_stack([rng.uniform(30, 170, wells // 2), rng.normal(60, 14, wells // 2)])
    points = np.vstack([near, rng.uniform(0, [200, 120], (wells - len(near), 2))])
    nodes = np.stack(np.meshgrid(np.arange(1, 200, 2), np.arange(1, 120, 2)), -1).reshape(-1, 2)
    x, y = np.vstack([points, nodes]).T
    patches = 0.7 * field(rng, np.column_stack([x, y]), 25, waves=300)
    centre, length, width, peak = rng.uniform([70, 20, 8, 6], [100, 35, 16, 8])
    readings = []
    truth = []
    for k in range(rounds):
        distance = np.hypot((x - centre - 3 * k) / length, (y - 60) / width)
        logs = peak - 0.15 * k - 3.2 * (np.sqrt(1 + distance**2) - 1) + patches
        values = np.exp(logs + 0.3 * field(rng, np.column_stack([x, y]), 25, waves=300))
        read = values[:wells] * rng.lognormal(0, 0.25, wells)
        rows = {"time": k, "site": range(wells), "x": x[:wells], "y": y[:wells], "unit": "ug/l"}
        readings.append(pd.DataFrame(rows | {"value": np.maximum(read, 1), "nondetect": read < 1}))
        plume = values[wells:][values[wells:] > LIMIT]
        truth.append((4 * len(plume), 4e-6 * plume.sum()))
    return pd.concat(readings).assign(coordinate_units="m"), np.array(truth)


def plumes(sites=20, seed=2):
    rows = []
    for wells in (15, 40):
        found = []
        for number in range(sites):
            readings, truth = site(np.random.default_rng([seed, wells, number]), wells)
            made = bk.assess(readings, limits={"value": LIMIT}, outline=SITE).plumes
            found.append(made.assign(true_area=truth[:, 0], true_mass=truth[:, 1]))
        found = pd.concat(found)
        row = {"Wells": wells}
        for name in ("area", "mass"):
            true = found[f"true_{name}"]
            covered = true.between(found[f"{name}_q05"], found[f"{name}_q95"]).mean()
            row[f"Coverage of the {name}"] = f"{covered:.2f}"
            row[f"Median {name} over the true one"] = f"{(found[name] / true).median():.2f}"
        rows.append(row)
    table("assess-plumes", rows)


if __name__ == "__main__":
    main(trends, plumes)
