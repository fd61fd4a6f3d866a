"""Run every experiment, and write the benchmarks' pages with the new tables and figures."""

import argparse
import re
import shutil
import subprocess
import sys
from pathlib import Path

from harness import OUT, output

HERE = Path(__file__).parent
DOCS = HERE.parent / "docs"
TABLE = r"(<!-- table: (\S+) -->\n\n)(?:\|.*\n)+"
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


def write_pages():
    """Copy the pages to OUT/docs with each table that is in OUT. Name the tables that are not."""
    old = []

    def renewed(match):
        path = OUT / f"{match[2]}.md"
        if not path.exists():
            old.append(match[2])
            return match[0]
        return match[1] + path.read_text(encoding="utf-8")

    shutil.copytree(DOCS / "benchmarks", output("docs") / "benchmarks", dirs_exist_ok=True)
    for page in [DOCS / "benchmarks.md", *DOCS.glob("benchmarks/*.md")]:
        text = re.sub(TABLE, renewed, page.read_text(encoding="utf-8"))
        (OUT / "docs" / page.relative_to(DOCS)).write_text(text, encoding="utf-8")
    for figure in OUT.glob("*.png"):
        shutil.copy(figure, OUT / "docs" / "benchmarks")
    return old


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
    old = write_pages()
    print(f"wrote {OUT}/docs")
    if old:
        print(f"Not measured here: {', '.join(old)}")
    if options.publish:
        shutil.copytree(OUT / "docs", DOCS, dirs_exist_ok=True)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
