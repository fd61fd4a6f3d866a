"""What the experiments share: their command line, their measurements and their output."""

import argparse
import multiprocessing
import os
import resource
import subprocess
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

OUT = Path("figures")
SEEDS = (11, 12, 13)
_GB = 1e9 if sys.platform == "darwin" else 1e6  # of ru_maxrss


def main(*parts, data=False):
    """Run the parts that the command line names, or all. With `data`, each is given a folder."""
    known = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    if data:
        parser.add_argument("folder", type=Path, help="laid out as docs/benchmarks/data.md says")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(known)}")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(known):
        parser.error(f"there is no part {unknown.pop()!r}. Choose from {', '.join(known)}.")
    warnings.filterwarnings("ignore", module="bayeskrig")  # such as outliers in simulated data
    for name in options.parts or known:
        known[name](*[options.folder] if data else [])


def table(name, rows):
    """Print a Markdown table, from a dict for each row, and keep it as figures/NAME.md."""
    rows = list(rows)
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = [columns, ["---"] * len(columns), *([row.get(c, "") for c in columns] for row in rows)]
    text = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
    output(f"{name}.md").write_text(text, encoding="utf-8")
    print(text, flush=True)


def output(name):
    OUT.mkdir(exist_ok=True)
    return OUT / name


def data_file(folder, name):
    """NAME.csv, or that gzipped."""
    found = sorted(folder.glob(f"{name}.csv*"))
    if not found:
        sys.exit(
            f"{folder / name}.csv is missing. docs/benchmarks/data.md says where it comes from."
        )
    return found[0]


def rmse(errors):
    return float(np.sqrt(np.mean(np.square(np.asarray(errors)))))


def scores(found, truth):
    """The RMSE of a `mean`, and the share of the truth that lies between `q05` and `q95`."""
    mean, low, high = (np.asarray(found[name]) for name in ("mean", "q05", "q95"))
    truth = np.asarray(truth)
    return rmse(mean - truth), float(np.mean((low <= truth) & (truth <= high)))


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def peak():
    """This process's greatest memory so far, in GB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / _GB


def apart(function, *arguments):
    """Call it in a new process, so that its time and its peak memory are its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


class Spent(NamedTuple):
    """The CPU seconds include those of any children that the process waited for."""

    seconds: float
    cpu: float
    memory: float


def process(*words, **options):
    start = time.perf_counter()
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    child = subprocess.Popen(list(map(str, words)), **pipes, **options)
    with child.stderr:
        said = child.stderr.read()
    _, child.returncode, usage = os.wait4(child.pid, 0)
    if child.returncode:
        sys.exit(said)
    return Spent(
        time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / _GB
    )


def command(*arguments):
    """The seconds and the peak GB of `bayeskrig`, as a whole process."""
    spent = process(sys.executable, "-m", "bayeskrig", *arguments)
    return spent.seconds, spent.memory


@contextmanager
def cluster():
    """The address of a Dask scheduler with two workers, on this machine."""
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as local:
        yield local.scheduler_address
