"""The entry point of an install that was made before the models had a folder."""

from blackbox.models.analog import Analog

__all__ = ["Analog"]
