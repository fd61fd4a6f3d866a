"""Run every experiment, and write the benchmarks page with the new tables and figures."""

import argparse
import re
import shutil
import subprocess
import sys
from pathlib import Path

from harness import OUT, output

HERE = Path(__file__).parent
DOCS = HERE.parent / "docs"
SIMULATED = "paper twins hard_cases real_state whole_runs lorenz96 models decisions speed"
SIMULATED = [
    *SIMULATED.split(),
    "dense_peers",
    "scale",
    "grid_solvers",
    "sea_temperature",
    "surfaces",
    "generators",
    "assessment",
    "growth",
]
OUTSIDE = ["real_data", "spacetime", "heaton", "automatic", "everyday"]


def page():
    """docs/benchmarks.md with each table that is in OUT, and the names of those that are not."""
    old = []

    def renewed(match):
        path = OUT / f"{match[2]}.md"
        old.extend([] if path.exists() else [match[2]])
        return match[1] + path.read_text(encoding="utf-8") if path.exists() else match[0]

    text = (DOCS / "benchmarks.md").read_text(encoding="utf-8")
    return re.sub(r"(<!-- table: (\S+) -->\n\n)(?:\|.*\n)+", renewed, text), old


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of outside data, if you have it")
    parser.add_argument("--only", nargs="*", choices=SIMULATED + OUTSIDE, help="these scripts")
    parser.add_argument("--publish", action="store_true", help="also update docs/")
    options = parser.parse_args()
    if set(options.only or ()) & set(OUTSIDE) and not options.data:
        parser.error(f"{', '.join(OUTSIDE)} need --data")
    failed, every = [], SIMULATED + OUTSIDE * bool(options.data)
    for name in every if options.only is None else options.only:
        print(f"{name}.py\n", flush=True)
        words = [sys.executable, HERE / f"{name}.py", *[options.data] * (name in OUTSIDE)]
        failed += [name] * bool(subprocess.run(words).returncode)
    text, old = page()
    output("benchmarks.md").write_text(text, encoding="utf-8")
    print(f"wrote {OUT}/benchmarks.md" + f". Not measured here: {', '.join(old)}" * bool(old))
    if options.publish:
        for path in [OUT / "benchmarks.md", *OUT.glob("*.png")]:
            shutil.copy(path, DOCS)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
