"""The three studies of Ghosh and Suryawanshi (2014), and a large ensemble, all simulated."""

import tempfile
from pathlib import Path

import h5netcdf
import numpy as np
import xarray as xr
from harness import command, main, output, table, timed
from matplotlib.figure import Figure
from scipy import stats
from scipy.linalg import eigh

import bayeskrig as bk


def densities(axes, title, samples):
    for name, values in samples.items():
        x = np.linspace(*np.quantile(values, [0.001, 0.999]) + values.std() * np.array([-0.5, 0.5]))
        axes.plot(x, stats.gaussian_kde(values)(x), "k" if name == "source" else "--", label=name)
    axes.set(title=title, ylabel="density")
    axes.locator_params(axis="x", nbins=5)
    axes.legend(frameon=False)


def panels():
    return Figure(figsize=(10, 3.4), layout="constrained").subplots(1, 2)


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
    boundaries = ["periodic, 101 nodes", "periodic, 100 nodes", "periodic, ends averaged"]
    rows = []
    for boundary in [*boundaries, "ends zero", "ends held", "none: the infinite line"]:
        rows.append({"Boundary": boundary.capitalize()})
        for low, ranks in ((0, (1, 2, 10)), (-1, (1, 2))):
            tensor = bk.covariance_tensor(heat_ensemble(boundary, 2000, low))
            for rank in ranks:
                error = bk.factorise(tensor, form="constrained", rank=rank)["error"].item()
                rows[-1][f"R = {rank}" + ", ξ from −1" * -low] = f"{error:.3f}"
    table("heat-boundaries", rows)
    members, cell, axes = heat_ensemble(boundaries[0], 4000), (100, 40), panels()
    made = compared("heat", members, {"constrained": 2, "kl": 2, "modes": None})
    table("heat-cost", [cost(members, 2)])
    eta = made["constrained"]["generator_eta"].values
    densities(axes[0], "Heat: η of eq. 4.14", {"η₁": eta[:, 0], "η₂": eta[:, 1]})
    samples = {"source": members[:, *cell]} | {form: drawn(own, cell) for form, own in made.items()}
    densities(axes[1], "Heat: u at x = 2.5, t = 0.1", samples)
    axes[0].figure.savefig(output("heat.png"), dpi=85)


def cost(source, rank, **where):
    tensor = bk.covariance_tensor(source, **where)
    factorised = timed(bk.factorise, tensor, form="constrained", rank=rank)[1]
    baseline = timed(bk.compress, source, form="kl", rank=rank, **where)[1]
    return {
        "Nodes × times": f"{tensor.shape[1]} × {len(tensor)}",
        "The tensor, MB": f"{tensor.nbytes / 1e6:.3g}",
        "Its decomposition, s": f"{factorised:.3f}",
        "The full covariance, MB": f"{tensor.nbytes * len(tensor) / 1e6:,.0f}",
        "`compress` with `kl`, s": f"{baseline:.1f}",
    }


def compared(name, source, ranks, **where):
    made, rows = {}, []
    for form, rank in ranks.items():
        own = made[form] = bk.compress(source, form=form, rank=rank, **where)
        rank = own.sizes.get("generator_mode", own.sizes["generator_pattern"])
        rows.append({"Form": f"`{form}`", "Rank": rank, "kB": f"{own.nbytes / 1e3:.0f}"})
        rows[-1] |= errors_of(own)
    table(f"{name}-forms", rows)
    return made


def errors_of(generator):
    found = {n: value for n, value in generator.attrs.items() if n.endswith("_error")}
    return {name.replace("_", " ").capitalize(): f"{value:.3f}" for name, value in found.items()}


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
    members, cell, axes = plate_ensemble(), (62, 24), panels()
    made = compared("plate", members, {"constrained": 1, "kl": None, "modes": None})
    eta, variance = made["constrained"]["generator_eta"].values[:, 0], members.var(axis=0)
    scenarios = {
        "The paper's, with the η of eq. 4.10": as_in_the_paper(made["constrained"]),
        "8,000 draws of `modes`": bk.sample(made["modes"], members=8000).values,
    }
    errors = {
        n: np.abs(own.var(axis=0) - variance).sum() / variance.sum() for n, own in scenarios.items()
    }
    table(
        "plate", ({"Scenarios": n, "Error in the variance": f"{e:.1%}"} for n, e in errors.items())
    )
    densities(axes[0], "Plate: η of eq. 4.10", {"η": eta})
    samples = {form: drawn(made[form], cell) for form in ("constrained", "modes")}
    densities(
        axes[1], "Plate: the centre at t = 0.62 s, in mm", {"source": members[:, *cell]} | samples
    )
    axes[0].figure.savefig(output("plate.png"), dpi=85)


def gneiting(a, s, b, t):
    """Eq. 5.5, in km and days."""
    psi, h = 0.901 * np.abs(s - t) ** 1.544 + 1, np.linalg.norm(a - b, axis=-1)
    return np.where(h == 0, 1, 0.968 * np.exp(-0.00134 * h / psi**0.305)) / psi


def wind():
    radius, angle = 300 * np.sqrt((np.arange(50) + 0.5) / 50), 2.39996 * np.arange(50)
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    where, more = ({"points": points, "times": np.linspace(0, 1, count)} for count in (10, 50))
    table("gneiting-cost", [cost(gneiting, 5, **own) for own in (where, more)])
    made = compared("gneiting", gneiting, {"constrained": 5, "kl": 10, "modes": None}, **where)
    ranks, axes = range(1, 16), panels()
    for form in ("constrained", "kl"):
        each = (bk.compress(gneiting, form=form, rank=rank, **where) for rank in ranks)
        axes[0].semilogy(ranks, [own.attrs["spatial_error"] for own in each], "o-", label=form)
    axes[0].set(title="Wind: error in the spatial covariance", xlabel="rank", ylabel="er_T")
    axes[0].legend(frameon=False)
    samples = {"source": stats.norm.ppf(np.linspace(0.0005, 0.9995, 3000))}
    samples |= {form: drawn(own, (4, 20)) for form, own in made.items()}
    densities(axes[1], "Wind: one place and time", samples)
    axes[0].figure.savefig(output("gneiting.png"), dpi=85)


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
        source, out = Path(folder, "in.nc"), Path(folder, "out.nc")
        seconds, memory = command("compress", source, "--out", out)
        row = {
            "From": f"{source.stat().st_size / 1e9:.1f} GB",
            "To": f"{out.stat().st_size / 1e6:.0f} MB",
        }
        row |= {"Seconds": f"{seconds:.0f}", "Peak GB": f"{memory:.2f}"}
        with xr.open_dataset(out) as generator:
            table("compress", [row | errors_of(generator)])


if __name__ == "__main__":
    main(large, heat, plate, wind)
