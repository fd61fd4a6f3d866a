"""What can go wrong, sorted by who can mend it."""

import warnings


class InputError(ValueError):
    """The data or the settings cannot be used. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """The input was sound, but the work failed, usually inside the black box."""


class BayeskrigWarning(UserWarning):
    """Something was dropped, approximated or assumed, and the user should know."""


def warn(message: str) -> None:
    warnings.warn(message, BayeskrigWarning, stacklevel=2)
