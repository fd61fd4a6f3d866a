"""Splines and coupled fields on surfaces, on simulated data."""

import numpy as np
import pandas as pd
from harness import apart, main, output, peak, scores, table, timed
from matplotlib.figure import Figure
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

import bayeskrig as bk

XYZ = ["x", "y", "z"]


def cells(found):
    return {"RMSE": f"{found[0]:.3f}", "Coverage": f"{found[1]:.2f}"}


def exact_on_the_sphere(sites, values, points):
    """The interpolating spline, whose kernel is Σ (2l + 1) P_l(cos γ) / 4π l²(l + 1)²."""
    degrees = np.arange(1, 600)
    series = np.append(0, (2 * degrees + 1) / (degrees * (degrees + 1.0)) ** 2)
    among, cross = (np.polynomial.legendre.legval(a @ sites.T, series) for a in (sites, points))
    ones = np.ones((len(sites), 1))
    weights = np.linalg.solve(np.block([[among, ones], [ones.T, 0]]), np.append(values, 0))
    return cross @ weights[:-1] + weights[-1]


def sphere():
    rng, points = np.random.default_rng(0), bk.Surface.sphere(1, splits=2).points
    sites = points[rng.permutation(len(points))[:25]]
    values = np.sin(2 * sites[:, 0]) + sites[:, 1] * sites[:, 2]
    exact, errors = exact_on_the_sphere(sites, values, points), []
    for splits in range(2, 7):
        fitted = bk.spline((sites, values), bk.Surface.sphere(1, splits=splits), smoothing=0)
        errors.append(scores(fitted.predict(points), exact)[0])
    orders = ["", *(f"{order:.1f}" for order in np.log2(np.divide(errors[:-1], errors[1:])))]
    rows = zip(range(2, 7), errors, orders, strict=True)
    table("sphere", ({"Splits": s, "RMS distance": f"{e:.1e}", "Order": o} for s, e, o in rows))


def on_cylinder(rng, count, radius, length):
    angle = rng.uniform(0, 2 * np.pi, count)
    return np.column_stack(
        [rng.uniform(0, length, count), radius * np.cos(angle), radius * np.sin(angle)]
    )


def slides(points):
    """cos²θ exp(-(h - h_min) / 30), of Sire et al. (2025)."""
    return np.cos(np.arctan2(points[:, 2], points[:, 1])) ** 2 * np.exp(-points[:, 0] / 30)


def cylinder():
    """The slides give no sizes. Here the radius is 5, the length 40, and there are 100 sensors."""
    wall, sites = (
        bk.Surface.cylinder(5, 40, around=80),
        on_cylinder(np.random.default_rng(0), 100, 5, 40),
    )
    result = bk.interpolate((sites, slides(sites)), wall, smoothing=0)
    table("cylinder", [cells(scores(result, slides(wall.points)))])
    truth, figure = result.copy(), Figure(figsize=(12, 4.2), layout="constrained")
    truth["mean"] = result["mean"].copy(data=slides(wall.points))
    panels = (truth, "mean", "Test function"), (result, "mean", "Spline"), (result, "sd", "Its sd")
    for axes, (own, what, title) in zip(figure.subplots(1, 3), panels, strict=True):
        bk.plot(own, what, ax=axes).set_title(title)
    figure.savefig(output("cylinder.png"), dpi=90)


def folded(along, across):
    """A sheet 10 long and 3 wide, folded back on itself at a distance of 0.2."""
    turn = np.clip((along - 5) / 0.1, -np.pi / 2, np.pi / 2)
    x = 0.1 * np.cos(turn) - np.maximum(np.abs(along - 5) - 0.05 * np.pi, 0)
    return np.column_stack([x, across, 0.1 * np.sin(turn)])


def fold():
    flat, rows = bk.Grid((0, 10, 161), (0, 3, 37)).points, {}
    sheet = bk.Surface(folded(*flat.T), Delaunay(flat).simplices)
    for seed in range(5):
        rng = np.random.default_rng(seed)
        waves, phases = rng.standard_normal((2, 30)), rng.uniform(0, 7, 30)
        truth, some = np.sin(flat @ waves + phases).sum(axis=1) / 4, rng.permutation(len(flat))[:60]
        data = sheet.points[some], truth[some] + 0.05 * rng.standard_normal(60)
        fits = {"Spline": bk.spline(data, sheet), "Kriging along it": bk.krige(data, sheet)}
        for name, fit in (fits | {"Kriging by straight lines": bk.krige(data)}).items():
            rows.setdefault(name, []).append(scores(fit.predict(sheet.points), truth))
    table("fold", ({"Method": n} | cells(np.mean(own, axis=0)) for n, own in rows.items()))


def simulated_tunnel(seed, days=730, count=50):
    """Pairs of sensors. The fields are Matérn 3/2 by straight lines, unlike the model's."""
    rng, time = np.random.default_rng(seed), np.arange(days)[:, None]
    sites = on_cylinder(rng, count, 4, 30)

    def field(length, duration):
        u, share = cdist(sites, sites) / length, np.exp(-1 / duration)
        root = np.linalg.cholesky((1 + u) * np.exp(-u) + 1e-9 * np.eye(count))
        steps = rng.standard_normal((days, count)) @ root.T
        for t in range(1, days):
            steps[t] = share * steps[t - 1] + np.sqrt(1 - share**2) * steps[t]
        return steps

    def coefficient(mean, sd):
        return mean + sd * field(12, 1)[0]

    first, second, season = field(2.5, 8), 3 * field(5, 3), 2 * np.pi * time / 365
    temperature = (
        coefficient(20, 1) + coefficient(3, 0.5) * np.sin(season + 1) + first + 0.03 * second
    )
    deformation = (
        coefficient(-100, 6) + coefficient(25, 2) * np.sin(season + 0.5) + 8 * first + second
    )
    deformation += coefficient(60, 6) * np.exp(-time / 40) + coefficient(90, 6) * np.exp(
        -time / 300
    )
    frame = pd.DataFrame(np.tile(sites, (days, 1)), columns=XYZ)
    frame = frame.assign(time=np.repeat(time, count), site=np.tile(np.arange(count), days))
    pairs = {"temperature": (temperature, 0.1), "deformation": (deformation, 1.0)}
    return {n: frame.assign(value=rng.normal(own.ravel(), sd)) for n, (own, sd) in pairs.items()}


def tunnel():
    """Ten deformation sensors are held out, and so are all deformations of the last three days."""
    wall, rows = bk.Surface.cylinder(4, 30, around=48), {}
    for seed in range(3):
        tables = simulated_tunnel(seed)
        whole = tables["deformation"]
        some, late = whole["site"] < 10, whole["time"] >= 727
        tables["deformation"] = whole[~some & ~late]
        for name, own in {
            "Coupled": tables,
            "Separate": {"deformation": whole[~some & ~late]},
        }.items():
            fit, seconds = timed(bk.decompose, own, wall, decays={"deformation": 2}, cycles=[365])
            row = [seconds, fit.parameters["B"].values[-1, 0]]
            for held in (whole[some], whole[late & ~some]):
                found = fit.predict(held[[*XYZ, "time"]], target="measurement")
                row += scores(found.sel(variable="deformation"), held["value"])
            rows.setdefault(name, []).append(row)
    means = {name: np.mean(own, axis=0) for name, own in rows.items()}
    found = (
        {"Model": name, "Ten sensors": "{:.2f} ({:.2f})".format(*own[2:4])}
        | {"The last three days": "{:.2f} ({:.2f})".format(*own[4:]), "Seconds": f"{own[0]:.0f}"}
        | ({"b₂, which is 8": f"{own[1]:.1f}"} if name == "Coupled" else {})
        for name, own in means.items()
    )
    table("tunnel", found)


def large_wall():
    rng = np.random.default_rng(0)
    wall, sites = bk.Surface.cylinder(5, 40, around=370), on_cylinder(rng, 500, 5, 40)
    readings = sites, slides(sites) + 0.02 * rng.standard_normal(500)
    found, seconds = timed(lambda: bk.spline(readings, wall).predict())
    row = {
        "Vertices": f"{len(wall.points):,}",
        "Seconds": f"{seconds:.0f}",
        "Peak GB": f"{peak():.1f}",
    }
    return row | cells(scores(found, slides(wall.points)))


def large():
    table("large-surface", [apart(large_wall)])


if __name__ == "__main__":
    main(large, sphere, cylinder, fold, tunnel)
