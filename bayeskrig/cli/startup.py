"""Savings that only a process of our own may make. Together they are a quarter of a short run."""

import atexit
import gc
import sys

_own_process = False


def own_the_process() -> None:
    global _own_process
    _own_process = True
    gc.set_threshold(100_000)  # or the collector keeps scanning what is being imported
    atexit.register(gc.freeze)  # and scans it all once more on the way out


def do_without_dask() -> None:
    """xarray imports Dask wherever it is installed, only to see that no array is Dask's.

    This is for commands that run none of the user's code, which might need it.
    """
    if _own_process and "xarray" not in sys.modules:
        sys.modules.update(dict.fromkeys(["dask", "distributed"]))  # type: ignore[arg-type]
