"""The three studies of Ghosh and Suryawanshi (2014), and a large ensemble, all simulated.

python generators.py [heat] [plate] [wind] [large]      writes generators.png
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import h5netcdf
import numpy as np
from matplotlib.figure import Figure
from scipy import stats
from scipy.linalg import eigh

import bayeskrig as bk

warnings.filterwarnings("ignore", ".*above the tolerance")  # the errors are printed
figure = Figure(figsize=(13, 7), layout="constrained")
PANELS = figure.subplots(2, 3).T


def densities(axes, title, samples):
    for name, values in samples.items():
        x = np.linspace(*np.quantile(values, [0.001, 0.999]) + values.std() * np.array([-0.5, 0.5]))
        axes.plot(x, stats.gaussian_kde(values)(x), "k" if name == "source" else "--", label=name)
    axes.set(title=title, ylabel="density")
    axes.locator_params(axis="x", nbins=5)
    axes.legend(frameon=False)


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def drawn(generator, cell, count=3000):
    return np.concatenate(
        [bk.sample(generator, members=500, seed=k).values[:, *cell] for k in range(count // 500)]
    )


def as_in_the_paper(generator):
    """Eq. 4.12, with each member's own η of eq. 4.14: the departures (members, times, nodes)."""
    loadings = generator["generator_loadings"].values * generator.attrs["loadings_scale"]
    return np.tensordot(
        generator["generator_eta"].values, loadings @ generator["generator_modes"].values, 1
    )


def heat_ensemble(boundary, count, low=0):
    """Second differences on 101 nodes, solved exactly in time, at 201 times."""
    rng, x, t = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 101), 0.001 * np.arange(201)
    theta, kappa = (
        3 + 0.3 * rng.uniform(low, 1, (count, 1)),
        0.5 + 0.1 * rng.uniform(low, 1, (count, 1, 1)),
    )
    size = {"periodic, 100 nodes": 100, "periodic, ends averaged": 100}.get(boundary, 101)
    second = np.roll(np.eye(size), 1, 0) + np.roll(np.eye(size), -1, 0) - 2 * np.eye(size)
    start = np.sin(theta * x)
    if boundary == "none: the infinite line":
        return (start[:, None] * np.exp(-kappa * theta[..., None] ** 2 * t[:, None])).astype("f")
    if boundary == "periodic, ends averaged":
        start[:, 0] = start[:, [0, -1]].mean(axis=1)
    if boundary in ("ends held", "ends zero"):
        second[[0, -1]] = 0
        start[:, [0, -1]] *= boundary == "ends held"
    values, vectors = (
        np.linalg.eig(second / x[1] ** 2) if "ends" in boundary[:4] else eigh(second / x[1] ** 2)
    )
    weights = np.linalg.solve(vectors.real, start[:, :size].T).T.astype("f")
    rates = (kappa * t[:, None]).astype("f") * values.real.astype("f")
    return (weights[:, None] * np.exp(rates)) @ vectors.real[np.arange(101) % size].T.astype("f")


def heat():
    readings = ["periodic, 101 nodes", "periodic, 100 nodes", "periodic, ends averaged"]
    for boundary in [*readings, "ends zero", "ends held", "none: the infinite line"]:
        for low in (0, -1):
            tensor = bk.covariance_tensor(heat_ensemble(boundary, 2000, low))
            errors = [
                bk.factorise(tensor, form="constrained", rank=r)["error"].item() for r in (1, 2, 10)
            ]
            print(f"{boundary:25}ξ from {low:2}: er_T at R = 1, 2, 10:", np.round(errors, 3))
    members, cell = heat_ensemble(readings[0], 4000), (100, 40)
    tensor = bk.covariance_tensor(members)
    print(
        "at rank 2:",
        {
            f: round(bk.factorise(tensor, form=f, rank=2)["error"].item(), 3)
            for f in ("cp", "tucker")
        },
    )
    print(
        f"the tensor takes {tensor.nbytes / 1e6:.0f} MB",
        f"and {timed(bk.factorise, tensor, form='constrained', rank=2)[1]:.2f} s;",
        end=" ",
    )
    print(f"the full covariance would take {8 * members[0].size ** 2 / 1e9:.1f} GB")
    made = report(members, {"constrained": 2, "kl": 2, "modes": None})
    eta = made["constrained"]["generator_eta"].values
    densities(PANELS[0, 0], "Heat: η of eq. 4.14", {"η₁": eta[:, 0], "η₂": eta[:, 1]})
    samples = {"source": members[:, *cell]} | {form: drawn(own, cell) for form, own in made.items()}
    densities(PANELS[0, 1], "Heat: u at x = 2.5, t = 0.1", samples)


def report(source, ranks, **where):
    print("form         rank  seconds  kB      spatial  temporal  variance  exceedance")
    made = {}
    for form, rank in ranks.items():
        made[form], seconds = timed(bk.compress, source, form=form, rank=rank, **where)
        own, sizes = made[form].attrs, made[form].sizes
        errors = (
            own.get(f"{n}_error", np.nan) for n in ("spatial", "temporal", "variance", "exceedance")
        )
        rank = sizes.get("generator_mode", sizes["generator_pattern"])
        print(
            f"{form:13}{rank:<6}{seconds:<9.1f}{made[form].nbytes / 1e3:<8.0f}"
            + "".join(f"{e:<10.3f}" for e in errors)
        )
    return made


def plate_ensemble(count=2000):
    """A simply supported plate, by its exact modes up to the fourth each way, at 7 × 7 points.

    The paper leaves these out. From rest, with 2% damping, for 2 s in 200 steps. Each load is 100 N
    at one point, at 0.5, 1.75 and 0.8 times the mean plate's first frequency.
    """
    rng, t = np.random.default_rng(0), np.linspace(0, 2, 201)[:, None]
    means = np.array([2e11, 7860, 3, 3, 0.005, 0.3])[:, None, None, None]
    orders = np.indices((4, 4)).reshape(2, -1) + 1

    def modes(modulus, density, a, b, h, poisson):
        stiffness = modulus * h**2 / (12 * (1 - poisson**2) * density)
        return np.pi**2 * ((orders[0] / a) ** 2 + (orders[1] / b) ** 2) * np.sqrt(
            stiffness
        ), density * a * b * h / 4

    def shapes(x, y):
        return np.sin(np.pi * orders[0] * x) * np.sin(np.pi * orders[1] * y)

    omega, mass = modes(
        *means * (1 + 0.05 / np.sqrt(2) * (rng.standard_normal((6, count, 1, 1)) ** 2 - 1))
    )
    loads = [
        (0.5, 0.3, 0.4, 1),
        (1.75, 0.7, 0.3, 1),
        (0.8, 0.45, 0.6, rng.standard_normal((count, 1, 1))),
    ]
    pole, total = omega * (-0.02 + 1j * np.sqrt(1 - 0.02**2)), 0
    for ratio, x, y, factor in loads:
        w = ratio * modes(*means)[0].min()
        waves = [(np.exp(1j * s * t) - np.exp(pole * t)) / (1j * s - pole) for s in (w, -w)]
        total = (
            total
            + 100 * factor * shapes(x, y) / mass * ((waves[0] - waves[1]) / 2j).imag / pole.imag
        )
    x, y = (np.indices((7, 7)).reshape(2, -1, 1) + 1) / 8
    return 1e3 * total @ shapes(x, y).T


def plate():
    members, cell = plate_ensemble(), (62, 24)
    error = bk.factorise(bk.covariance_tensor(members), form="rank-1")["error"].item()
    print(f"rank-1 er_T {error:.3f}")
    made, variance = (
        report(members, {"constrained": 1, "kl": None, "modes": None}),
        members.var(axis=0),
    )
    eta, regenerated = (
        made["constrained"]["generator_eta"].values[:, 0],
        as_in_the_paper(made["constrained"]),
    )
    print(f"the variance of η is {eta.var():.2g}")
    for name, own in {
        "as in the paper": regenerated,
        "modes": bk.sample(made["modes"], members=8000).values,
    }.items():
        print(
            f"{name}: error in the variance",
            f"{np.abs(own.var(axis=0) - variance).sum() / variance.sum():.3f}",
        )
    densities(PANELS[1, 0], "Plate: η of eq. 4.10", {"η": eta})
    samples = {"source": members[:, *cell]} | {
        f: drawn(made[f], cell) for f in ("constrained", "modes")
    }
    densities(PANELS[1, 1], "Plate: the centre at t = 0.62 s, in mm", samples)


def gneiting(a, s, b, t):
    """Eq. 5.5, in km and days."""
    psi, h = 0.901 * np.abs(s - t) ** 1.544 + 1, np.linalg.norm(a - b, axis=-1)
    return np.where(h == 0, 1, 0.968 * np.exp(-0.00134 * h / psi**0.305)) / psi


def wind():
    radius, angle = 300 * np.sqrt((np.arange(50) + 0.5) / 50), 2.39996 * np.arange(50)
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    for count in (50, 10):
        where = {"points": points, "times": np.linspace(0, 1, count)}
        tensor, first = timed(bk.covariance_tensor, gneiting, **where)
        second = timed(bk.factorise, tensor, form="constrained", rank=5)[1]
        print(
            f"\n50 × {count}: the tensor takes {tensor.nbytes / 1e6:.1f} MB",
            f"and {first + second:.3f} s;",
            end=" ",
        )
        print(f"the full covariance {8e-6 * (50 * count) ** 2:.0f} MB")
        made = report(gneiting, {"constrained": 5, "kl": 10, "modes": None}, **where)
    ranks = range(1, 16)
    PANELS[2, 0].semilogy(
        ranks,
        [bk.factorise(tensor, form="constrained", rank=r)["error"] for r in ranks],
        "o-",
        label="constrained",
    )
    errors = [
        bk.compress(gneiting, form="kl", rank=r, **where).attrs["spatial_error"] for r in ranks
    ]
    PANELS[2, 0].semilogy(ranks, errors, "o-", label="kl")
    PANELS[2, 0].set(title="Wind: error in the spatial covariance", xlabel="rank", ylabel="er_T")
    PANELS[2, 0].legend(frameon=False)
    samples = {"source": stats.norm.ppf(np.linspace(0.0005, 0.9995, 3000))}
    densities(
        PANELS[2, 1],
        "Wind: one place and time",
        samples | {f: drawn(g, (4, 20)) for f, g in made.items()},
    )


def large():
    """100 members × 200 times × 200 × 200 nodes: 900 waves, each an autoregression in time."""
    rng, k = np.random.default_rng(0), np.arange(1, 31)
    waves = np.sin(np.outer(k, np.linspace(0, np.pi, 200))).astype("f")
    sizes = (1 + (k[:, None] ** 2 + k**2) / 9) ** -1.25
    with tempfile.TemporaryDirectory() as folder:
        with h5netcdf.File(Path(folder, "in.nc"), "w") as file:
            file.dimensions = {"member": 100, "time": 200, "y": 200, "x": 200}
            variable = file.create_variable("level", tuple(file.dimensions), "f")
            for member in range(100):
                courses = rng.standard_normal((200, 30, 30))
                for t in range(1, 200):
                    courses[t] = 0.95 * courses[t - 1] + np.sqrt(1 - 0.95**2) * courses[t]
                variable[member] = waves.T @ (sizes * courses).astype("f") @ waves
        command, start = (
            [sys.executable, "-m", "bayeskrig", "compress", "in.nc"],
            time.perf_counter(),
        )
        process = subprocess.Popen([*command, "--out", "out.nc"], cwd=folder)
        peak = os.wait4(process.pid, 0)[2].ru_maxrss / 1e6
        print(f"{time.perf_counter() - start:.0f} s, peak {peak:.2f} GB")


if __name__ == "__main__":
    for case in (large, heat, plate, wind):
        if case.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(f"\n{case.__name__}", flush=True)
            case()
    figure.savefig("generators.png", dpi=85)
