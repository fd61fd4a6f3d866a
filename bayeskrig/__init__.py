"""Maps over time, with honest error bars, from a few sensors and an imperfect simulator."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayeskrig.api.assimilate import assimilate
    from bayeskrig.api.blue import blue
    from bayeskrig.api.cokrige import Cokriged, cokrige
    from bayeskrig.api.compress import compress, covariance_tensor, factorise, sample
    from bayeskrig.api.decompose import Decomposed, decompose
    from bayeskrig.api.fill import fill
    from bayeskrig.api.interpolate import interpolate
    from bayeskrig.api.krige import krige
    from bayeskrig.api.kriged import Kriged
    from bayeskrig.api.spline import Splined, spline
    from bayeskrig.api.suggest import suggest
    from bayeskrig.api.validate import validate
    from bayeskrig.errors import BayeskrigWarning, InputError, RunError
    from bayeskrig.filter.parameters import Normal
    from bayeskrig.filter.runner import Execution
    from bayeskrig.io.meshes import read_mesh
    from bayeskrig.io.results import open_result
    from bayeskrig.io.tables import Source
    from bayeskrig.kriging.autoregressive import Autoregressive
    from bayeskrig.kriging.composite import Sum
    from bayeskrig.kriging.covariance import (
        Exponential,
        Gaussian,
        Matern,
        PoweredExponential,
        Spherical,
    )
    from bayeskrig.kriging.priors import (
        Discrete,
        Gamma,
        InverseGamma,
        Prior,
        ScaledInverseChiSquared,
    )
    from bayeskrig.kriging.spacetime import Gneiting, Metric, ProductSum, Separable
    from bayeskrig.report.maps import animate
    from bayeskrig.report.plot import plot
    from bayeskrig.sparse.spde.covariances import AdvectionDiffusion, Nonstationary
    from blackbox import Axis, Grid, Mesh, Precomputed, Surface, create_model

__all__ = [
    "AdvectionDiffusion",
    "Autoregressive",
    "Axis",
    "BayeskrigWarning",
    "Cokriged",
    "Decomposed",
    "Discrete",
    "Execution",
    "Exponential",
    "Gamma",
    "Gaussian",
    "Gneiting",
    "Grid",
    "InputError",
    "InverseGamma",
    "Kriged",
    "Matern",
    "Mesh",
    "Metric",
    "Nonstationary",
    "Normal",
    "PoweredExponential",
    "Precomputed",
    "Prior",
    "ProductSum",
    "RunError",
    "ScaledInverseChiSquared",
    "Separable",
    "Source",
    "Spherical",
    "Splined",
    "Sum",
    "Surface",
    "animate",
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
    "spline",
    "suggest",
    "validate",
]

# Names are imported on first use, so that `bayeskrig --help` need not wait for SciPy.
_HOMES = {
    "bayeskrig.api.assimilate": "assimilate",
    "bayeskrig.api.blue": "blue",
    "bayeskrig.api.cokrige": "Cokriged cokrige",
    "bayeskrig.api.compress": "compress covariance_tensor factorise sample",
    "bayeskrig.api.decompose": "Decomposed decompose",
    "bayeskrig.api.fill": "fill",
    "bayeskrig.api.interpolate": "interpolate",
    "bayeskrig.api.krige": "krige",
    "bayeskrig.api.kriged": "Kriged",
    "bayeskrig.api.spline": "Splined spline",
    "bayeskrig.api.suggest": "suggest",
    "bayeskrig.api.validate": "validate",
    "bayeskrig.errors": "BayeskrigWarning InputError RunError",
    "bayeskrig.filter.parameters": "Normal",
    "bayeskrig.filter.runner": "Execution",
    "bayeskrig.io.meshes": "read_mesh",
    "bayeskrig.io.results": "open_result",
    "bayeskrig.io.tables": "Source",
    "bayeskrig.kriging.composite": "Sum",
    "bayeskrig.kriging.covariance": "Exponential Gaussian Matern PoweredExponential Spherical",
    "bayeskrig.kriging.priors": "Discrete Gamma InverseGamma Prior ScaledInverseChiSquared",
    "bayeskrig.kriging.autoregressive": "Autoregressive",
    "bayeskrig.kriging.spacetime": "Gneiting Metric ProductSum Separable",
    "bayeskrig.report.maps": "animate",
    "bayeskrig.report.plot": "plot",
    "bayeskrig.sparse.spde.covariances": "AdvectionDiffusion Nonstationary",
    "blackbox": "Axis Grid Mesh Precomputed Surface create_model",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("bayeskrig")
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'bayeskrig' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
