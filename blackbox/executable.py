"""The entry point of an install that was made before the models had a folder."""

from blackbox.models.executable import Executable

__all__ = ["Executable"]
