"""The one error for bad input. It is apart so that importing it costs nothing."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The data or the settings cannot be used. The message names the cause and the remedy."""


class ModelDoubt(UserWarning):
    """What a model's `verify` would have the user know, short of refusing the run."""


def nearest_hint(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else all of them."""
    names = sorted(known)
    close = difflib.get_close_matches(word, names, n=1)
    if close:
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(names)}." if names else "None is expected here."
