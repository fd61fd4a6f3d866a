"""The built-in model: ∂u/∂t + v·∇u = ν Δu - k u + S, on a grid."""

from collections.abc import Sequence

import numpy as np

from blackbox.contract import Array, Parameters, SettingError, nearest_hint
from blackbox.domain import Domain
from blackbox.forcing import as_forcing
from blackbox.grid import Grid
from blackbox.transport import Transport

BOUNDARIES = ("zero", "no-flux", "periodic", "open")


class ConvectionDiffusion:
    """Convection, diffusion, decay and a source.

    The parameters are `velocity_x`, `velocity_y`, `velocity_z` (one for each axis),
    `diffusivity` and `decay`; each is zero unless given. `source` is a number or an expression
    in x, y, z and t. `boundary` holds on every axis that the grid does not make periodic.
    """

    def __init__(self, domain: Domain, *, boundary: str = "zero", source: float | str = 0) -> None:
        if not isinstance(domain, Grid):
            raise SettingError("convection-diffusion needs a regular grid")
        if boundary not in BOUNDARIES:
            hint = nearest_hint(str(boundary), BOUNDARIES)
            raise SettingError(f"unknown boundary {boundary!r}. {hint}")
        axes = list(reversed(domain.axes.values()))
        self._velocities = [f"velocity_{name}" for name in reversed(domain.axes)]
        boundaries = ["periodic" if axis.periodic else boundary for axis in axes]
        self._transport = Transport(axes, boundaries, as_forcing("source", source, domain))
        self.parameter_names = (*self._velocities, "diffusivity", "decay")
        self.bounds = {"diffusivity": (0.0, np.inf), "decay": (0.0, np.inf)}
        self.fixed = np.zeros(domain.shape, dtype=bool)
        for dimension, kind in enumerate(boundaries):
            if kind == "zero":
                np.moveaxis(self.fixed, dimension, 0)[[0, -1]] = True

    def __call__(self, field: Array, start: float, stop: float, parameters: Parameters) -> Array:
        return self.batch(np.asarray(field)[None], start, stop, [parameters])[0, ...]

    def batch(
        self, fields: Array, start: float, stop: float, parameters: Sequence[Parameters]
    ) -> Array:
        if np.shape(fields) != (len(parameters), *self.fixed.shape):
            raise ValueError(f"a field must have shape {self.fixed.shape}, not {fields.shape[1:]}")
        if stop < start:
            raise ValueError(f"cannot run backwards, from {start} to {stop}")
        for name in {name for member in parameters for name in member} - {*self.parameter_names}:
            hint = nearest_hint(name, self.parameter_names)
            raise SettingError(f"unknown parameter {name!r}. {hint}")
        values = np.array([[p.get(name, 0.0) for name in self.parameter_names] for p in parameters])
        if not np.isfinite(values).all() or (values[:, -2:] < 0).any():
            raise ValueError("parameters must be finite, and diffusivity and decay not negative")
        return self._transport.advance(np.where(self.fixed, 0.0, fields), start, stop, values)
