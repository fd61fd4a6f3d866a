from .api.assimilate import assimilate
from .api.blue import blue
from .api.cokrige import cokrige
from .api.compress import compress, covariance_tensor, factorise, sample
from .api.decompose import decompose
from .api.draws import to_arviz
from .api.fill import fill
from .api.fit import Fit
from .api.interpolate import interpolate
from .api.krige import krige
from .api.reexports import (
    Axis,
    Cells,
    Grid,
    Mesh,
    RandomField,
    Surface,
    Variable,
    WholeRun,
    create_model,
)
from .api.spline import spline
from .api.suggest import suggest
from .api.validate import validate
from .errors import BayeskrigWarning, InputError, RunError
from .io.grids.meshes import read_mesh
from .io.output.exports import save_as
from .io.output.results import open_result
from .kriging.covariances.autoregressive import Autoregressive
from .kriging.covariances.base import Sum
from .kriging.covariances.families import (
    Exponential,
    Gaussian,
    Matern,
    PoweredExponential,
    Spherical,
)
from .kriging.covariances.spacetime import Gneiting, Metric, ProductSum, Separable
from .kriging.priors import Discrete, Prior, ScaledInverseChiSquared
from .methods.simulator.parameters import Normal
from .options.execution import Execution
from .options.source import Source
from .report.maps import animate
from .report.plot import plot
from .site.api import assess
from .site.assessment import Assessment
from .sparse.spde.covariances import AdvectionDiffusion, Nonstationary

__version__: str

__all__ = [
    "AdvectionDiffusion",
    "Assessment",
    "Autoregressive",
    "Axis",
    "BayeskrigWarning",
    "Cells",
    "Discrete",
    "Execution",
    "Exponential",
    "Fit",
    "Gaussian",
    "Gneiting",
    "Grid",
    "InputError",
    "Matern",
    "Mesh",
    "Metric",
    "Nonstationary",
    "Normal",
    "PoweredExponential",
    "Prior",
    "ProductSum",
    "RandomField",
    "RunError",
    "ScaledInverseChiSquared",
    "Separable",
    "Source",
    "Spherical",
    "Sum",
    "Surface",
    "Variable",
    "WholeRun",
    "animate",
    "assess",
    "assimilate",
    "blue",
    "cokrige",
    "compress",
    "covariance_tensor",
    "create_model",
    "decompose",
    "factorise",
    "fill",
    "interpolate",
    "krige",
    "open_result",
    "plot",
    "read_mesh",
    "sample",
    "save_as",
    "spline",
    "suggest",
    "to_arviz",
    "validate",
]
