"""Settings that the command makes for its own process. The library makes none of them."""

import atexit
import gc
import io
import sys


def own_the_process() -> None:
    gc.set_threshold(100_000)  # or the collector keeps scanning what is being imported
    atexit.register(gc.freeze)  # and scans it all once more on the way out
    if isinstance(sys.stdout, io.TextIOWrapper):
        # On Windows, output that goes to a file has a code page that lacks most letters.
        sys.stdout.reconfigure(errors="backslashreplace")
