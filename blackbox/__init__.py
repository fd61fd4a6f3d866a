"""All that a plugin author needs: the model contract, the domains and the registry."""

from blackbox.contract import Model, SettingError
from blackbox.domain import Domain
from blackbox.forcing import Series
from blackbox.grid import Axis, Grid
from blackbox.mesh import Mesh
from blackbox.precomputed import Precomputed
from blackbox.registry import create_model
from blackbox.surface import Surface

__all__ = [
    "Axis",
    "Domain",
    "Grid",
    "Mesh",
    "Model",
    "Precomputed",
    "Series",
    "SettingError",
    "Surface",
    "create_model",
]
