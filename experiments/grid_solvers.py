"""The two comparisons of Lindström (2014), on simulated images.

Preconditioners on a 256 × 256 grid, and probing vectors against Hutchinson's for the trace.
"""

import warnings

import numpy as np
from harness import output, table
from matplotlib.figure import Figure
from scale import smooth_noise

import bayeskrig as bk

PRECONDITIONERS = ("none", "diagonal", "spectral", "multigrid")
ITERATIONS = np.unique(np.geomspace(1, 1000, 22).round().astype(int)).tolist()
rng = np.random.default_rng(0)
image = smooth_noise((256, 256), 30, rng) + 0.2 * rng.standard_normal((256, 256))
clouds = smooth_noise(image.shape, 50, rng)
masks = {"30% missing at random": rng.random(image.shape) < 0.3}
masks["30% missing in blobs"] = clouds > np.quantile(clouds, 0.7)
figure = Figure(figsize=(12, 3.8), layout="constrained")
*panels, last = figure.subplots(1, 3)
warnings.simplefilter("ignore", bk.BayeskrigWarning)  # most solves are cut short on purpose

rows = []
for axes, (title, mask) in zip(panels, masks.items(), strict=True):
    data = np.where(mask, np.nan, image)
    exact = bk.fill(data, smoothing=3, preconditioner="multigrid", tolerance=1e-12)["mean"]
    rows.append({"Gaps": title})
    for name in PRECONDITIONERS:
        options, errors = {"smoothing": 3, "preconditioner": name, "tolerance": 1e-12}, []
        while len(errors) < len(ITERATIONS) and min(errors, default=1) > 1e-8:
            found = bk.fill(data, most_iterations=ITERATIONS[len(errors)], **options)
            errors.append(float((found["mean"] - exact).std()))
        axes.loglog(
            ITERATIONS[: len(errors)], errors, ".--" if name == "diagonal" else ".-", label=name
        )
        done = bk.fill(data, **options | {"tolerance": 1e-3, "most_iterations": 50_000})
        rows[-1][f"`{name}`"] = f"{done.attrs['iterations']:,}"
    axes.set(title=title, xlabel="iterations", ylabel="RMS error", ylim=(1e-8, 2))
panels[0].legend(frameon=False)
table("preconditioners", rows)

# The noise is RSS / (n - trace), so its scatter from seed to seed is that of the trace.
small, lengths = np.where(masks["30% missing at random"], np.nan, image)[:64, :64], [0.5, 1, 2, 4]
for trace in ("hutchinson", "probing"):
    scatter = []
    for length in lengths:
        runs = (bk.fill(small, smoothing=length, trace=trace, seed=seed) for seed in range(30))
        scatter.append(np.std([2 * np.log(run.attrs["noise"]) for run in runs]))
    last.loglog(lengths, scatter, "o-", label=trace)
last.set(title="16 vectors on 64 × 64", xlabel="smoothing, pixels")
last.set_ylabel("relative sd of n − trace")
last.set_xticks(lengths, map(str, lengths))
last.set_xticks([], minor=True)
last.legend(frameon=False)
figure.savefig(output("grid-solvers.png"), dpi=100)
