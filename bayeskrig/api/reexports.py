"""The names from `blackbox` that every user needs."""

from blackbox import Axis, Cells, Grid, Mesh, RandomField, Surface, Variable, WholeRun, create_model

__all__ = [
    "Axis",
    "Cells",
    "Grid",
    "Mesh",
    "RandomField",
    "Surface",
    "Variable",
    "WholeRun",
    "create_model",
]
