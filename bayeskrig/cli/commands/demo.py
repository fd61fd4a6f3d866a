from pathlib import Path

from bayeskrig.cli.output import make_folder
from bayeskrig.cli.terminal import say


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

    print(reproduce(make_folder(out), seed), flush=True)
    say(f"wrote the figures and errors.csv to {out}")
