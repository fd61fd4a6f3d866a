"""The entry point of an install that was made before the models had a folder."""

from blackbox.models.fenicsx import Fenicsx

__all__ = ["Fenicsx"]
