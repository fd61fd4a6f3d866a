from pathlib import Path

from bayeskrig.cli.output import make_folder
from bayeskrig.cli.terminal import progress_bar, say


def demo(*, out: Path = Path("bayeskrig-demo"), seed: int = 1) -> None:
    """Run the experiment of Faye et al. (2015) on simulated data, and draw its figures.

    Parameters
    ----------
    out
        The folder for the figures and the table of errors.
    seed
        Chooses the sensors, their noise and every random draw.
    """
    from bayeskrig.twins.paper import reproduce

    with progress_bar("demo"):
        errors = reproduce(make_folder(out), seed)
    print(errors, flush=True)
    say(f"wrote the figures and errors.csv to {out}")
