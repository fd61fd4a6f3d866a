"""Simulated twins with hidden state and unknown fields, beside an ensemble Kalman filter.

The tests of variables and fields use the same cases.
"""

import itertools
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from harness import SEEDS, main, rmse, scores, table
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial.distance import cdist

import bayeskrig as bk

SIDE = 20
GRID = bk.Grid((0.5, SIDE - 0.5, SIDE), (0.5, SIDE - 0.5, SIDE))
X, Y = (column.reshape(GRID.shape) for column in GRID.points.T)
PEER_MEMBERS = 120  # as many runs as the adaptive filter may make

# The faces between neighbouring cells, and the difference across each.
_along = sparse.eye_array(SIDE - 1, SIDE, k=1) - sparse.eye_array(SIDE - 1, SIDE)
_same = sparse.eye_array(SIDE)
ACROSS = sparse.vstack([sparse.kron(_same, _along), sparse.kron(_along, _same)], "csr")
FACES = abs(ACROSS) @ GRID.points / 2


def draws(prior, rng, count):
    """Flat draws (count, nodes) of a Matérn 3/2 field, made without the product."""
    lags = cdist(GRID.points, GRID.points) / prior.range
    root = np.linalg.cholesky((1 + lags) * np.exp(-lags) + 1e-9 * np.eye(len(lags)))
    return prior.mean + prior.sd * rng.standard_normal((count, len(lags))) @ root.T


def waves(state, start, stop, parameters):
    """Linear shallow water in a closed tank. The flow across each face is hidden."""
    level = state["level"].ravel()
    flow = state["flow"]
    count = int(np.ceil((stop - start) / 0.25 - 1e-9))
    step = (stop - start) / count
    for _ in range(count):
        flow = flow - step / 2 * (ACROSS @ level)
        level = level + step * (ACROSS.T @ flow)
        flow = (flow - step / 2 * (ACROSS @ level)) * np.exp(-0.02 * step)
    return {"level": level.reshape(GRID.shape), "flow": flow}


def forgetful_waves(level, start, stop, parameters):
    """The same, as a model of one field: each run starts from still water."""
    return waves({"level": level, "flow": np.zeros(len(FACES))}, start, stop, parameters)["level"]


def aquifer(head, start, stop, parameters):
    """A confined aquifer that leaks to a level of 0. Each of four wells pumps in its turn."""
    conductance = np.exp(abs(ACROSS) @ np.broadcast_to(parameters["log_k"], X.shape).ravel() / 2)
    storage = 0.3 / (stop - start)
    system = ACROSS.T @ sparse.diags_array(conductance) @ ACROSS
    system += (storage + 0.01) * sparse.eye_array(SIDE**2)
    pumped = np.zeros(X.shape)
    pumped[[4, 5, 14, 15], [5, 15, 14, 4]] = 3 * np.cos(np.pi / 2 * (stop / 2 - np.arange(4)))
    return spsolve(system.tocsc(), (storage * head - pumped).ravel()).reshape(X.shape)


SURFACE = bk.RandomField(0, 1, range=3)
LOG_K = bk.RandomField(0, 1, range=2.5)
WAVE_VARIABLES = {"level": bk.Variable(), "flow": bk.Variable(points=FACES, initial=0)}


@dataclass(frozen=True)
class Twin:
    """`truth` is (times, nodes), and `hidden` is what is never read, at the last time."""

    times: np.ndarray
    truth: np.ndarray
    hidden: np.ndarray
    sensors: np.ndarray
    values: np.ndarray
    noise: float

    @classmethod
    def of(cls, times, truth, hidden, rng, noise):
        truth = np.reshape(truth, (len(times), -1))
        sensors = rng.choice(SIDE**2, 20, replace=False)
        values = truth[:, sensors] + noise * rng.standard_normal((len(times), len(sensors)))
        return cls(times, truth, hidden, sensors, values, noise)

    @property
    def table(self):
        x, y = np.tile(GRID.points[self.sensors], (len(self.times), 1)).T
        time = np.repeat(self.times, len(self.sensors))
        return pd.DataFrame({"time": time, "x": x, "y": y, "value": self.values.ravel()})

    def run(self, model, readings=None, **options):
        readings = self.table if readings is None else readings
        with warnings.catch_warnings(action="ignore", category=bk.BayeskrigWarning):
            return bk.assimilate(readings, model, GRID, **{"noise": self.noise, **options})

    def score(self, maps):
        """The RMSE and the coverage, over the later half of the times."""
        half = len(self.times) // 2
        later = {n: np.reshape(np.asarray(maps[n]), self.truth.shape)[half:] for n in _SUMMARY}
        return scores(later, self.truth[half:])

    def hidden_score(self, maps):
        return scores({n: np.ravel(np.asarray(maps[n])[-1]) for n in _SUMMARY}, self.hidden)


_SUMMARY = ("mean", "q05", "q95")


def tank(seed, count=16):
    rng = np.random.default_rng(seed)
    times = 2.0 * np.arange(1, count + 1)
    states = [{"level": draws(SURFACE, rng, 1)[0], "flow": np.zeros(len(FACES))}]
    for time in times:
        states.append(waves(states[-1], time - 2, time, {}))
    return Twin.of(times, [own["level"] for own in states[1:]], states[-1]["flow"], rng, 0.05)


def well_field(seed, count=12):
    rng = np.random.default_rng(seed)
    times = np.arange(1.0, count + 1)
    log_k = draws(LOG_K, rng, 1).reshape(X.shape)
    heads = [np.zeros(X.shape)]
    for time in times:
        heads.append(aquifer(heads[-1], time - 1, time, {"log_k": log_k}))
    return Twin.of(times, heads[1:], log_k.ravel(), rng, 0.01)


def ensemble_filter(twin, advance, members, places, radius, inflation):
    """The deterministic EnKF of Sakov and Oke (2008), with a Gaussian taper.

    A member is the field that is read and then what is hidden. Returns the maps of each.
    """
    taper = np.exp(-((cdist(places, places[twin.sensors]) / radius) ** 2) / 2)
    noise = twin.noise**2 * np.eye(len(twin.sensors))
    moments = []
    for (start, stop), values in zip(
        itertools.pairwise([0, *twin.times]), twin.values, strict=True
    ):
        members = np.array([advance(member, start, stop) for member in members])
        mean = members.mean(axis=0)
        departures = inflation * (members - mean)
        covariance = taper * (departures.T @ departures[:, twin.sensors]) / (len(members) - 1)
        gain = np.linalg.solve(covariance[twin.sensors] + noise, covariance.T)
        mean += (values - mean[twin.sensors]) @ gain
        members = mean + departures - departures[:, twin.sensors] @ gain / 2
        moments.append((mean, members.std(axis=0, ddof=1)))
    mean, sd = np.swapaxes(moments, 0, 1)
    maps = {"mean": mean, "q05": mean - 1.645 * sd, "q95": mean + 1.645 * sd}
    parts = (slice(SIDE**2), slice(SIDE**2, None))
    return [{name: own[:, part] for name, own in maps.items()} for part in parts]


def tuned(twins, advance, first, places):
    """The peer's scores on each twin, with the settings that do best on the first one's truth."""

    def scored(twin, settings):
        members = first(np.random.default_rng(0))
        read, hidden = ensemble_filter(twin, advance, members, places, *settings)
        return (*twin.score(read), *twin.hidden_score(hidden))

    choices = itertools.product((4, 8, 16, 32), (1, 1.03))
    best = min(choices, key=lambda settings: scored(twins[0], settings)[0])
    return [scored(twin, best) for twin in twins]


def ours(twins, model, group=None, **options):
    rows = []
    for twin in twins:
        result = twin.run(model, **options)
        rows.append((*twin.score(result), *(twin.hidden_score(result[group]) if group else ())))
    return rows


def _table(name, hidden, methods):
    columns = {"RMSE": 3, "Coverage": 2, f"RMSE of {hidden}": 3, "Its coverage": 2}
    rows = []
    for method, found in methods.items():
        means = zip(columns.items(), np.mean(found, axis=0), strict=False)
        rows.append({"Method": method} | {n: f"{value:.{digits}f}" for (n, digits), value in means})
    table(name, rows)


def hidden_state():
    twins = [tank(seed) for seed in SEEDS]

    def advance(member, start, stop):
        level, flow = np.split(member, [SIDE**2])
        moved = waves({"level": level, "flow": flow}, start, stop, {})
        return np.append(moved["level"], moved["flow"])

    def first(rng):
        return np.pad(draws(SURFACE, rng, PEER_MEMBERS), ((0, 0), (0, len(FACES))))

    declared = {"model": waves, "group": "variables/flow", "variables": WAVE_VARIABLES}
    methods = {
        "`kriging`": ours(twins, None, method="kriging"),
        "`adaptive`, with the flow thrown away": ours(twins, forgetful_waves),
        "`adaptive`, with `variables`": ours(twins, **declared),
        "The same, told how the tank began": ours(twins, **declared, initial=(0, SURFACE)),
        "Tuned EnKF, told the same": tuned(twins, advance, first, np.vstack([GRID.points, FACES])),
    }
    _table("hidden-state", "the flow", methods)


def unknown_field():
    twins = [well_field(seed) for seed in SEEDS]

    def advance(member, start, stop):
        head, log_k = member.reshape(2, *X.shape)
        return np.append(aquifer(head, start, stop, {"log_k": log_k}), log_k)

    def first(rng):
        return np.pad(draws(LOG_K, rng, PEER_MEMBERS), ((0, 0), (SIDE**2, 0)))

    uniform = {"parameters": {"log_k": bk.Normal(0, 1)}, "initial": (0, 0)}
    varying = {"parameters": {"log_k": LOG_K}, "initial": (0, 0)}
    methods = {
        "`kriging`": ours(twins, None, method="kriging"),
        "`adaptive`, with one conductivity": ours(twins, aquifer, **uniform),
        "`adaptive`, with a `RandomField`": ours(twins, aquifer, "fields/log_k", **varying),
        "Tuned EnKF": tuned(twins, advance, first, np.tile(GRID.points, (2, 1))),
    }
    _table("unknown-field", "ln K", methods)
    print(f"The prior's mean has an RMSE of {np.mean([rmse(own.hidden) for own in twins]):.2f}.")


if __name__ == "__main__":
    main(hidden_state, unknown_field)
