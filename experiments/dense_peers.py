"""Ordinary kriging of 2,000 sites onto 250,000 nodes, with variances, beside PyKrige and GSTools.

Needs `pip install pykrige gstools`. Each tool runs in a process of its own, on all cores, with the
same fixed exponential covariance. A peer's time is scaled up from a tenth of the nodes if
`--quick` is given. PyKrige gets the nodes in pieces, since all at once would take 16 GB.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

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
    start = time.perf_counter()
    answer = np.array(tool(NODES[::step]))
    seconds = (time.perf_counter() - start) * step
    return answer, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


if __name__ == "__main__":
    print("tool        seconds  peak MB  largest difference")
    ours = None
    for tool in (bayeskrig, pykrige, gstools):
        step = 10 if "--quick" in sys.argv and tool is not bayeskrig else 1
        with ProcessPoolExecutor(1) as pool:
            answer, seconds, memory = pool.submit(measure, tool, step).result()
        ours = answer if ours is None else ours
        difference = np.abs(answer - ours[:, ::step]).max()
        print(f"{tool.__name__:12}{seconds:<9.1f}{memory:<9.0f}{difference:.0e}", flush=True)
