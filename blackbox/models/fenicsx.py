"""Convection-diffusion on DOLFINx, on a grid or a triangle mesh."""

import importlib.util
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from blackbox.contract import Array, Parameters
from blackbox.domains.domain import Domain
from blackbox.domains.grid import Grid
from blackbox.domains.mesh import Mesh
from blackbox.errors import InputError
from blackbox.models.convection_settings import Coefficients, ConvectionSettings

if TYPE_CHECKING:
    from blackbox.models.fenicsx_solver import Solver

BOUNDARIES = ("zero", "no-flux", "open")


class Fenicsx(ConvectionSettings):
    """The built-in model's equation, settings and parameters, by stabilised finite elements."""

    def __init__(
        self,
        domain: Domain,
        *,
        boundary: str = "zero",
        source: object = 0,
        velocity: Sequence[object] | None = None,
    ) -> None:
        if importlib.util.find_spec("dolfinx") is None:
            raise InputError(
                "the fenicsx model needs DOLFINx. On Linux x86-64 with Python 3.12 or later, run "
                'pip install ".[fenicsx]" in the bayeskrig folder. Elsewhere, run '
                "conda install -c conda-forge fenics-dolfinx."
            )
        plain = isinstance(domain, Grid) and not any(a.periodic for a in domain.axes.values())
        if domain.points.shape[1] != 2 or not (plain or isinstance(domain, Mesh)):
            raise InputError("fenicsx needs a triangle mesh, or a 2-D grid that is not periodic")
        super().__init__(domain, boundary, BOUNDARIES, source, velocity)
        self.domain, self.boundary = domain, boundary
        self.fixed = domain.boundary.reshape(domain.shape) & (boundary == "zero")
        self._solver: Solver | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_solver": None}  # each worker compiles the forms once for itself

    def __call__(self, field: Array, start: float, stop: float, parameters: Parameters) -> Array:
        given = Coefficients.of(self.rows(np.asarray(field)[None], start, stop, [parameters]))
        if self._solver is None:
            from blackbox.models.fenicsx_solver import Solver

            self._solver = Solver(self.domain, self.boundary, self.source, self.flow)
        values = np.where(self.fixed, 0.0, field).ravel()
        return self._solver.advance(values, start, stop, given).reshape(self.shape)
