"""The entry point of an install that was made before the models had a folder."""

from blackbox.models.bmi import Bmi

__all__ = ["Bmi"]
