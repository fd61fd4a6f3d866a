"""Time and peak memory of the commands as whole processes, on the paper's experiment."""

import statistics
import tempfile
from pathlib import Path

from harness import command, main, table


def row(name, repeats, *arguments):
    seconds, memory = zip(*(command(*arguments) for _ in range(repeats)), strict=True)
    found = {"Seconds": f"{statistics.median(seconds):.2f}", "Peak MB": f"{1e3 * max(memory):.0f}"}
    return {"Command": name} | found


def speed():
    with tempfile.TemporaryDirectory() as folder:
        command("init", folder)
        small, large = Path(folder, "config.toml"), Path(folder, "large.toml")
        small.write_text(small.read_text().replace("threshold =", "# threshold ="))
        large.write_text(small.read_text().replace("size = 24", "size = 100"))
        run, faye = ("run", "--overwrite", "--no-report"), ("--method", "faye", "--members", 10)
        rows = [
            row("`--help`", 9, "--help"),
            row("`demo`", 3, "demo", "--out", folder),
            row("`run`, with its report", 3, *run[:2], small),
            row("`run`", 5, *run, small),
            row("`run --method faye --members 10`", 5, *run, small, *faye),
            row("The same on 100 × 100 nodes", 1, *run, large, *faye),
        ]
    table("speed", rows)


if __name__ == "__main__":
    main(speed)
