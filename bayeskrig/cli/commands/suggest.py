from pathlib import Path
from typing import Literal

from bayeskrig.cli.terminal import printable, progress_bar, say
from bayeskrig.io.files import require_replaceable


def suggest(
    folder: Path,
    /,
    *,
    count: int = 5,
    threshold: float | None = None,
    format: Literal["xlsx"] | None = None,
) -> None:
    """Say where to put the next sensors, and which existing ones add least.

    Parameters
    ----------
    folder
        The output folder of `run` or `map`. suggestions.csv is written there.
    count
        How many new sites.
    threshold
        Lower the area that is wrongly classed as above or below this, not the map's variance.
    format
        Also write suggestions.xlsx.
    """
    from bayeskrig.api.suggest import suggest as rank
    from bayeskrig.io.output.results import write_csv
    from bayeskrig.io.output.workbooks import write_workbook

    path = (folder if folder.is_dir() else folder.parent) / "suggestions.csv"
    if path.exists():
        require_replaceable(path)
    with progress_bar("suggest"):
        sites = rank(folder, count=count, threshold=threshold)
    write_csv(list(sites), sites.to_numpy(dtype=object).tolist(), path)
    if format:
        write_workbook({"suggestions": sites}, path.with_suffix(".xlsx"))
    aim = "the map's variance" if threshold is None else "the wrongly classified area"
    titles = {
        True: f"New sites, and the share of {aim} that each removes:\n",
        False: "\nSites that add least, and the share of the map's variance that each removes:\n",
    }
    style = {"float_format": "{:.8g}".format, "formatters": {"gain": "{:.2%}".format}}
    for new, title in titles.items():
        shown = sites[sites["new"] == new].drop(columns="new").head(count)
        print(title, printable(shown.to_string(index=False, **style)), sep="\n")
    say(f"wrote {path}")
