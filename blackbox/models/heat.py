"""Heat diffusion along a mesh or a surface."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from blackbox.contract import Array, Parameters
from blackbox.domains.domain import Domain
from blackbox.domains.mesh import Triangulation
from blackbox.errors import InputError
from blackbox.models.forcing import as_forcing, panels_for

_STEPS = 8
_GAMMA = 1 - np.sqrt(0.5)


class Heat:
    """∂u/∂t = diffusivity Δu - exchange (u - ambient) + source, with no flow across the boundary.

    Δ is the Laplace-Beltrami operator, by linear elements. `ambient` and `source` are numbers,
    expressions in x, y, z and t, or series of fields.
    """

    in_process = True
    parameter_names = ("diffusivity", "exchange")
    required = ("diffusivity",)

    def __init__(self, domain: Domain, *, ambient: object = 0.0, source: object = 0.0) -> None:
        if not isinstance(domain, Triangulation):
            raise InputError("heat needs a mesh or a surface. On a grid, use convection-diffusion.")
        self.bounds = dict.fromkeys(self.parameter_names, (0.0, None))
        self._mass, self._stiffness = domain.volumes, domain.stiffness
        self._forcings = (
            as_forcing("ambient", ambient, domain),
            as_forcing("source", source, domain),
        )

    def __call__(self, field: Array, start: float, stop: float, parameters: Parameters) -> Array:
        """Alexander's (1977) two implicit stages: of second order, and they damp stiff modes."""
        exchange, mass = parameters.get("exchange", 0.0), self._mass
        steps = _STEPS * panels_for(self._forcings, start, stop)
        dt = (stop - start) / steps
        matrix = sparse.diags_array(mass * (1 + _GAMMA * dt * exchange))
        matrix = matrix + _GAMMA * dt * parameters["diffusivity"] * self._stiffness
        solve = splu(
            sparse.csc_array(matrix), "MMD_AT_PLUS_A", options={"SymmetricMode": True}
        ).solve

        def stage(known: Array, time: float) -> Array:
            terms = zip((exchange, 1.0), self._forcings, strict=True)
            gain = sum(factor * forcing(time) for factor, forcing in terms if forcing is not None)
            return np.asarray(solve(mass * (known + _GAMMA * dt * gain)))

        for time in start + dt * np.arange(steps):
            middle = stage(field, time + _GAMMA * dt)
            field = stage(field + (1 / _GAMMA - 1) * (middle - field), min(time + dt, stop))
        return field
