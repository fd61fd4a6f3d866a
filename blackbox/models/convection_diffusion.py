"""The built-in model: convection, diffusion, decay and a source, on a grid."""

from collections.abc import Sequence

import numpy as np

from blackbox.contract import Array, Parameters
from blackbox.domains.domain import Domain
from blackbox.domains.grid import Grid
from blackbox.errors import InputError
from blackbox.models.convection_settings import ConvectionSettings
from blackbox.models.stepping.transport import Transport
from blackbox.models.stepping.uneven import advance_uneven

BOUNDARIES = ("zero", "no-flux", "periodic", "open")


class ConvectionDiffusion(ConvectionSettings):
    """`boundary` holds on every axis that the grid does not make periodic.

    Any parameter may be a field. One more, `source`, is a field that adds to the setting's.
    """

    in_process = True
    field_names = ("source",)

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
        if any("source" in own or any(map(np.ndim, own.values())) for own in parameters):
            members = zip(fields, parameters, strict=True)
            return np.array([self._uneven(field, start, stop, own) for field, own in members])
        rows = self.rows(fields, start, stop, parameters)
        return self._transport.advance(np.where(self.fixed, 0.0, fields), start, stop, rows)

    def _uneven(self, field: Array, start: float, stop: float, parameters: Parameters) -> Array:
        for name, values in parameters.items():
            if np.shape(values) not in ((), self.shape):
                raise InputError(f"{name} must be a number, or a field of shape {self.shape}")
        # The least values pass the same checks as numbers do.
        least = {name: np.min(own) for name, own in parameters.items() if name != "source"}
        self.rows(field[None], start, stop, [least])
        field = np.where(self.fixed, 0.0, field)
        given = self._defaults | {"source": 0.0, **parameters}
        return advance_uneven(self._transport, self.fixed, field, start, stop, given)
