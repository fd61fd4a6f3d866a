"""The one error for bad input. It is apart so that importing it costs nothing."""


class InputError(ValueError):
    """The data or the settings cannot be used. The message names the cause and the remedy."""
