import shlex
import subprocess
import sys
from pathlib import Path

from bayeskrig.cli.output import make_folder
from bayeskrig.cli.terminal import say
from bayeskrig.errors import InputError


def init(folder: Path, /) -> None:
    """Write a commented config.toml and simulated sample data to start from.

    Parameters
    ----------
    folder
        Where to put them. Nothing in it is replaced.
    """
    from importlib.resources import files

    from bayeskrig.twins.cases import make_twin

    config, table = folder / "config.toml", folder / "observations.csv"
    for path in (config, table):
        if path.exists():
            raise InputError(f"{path} already exists. Choose another folder.")
    make_folder(folder)
    make_twin("paper", seed=1).table.round(6).to_csv(table, index=False)
    config.write_bytes((files("bayeskrig.cli") / "config.toml").read_bytes())
    say(f"wrote {config}, {table}\nnext: bayeskrig run {_for_the_shell(config)}")


def _for_the_shell(path: Path) -> str:
    if sys.platform == "win32":  # where single quotes do not quote
        return subprocess.list2cmdline([str(path)])
    return shlex.quote(str(path))
