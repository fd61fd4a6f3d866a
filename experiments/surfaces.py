"""Splines and coupled fields on surfaces, on simulated data. Writes cylinder.png.

python surfaces.py [sphere] [cylinder] [fold] [tunnel] [large]
"""

import resource
import sys
import time

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

import bayeskrig as bk

XYZ = ["x", "y", "z"]


def scores(found, truth):
    error = np.sqrt(np.mean((found["mean"].values - truth) ** 2))
    covered = np.mean((found["q05"].values < truth) & (truth < found["q95"].values))
    return error, covered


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
    print("RMS error as the edges halve:", *(f"{error:.1e}" for error in errors))
    print("order:", np.log2(np.divide(errors[:-1], errors[1:])).round(2))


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
    print("RMSE {:.4f}, coverage {:.2f}".format(*scores(result, slides(wall.points))))
    truth, figure = result.copy(), Figure(figsize=(12, 4.2), layout="constrained")
    truth["mean"] = result["mean"].copy(data=slides(wall.points))
    panels = (truth, "mean", "Test function"), (result, "mean", "Spline"), (result, "sd", "Its sd")
    for axes, (own, what, title) in zip(figure.subplots(1, 3), panels, strict=True):
        bk.plot(own, what, ax=axes).set_title(title)
    figure.savefig("cylinder.png", dpi=90)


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
        fits = {"spline": bk.spline(data, sheet), "kriging along it": bk.krige(data, domain=sheet)}
        for name, fit in (fits | {"kriging by straight lines": bk.krige(data)}).items():
            rows.setdefault(name, []).append(scores(fit.predict(sheet.points), truth))
    for name, own in rows.items():
        print("{}: RMSE {:.3f}, coverage {:.2f}".format(name, *np.mean(own, axis=0)))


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
        held = {"held-out sensors": whole["site"] < 10}
        held["temperature alone, for three days"] = (whole["time"] >= 727) & ~held[
            "held-out sensors"
        ]
        tables["deformation"] = whole[
            ~held["held-out sensors"] & ~held["temperature alone, for three days"]
        ]
        for name, own in (
            ("coupled", tables),
            ("separate", {"deformation": tables["deformation"]}),
        ):
            start = time.perf_counter()
            fit = bk.decompose(own, wall, decays={"deformation": 2}, cycles=[365])
            found = {key: fit.parameters[key].values.round(2).tolist() for key in ("B", "duration")}
            times = (1 / fit.trend("deformation")["rate"].values).round()
            print(f"{name}, {time.perf_counter() - start:.0f} s: {found}, decay times {times}")
            for what, chosen in held.items():
                found = fit.predict(whole.loc[chosen, [*XYZ, "time"]], target="measurement")
                found = found.sel(variable="deformation")
                rows.setdefault((what, name), []).append(
                    scores(found, whole["value"][chosen].values)
                )
    for (what, name), own in sorted(rows.items()):
        print("{}, {}: RMSE {:.2f}, coverage {:.2f}".format(what, name, *np.mean(own, axis=0)))


def large():
    rng, start = np.random.default_rng(0), time.perf_counter()
    wall, sites = bk.Surface.cylinder(5, 40, around=370), on_cylinder(rng, 500, 5, 40)
    found = bk.spline((sites, slides(sites) + 0.02 * rng.standard_normal(500)), wall).predict()
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"{len(wall.points)} vertices, 500 sensors: {seconds:.1f} s, peak {peak / 1e6:.2f} GB")
    print("RMSE {:.4f}, coverage {:.2f}".format(*scores(found, slides(wall.points))))


if __name__ == "__main__":
    for case in (large, sphere, cylinder, fold, tunnel):
        if case.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(f"\n{case.__name__}")
            case()
