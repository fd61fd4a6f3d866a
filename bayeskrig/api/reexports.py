"""The names from `blackbox` that every user needs."""

from blackbox import Axis, Grid, Mesh, Surface, create_model

__all__ = ["Axis", "Grid", "Mesh", "Surface", "create_model"]
