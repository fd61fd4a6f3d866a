"""Figures 2 to 5 of Faye et al. (2015), and the table of errors, from a seed."""

import argparse
from pathlib import Path

from bayeskrig.twins import reproduce_paper

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("figures/paper"))
parser.add_argument("--seed", type=int, default=1)
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)
print(reproduce_paper(options.out, seed=options.seed))
