"""The entry point of an install that was made before the models had a folder."""

from blackbox.models.precomputed import Precomputed

__all__ = ["Precomputed"]
