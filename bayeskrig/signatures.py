"""Signatures that `help` prints on lines of a usual length."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

Documented = TypeVar("Documented", bound=Callable[..., Any])
_WIDTH = 88


class _Wrapped(inspect.Signature):
    """A signature that prints on several lines, and without its types.

    Python spells out each alias in a type, and one `ArrayLike` alone takes 400 characters.
    """

    def __str__(self) -> str:
        bare = [own.replace(annotation=own.empty) for own in self.parameters.values()]
        return textwrap.fill(str(inspect.Signature(bare)), _WIDTH, subsequent_indent=" " * 8)

    def format(self, **_: Any) -> str:  # which `help` calls from Python 3.13 on
        return str(self)


def short_signature(thing: Documented) -> Documented:
    """Have `help` print the arguments of a function or a class on lines of a usual length."""
    function: Any = thing.__init__ if inspect.isclass(thing) else thing
    whole = inspect.signature(function)
    function.__signature__ = _Wrapped(
        list(whole.parameters.values()), return_annotation=whole.return_annotation
    )
    return thing
