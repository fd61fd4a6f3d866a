"""The built-in model: convection, diffusion, decay and a source, on a grid."""

from collections.abc import Sequence

import numpy as np

from blackbox.contract import Array, Parameters
from blackbox.domains.domain import Domain
from blackbox.domains.grid import Grid
from blackbox.errors import InputError
from blackbox.models.convection_settings import ConvectionSettings
from blackbox.models.transport import Transport

BOUNDARIES = ("zero", "no-flux", "periodic", "open")


class ConvectionDiffusion(ConvectionSettings):
    """`boundary` holds on every axis that the grid does not make periodic."""

    in_process = True

    def __init__(
        self,
        domain: Domain,
        *,
        boundary: str = "zero",
        source: object = 0,
        velocity: Sequence[object] | None = None,
    ) -> None:
        if not isinstance(domain, Grid):
            raise InputError("convection-diffusion needs a regular grid. On a mesh, use fenicsx.")
        super().__init__(domain, boundary, BOUNDARIES, source, velocity)
        axes = list(domain.axes.values())
        boundaries = ["periodic" if axis.periodic else boundary for axis in axes]
        self._transport = Transport(axes, boundaries, self.source, self.flow)
        self.fixed = np.zeros(domain.shape, dtype=bool)
        for dimension, kind in enumerate(reversed(boundaries)):
            if kind == "zero":
                np.moveaxis(self.fixed, dimension, 0)[[0, -1]] = True

    def __call__(self, field: Array, start: float, stop: float, parameters: Parameters) -> Array:
        return self.batch(np.asarray(field)[None], start, stop, [parameters])[0, ...]

    def batch(
        self, fields: Array, start: float, stop: float, parameters: Sequence[Parameters]
    ) -> Array:
        rows = self.rows(fields, start, stop, parameters)
        return self._transport.advance(np.where(self.fixed, 0.0, fields), start, stop, rows)
