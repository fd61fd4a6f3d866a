"""`history` beside ERT's ES-MDA at equal runs, on a simulated aquifer: once with the true model,
and once with one that lacks a well."""

import numpy as np
import real_state as real
from harness import SEEDS, main, scores, table
from scipy.spatial.distance import cdist

import bayeskrig as bk

TIMES = np.arange(1.0, 13)
RUNS = 300


def heads(times, parameters, unknown_well=0.0):
    """(times, y, x). A well at the middle takes so much, steadily."""
    fields = [np.zeros(real.X.shape)]
    for start, stop in zip([0, *times], times, strict=False):
        before = fields[-1].copy()
        before[10, 9] -= unknown_well * (stop - start) / 0.3
        fields.append(real.aquifer(before, start, stop, parameters))
    return np.array(fields[1:])


def twin(seed, unknown_well, times=TIMES):
    rng = np.random.default_rng(seed)
    log_k = real.draws(real.LOG_K, rng, 1).reshape(real.X.shape)
    truth = heads(times, {"log_k": log_k}, unknown_well)
    return real.Twin.of(times, truth, log_k.ravel(), rng, 0.01)


def ours(case, **options):
    result = case.run(bk.WholeRun(heads), parameters={"log_k": real.LOG_K}, **options)
    return (
        *scores(result, case.truth.reshape(result["mean"].shape)),
        *case.hidden_score(result["fields/log_k"]),
    )


def peer(case, radius):
    """Four steps and a last run of 60 members, with a Gaussian taper on the gain."""
    from iterative_ensemble_smoother import LocalizedESMDA

    def run(members):
        fields = members.T.reshape(-1, *real.X.shape)
        return np.array(
            [heads(case.times, {"log_k": own}).reshape(len(TIMES), -1) for own in fields]
        )

    members = real.draws(real.LOG_K, np.random.default_rng(0), RUNS // 5).T
    noise = np.full(case.values.size, case.noise**2)
    smoother = LocalizedESMDA(noise, case.values.ravel(), alpha=np.array([64.0, 16, 4, 1]), seed=0)
    places = np.tile(real.GRID.points[case.sensors], (len(TIMES), 1))
    taper = np.exp(-((cdist(real.GRID.points, places) / radius) ** 2) / 2)
    for _ in range(smoother.num_assimilations()):
        smoother.prepare_assimilation(
            Y=run(members)[..., case.sensors].reshape(members.shape[1], -1).T
        )
        members = smoother.assimilate_batch(
            X=members, localization_callback=lambda gain: gain * taper
        )
    return (*_scored(run(members), case.truth), *_scored(members.T, case.hidden))


def _scored(members, truth):
    mean = members.mean(axis=0)
    half = 1.645 * members.std(axis=0, ddof=1)
    return scores({"mean": mean, "q05": mean - half, "q95": mean + half}, truth)


def whole_runs():
    rows = []
    for title, well in (("Perfect", 0.0), ("Lacks a well", 0.5)):
        cases = [twin(seed, well) for seed in SEEDS]
        tried = {radius: peer(cases[0], radius) for radius in (4, 8, 16)}
        best = min(tried, key=lambda radius: tried[radius][0])
        found = {
            "ES-MDA, tuned": [tried[best], *(peer(case, best) for case in cases[1:])],
            "`history`": [ours(case) for case in cases],
        }
        for method, figures in found.items():
            error, covered, field_error, field_covered = np.mean(figures, axis=0)
            rows.append(
                {"Model": title, "Method": method, "RMSE": f"{error:.3f}"}
                | {"Coverage": f"{covered:.2f}", "RMSE of ln K": f"{field_error:.2f}"}
                | {"Its coverage": f"{field_covered:.2f}"}
            )
    table("whole-runs", rows)


if __name__ == "__main__":
    main(whole_runs)
