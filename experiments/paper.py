"""Figures 2 to 5 of Faye et al. (2015), as `bayeskrig demo` draws them, and its errors."""

import shutil

import pandas as pd
from harness import command, main, output, table


def paper():
    folder = output("paper")
    command("demo", "--out", folder)
    shutil.copy(folder / "both-filters.png", output("both-filters.png"))
    errors = pd.read_csv(folder / "errors.csv", index_col="time").map("{:.3f}".format)
    table("paper", ({"Time": name, **own} for name, own in errors.items()))


if __name__ == "__main__":
    main(paper)
