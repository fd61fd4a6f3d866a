"""The entry point of an install that was made before the models had a folder."""

from blackbox.models.heat import Heat

__all__ = ["Heat"]
