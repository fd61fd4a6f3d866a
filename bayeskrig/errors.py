"""What can go wrong, sorted by who can mend it."""

import warnings

from blackbox.errors import InputError

__all__ = ["BayeskrigWarning", "InputError", "RunError", "TooFewError", "warn"]


class TooFewError(InputError):
    """A fit needs more readings than these. A run over many times finds a way round it."""


class RunError(RuntimeError):
    """The input was sound, but the work failed, usually inside the black box."""


class BayeskrigWarning(UserWarning):
    """Something was dropped, approximated or assumed, and the user should know."""


def warn(message: str) -> None:
    warnings.warn(message, BayeskrigWarning, stacklevel=2)
