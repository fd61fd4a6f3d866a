from .contract import Model
from .domains.cells import Cells
from .domains.domain import Domain
from .domains.grid import Axis, Grid
from .domains.mesh import Mesh
from .domains.surface import Surface
from .errors import InputError
from .models.forcing import Series
from .models.whole_run import WholeRun
from .registry import create_model
from .variables import RandomField, Variable

__all__ = [
    "Axis",
    "Cells",
    "Domain",
    "Grid",
    "InputError",
    "Mesh",
    "Model",
    "RandomField",
    "Series",
    "Surface",
    "Variable",
    "WholeRun",
    "create_model",
]
