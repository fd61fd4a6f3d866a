"""Ordinary kriging of 2,000 sites onto 250,000 nodes, with variances, beside PyKrige and GSTools.

Each tool runs in a process of its own, on all cores, with the same fixed exponential covariance.
GSTools does a tenth of the nodes, and its time is multiplied by ten. PyKrige gets the nodes in
pieces, since all at once would take 16 GB.
"""

import numpy as np
from harness import apart, main, peak, table, timed

RANGE, NUGGET, PIECE = 0.2, 0.05, 5000
rng = np.random.default_rng(0)
SITES = rng.uniform(0, 1, (2000, 2))
VALUES = np.sin(6 * SITES[:, 0]) * np.cos(5 * SITES[:, 1]) + 0.2 * rng.standard_normal(2000)
NODES = np.stack(np.meshgrid(*[np.linspace(0, 1, 500)] * 2), axis=-1).reshape(-1, 2)


def bayeskrig(nodes):
    import bayeskrig as bk

    prior = bk.Prior(range=RANGE, nugget=NUGGET, variance=1.0)
    kriged = bk.krige((SITES, VALUES), covariance=bk.Exponential(), prior=prior)
    found = kriged.predict(nodes, target="measurement")
    return found["mean"].values, found["sd"].values ** 2


def pykrige(nodes):
    from pykrige import OrdinaryKriging

    shape = {"psill": 1.0, "range": 3 * RANGE, "nugget": NUGGET}
    kriging = OrdinaryKriging(*SITES.T, VALUES, "exponential", shape)
    pieces = np.array_split(nodes, max(len(nodes) // (5 * PIECE), 1))
    return np.hstack([kriging.execute("points", *piece.T) for piece in pieces])


def gstools(nodes):
    import gstools as gs

    model = gs.Exponential(dim=2, var=1.0, len_scale=RANGE, nugget=NUGGET)
    return gs.krige.Ordinary(model, SITES.T, VALUES, pseudo_inv=False)(nodes.T, chunk_size=PIECE)


def measure(tool, step):
    answer, seconds = timed(tool, NODES[::step])
    return np.array(answer), seconds * step, peak()


def dense():
    rows, ours = [], None
    tools = {"bayeskrig": (bayeskrig, 1), "PyKrige": (pykrige, 1), "GSTools": (gstools, 10)}
    for name, (tool, step) in tools.items():
        answer, seconds, memory = apart(measure, tool, step)
        ours = answer if ours is None else ours
        rows.append({"Tool": name, "Seconds": f"{seconds:,.0f}", "Peak GB": f"{memory:.2f}"})
        if answer is not ours:
            rows[-1]["Largest difference"] = f"{np.abs(answer - ours[:, ::step]).max():.0e}"
    table("dense", rows)


if __name__ == "__main__":
    main(dense)
