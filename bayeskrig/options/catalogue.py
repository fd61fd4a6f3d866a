"""All the options together."""

from bayeskrig.options.declaration import Option, declared
from bayeskrig.options.execution import Execution
from bayeskrig.options.scoring import Scoring
from bayeskrig.options.source import Source
from bayeskrig.options.study import Options

OPTIONS = (*declared(Scoring), *declared(Options), *declared(Source), *declared(Execution))


def options_of(command: str) -> list[Option]:
    """Those that a command has flags for."""
    return [option for option in OPTIONS if command in option.commands]


def options_in(section: str) -> list[Option]:
    """Those that a section of the config has keys for."""
    return [option for option in OPTIONS if option.section == section]
