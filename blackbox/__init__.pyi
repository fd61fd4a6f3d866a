from .contract import Model
from .domains.domain import Domain
from .domains.grid import Axis, Grid
from .domains.mesh import Mesh
from .domains.surface import Surface
from .errors import InputError
from .models.forcing import Series
from .registry import create_model

__all__ = [
    "Axis",
    "Domain",
    "Grid",
    "InputError",
    "Mesh",
    "Model",
    "Series",
    "Surface",
    "create_model",
]
