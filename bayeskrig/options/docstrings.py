"""Docstrings that take the meaning of each option from its declaration."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any

from bayeskrig.options.declaration import declared
from bayeskrig.signatures import Documented, short_signature


def documented_by(*groups: type) -> Callable[[Documented], Documented]:
    """Complete the Args of a docstring with the help of each argument that is an option.

    With no groups, what is decorated is itself a dataclass of options.
    """

    def decorate(thing: Documented) -> Documented:
        owners: tuple[Any, ...] = groups or (thing,)
        options = [option for owner in owners for option in declared(owner)]
        entries = {option.name: _entry(option.name, option.help) for option in options}
        before, _, rest = inspect.cleandoc(thing.__doc__ or "").partition("\n\nArgs:\n")
        own, gap, after = rest.partition("\n\n")
        for entry in re.split(r"\n(?=    \w)", own):
            entries[entry.partition(":")[0].strip()] = entry
        listed = [entries[name] for name in inspect.signature(thing).parameters if name in entries]
        thing.__doc__ = before + "\n\nArgs:\n" + "\n".join(listed) + gap + after
        return short_signature(thing)

    return decorate


def _entry(name: str, meaning: str) -> str:
    return textwrap.fill(
        f"    {name}: {meaning}", width=96, subsequent_indent=" " * 8, break_on_hyphens=False
    )
