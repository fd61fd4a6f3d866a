from .contract import Model
from .domain import Domain
from .errors import InputError
from .forcing import Series
from .grid import Axis, Grid
from .mesh import Mesh
from .registry import create_model
from .surface import Surface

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
