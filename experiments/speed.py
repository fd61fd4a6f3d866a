"""Time and peak memory of `bayeskrig run` as a whole process, on the paper's experiment."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

COMMAND = [sys.executable, "-m", "bayeskrig"]
CASES = [
    ("adaptive", 30, 24, 5),
    ("faye", 10, 24, 5),
    ("faye", 10, 100, 1),
]  # method, members, grid size, repeats


def measure(*arguments: object) -> tuple[float, float]:
    """Seconds, and peak megabytes."""
    start = time.perf_counter()
    process = subprocess.Popen([*COMMAND, *map(str, arguments)], stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"bayeskrig {' '.join(map(str, arguments))} failed")
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


with tempfile.TemporaryDirectory() as folder:
    measure("init", folder)
    config = Path(folder, "config.toml")
    text = config.read_text().replace("threshold =", "# threshold =")
    print("method     members  grid       seconds   MB")
    for method, members, size, repeats in CASES:
        config.write_text(text.replace("size = 24", f"size = {size}"))
        flags = "--method", method, "--members", members, "--overwrite", "--no-report"
        seconds, memory = zip(
            *(measure("run", config, *flags) for _ in range(repeats)), strict=True
        )
        grid = f"{size} x {size}"
        print(
            f"{method:11}{members:<9}{grid:11}{statistics.median(seconds):<10.1f}{max(memory):.0f}"
        )
