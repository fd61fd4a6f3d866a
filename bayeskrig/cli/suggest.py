from pathlib import Path

from bayeskrig.cli.terminal import printable, say


def suggest(folder: Path, /, *, count: int = 5, threshold: float | None = None) -> None:
    """Say where to put the next sensors, and which existing ones add least.

    Parameters
    ----------
    folder
        The output folder of `run` or `map`. suggestions.csv is written there.
    count
        How many new sites.
    threshold
        Lower the area that is wrongly classed as above or below this, not the map's variance.
    """
    from bayeskrig.api.suggest import suggest as rank
    from bayeskrig.io.results import write_csv

    new, old = rank(folder, count=count, threshold=threshold)
    new = new.reset_index()
    path = (folder if folder.is_dir() else folder.parent) / "suggestions.csv"
    write_csv(list(new), new.to_numpy(dtype=object).tolist(), path)
    aim = "the map's variance" if threshold is None else "the wrongly classified area"
    style = {"index": False, "float_format": "{:.8g}".format}
    print(f"New sites, and the share of {aim} that each removes:\n")
    print(new.to_string(formatters={"gain": "{:.1%}".format}, **style))
    print("\nSites that add least, and the rise in the map's variance without each:\n")
    print(printable(old.head(count).to_string(formatters={"loss": "{:.2%}".format}, **style)))
    say(f"wrote {path}")
