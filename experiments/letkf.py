"""DAPPER's LETKF on a twin, with the parameters in its state. Needs `pip install dapper`."""

import functools
import itertools

import numpy as np
from harness import rmse
from scipy.spatial.distance import cdist

import bayeskrig as bk

MEMBERS = 120  # as many runs as the adaptive filter may make at one time
# Localisation radius; sd of added Matérn noise; the parameters' random walk, in prior sds.
CHOICES = ((0.1, 0.2, 0.5, 1.5), (0.001, 0.005, 0.03, 0.15, 0.4), (0.05, 0.3, 1.5, 4))


def tuned_error(twins):
    """The mean RMSE with the settings that are best on the first twin's truth.

    They are found by changing one setting by one step, for as long as that helps.
    """

    @functools.cache
    def error(steps, number=0):
        setting = [choices[step] for choices, step in zip(CHOICES, steps, strict=True)]
        return rmse(twins[number].errors(letkf(twins[number], *setting)))

    best = (2, 2, 1)
    before = None
    while best != before:
        before = best
        for axis, change in itertools.product(range(3), (-1, 1)):
            while 0 <= best[axis] + change < len(CHOICES[axis]):
                other = (*best[:axis], best[axis] + change, *best[axis + 1 :])
                if not error(other) < error(best):
                    break
                best = other
    return np.mean([error(best), *(error(best, number) for number in range(1, len(twins)))])


def letkf(twin, radius, added, walk, members=MEMBERS):
    """Mean maps (time, y, x). The diffusivity is carried as its log."""
    from dapper.da_methods.ensemble import local_analyses
    from dapper.tools.localization import dist2coeff
    from dapper.tools.matrices import CovMat

    rng = np.random.default_rng(twin.options["seed"])
    points, free, priors = twin.domain.points, ~twin.model.fixed.ravel(), twin.options["parameters"]
    logged = np.array([name == "diffusivity" for name in priors])
    mean, sd = np.array([[prior.mean, prior.sd] for prior in priors.values()]).T
    sd, mean[logged] = (
        np.where(logged, np.minimum(3 * sd / abs(mean + 1e-12), 1.5), sd),
        np.log(mean[logged]),
    )
    root = np.linalg.cholesky(bk.Matern(1.5).correlation(cdist(points, points) / 0.1))
    fields = np.zeros((members, len(points)))
    theta = mean + sd * rng.standard_normal((members, len(sd)))
    maps = []
    for time, day in twin.table.groupby("time"):
        if maps:
            theta = theta + walk * sd / np.where(logged, 3, 1) * rng.standard_normal(theta.shape)
        values = np.where(logged, np.exp(np.minimum(theta, -2)), np.clip(theta, -1, 1))
        named = [dict(zip(priors, row, strict=True)) for row in values]
        fields = twin.model.batch(fields.reshape(-1, *twin.domain.shape), time - 1, time, named)
        fields = fields.reshape(members, -1) + added * free * (
            rng.standard_normal((members, len(points))) @ root.T
        )
        sensors = day[["x", "y"]].to_numpy()
        # Nodes are analysed in 2 × 2 patches; the parameters see every reading in full.
        patch = np.unique(
            (points * (twin.domain.shape[0] - 1) / 2 + 0.1).astype(int), axis=0, return_inverse=True
        )[1]
        batches = [np.flatnonzero(patch.ravel() == i) for i in range(patch.max() + 1)]
        batches.append(len(points) + np.arange(len(sd)))

        def taper(batch, sensors=sensors):
            if batch[0] >= len(points):
                return np.arange(len(sensors)), np.ones(len(sensors))
            weights = dist2coeff(cdist(points[batch].mean(axis=0)[None], sensors)[0], radius, "GC")
            return np.flatnonzero(weights > 1e-3), weights[weights > 1e-3]

        noise = CovMat(np.full(len(day), twin.options["noise"] ** 2), "diag")
        seen = (twin.domain.interpolation(sensors) @ fields.T).T
        state, _ = local_analyses(
            np.hstack([fields, theta]), seen, noise, day["value"].to_numpy(), batches, taper
        )
        fields, theta = state[:, : len(points)], state[:, len(points) :]
        maps.append(fields.mean(axis=0).reshape(twin.domain.shape))
    return twin.truth.copy(data=maps)
