"""The `bayeskrig` command. Each subcommand imports the numerical code only when it runs."""

import sys
from collections.abc import Callable, Sequence

from cyclopts import App, CycloptsError, Parameter

from bayeskrig.cli.commands.assess import assess
from bayeskrig.cli.commands.check import check
from bayeskrig.cli.commands.compress import compress, sample
from bayeskrig.cli.commands.demo import demo
from bayeskrig.cli.commands.export import export
from bayeskrig.cli.commands.fill import fill
from bayeskrig.cli.commands.init import init
from bayeskrig.cli.commands.map import map_table
from bayeskrig.cli.commands.run import run
from bayeskrig.cli.commands.suggest import suggest
from bayeskrig.cli.commands.validate import validate
from bayeskrig.cli.startup import own_the_process
from bayeskrig.cli.terminal import reporting, say
from bayeskrig.errors import InputError, RunError

app = App(
    name="bayeskrig",
    help="Maps over time, with honest error bars, from a few sensors and an imperfect simulator."
    "\n\nAdd --debug to any command to see tracebacks.",
    default_parameter=Parameter(negative=()),
    help_format="plaintext",  # Markdown is slow to render for so many flags
)
COMMANDS: dict[str, Callable[..., None]] = {
    "demo": demo,
    "init": init,
    "run": run,
    "map": map_table,
    "assess": assess,
    "validate": validate,
    "suggest": suggest,
    "check": check,
    "export": export,
    "fill": fill,
    "compress": compress,
    "sample": sample,
}
for order, (name, function) in enumerate(COMMANDS.items()):
    app.command(function, name=name, sort_key=order)


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status 2 means bad input, and 1 a failed run."""
    if arguments is None:
        own_the_process()
    words = list(sys.argv[1:] if arguments is None else arguments)
    try:
        command, bound, _ = app.parse_args(
            [word for word in words if word != "--debug"], print_error=True, exit_on_error=False
        )
    except CycloptsError:
        return 2
    try:
        with reporting():
            command(*bound.args, **bound.kwargs)
    except KeyboardInterrupt:
        say("interrupted")
        return 130
    except Exception as error:
        bad_input = isinstance(error, InputError)
        if "--debug" in words:
            import traceback

            traceback.print_exception(error)
        elif bad_input or isinstance(error, RunError | OSError):
            say(f"error: {error}")
        elif isinstance(error, MemoryError):
            say(f"error: out of memory. {error}\nUse a coarser grid, or fewer times or members.")
        else:
            say(f"error: {type(error).__name__}: {error}\nRun again with --debug to see where.")
        return 2 if bad_input else 1
    return 0
