"""What the two convection-diffusion models have in common: their settings and parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from blackbox.contract import Array, Parameters
from blackbox.domains.domain import Domain
from blackbox.errors import InputError, nearest_hint
from blackbox.models.forcing import Forcing, as_forcing


class Coefficients(NamedTuple):
    """One row for each member. `velocity` is (K, dimensions), as x, y, z; the rest are (K,)."""

    velocity: Array
    diffusivity: Array
    decay: Array
    velocity_scale: Array
    source_scale: Array

    @classmethod
    def of(cls, rows: Array) -> "Coefficients":
        return cls(rows[:, :-4], *rows[:, -4:].T)


class ConvectionSettings:
    """∂u/∂t + v·∇u = ∇·(D∇u) - k u + S.

    v is (velocity_x, velocity_y, …) + velocity_scale × the setting `velocity`, and S is
    source_scale × the setting `source`. The scales are 1 unless given, and the other parameters,
    `diffusivity` and `decay` among them, 0. `source`, and each component of `velocity`, is a
    number, an expression in x, y, z and t, or a `Series`.
    """

    def __init__(
        self,
        domain: Domain,
        boundary: str,
        boundaries: Sequence[str],
        source: object,
        velocity: Sequence[object] | None,
    ) -> None:
        if boundary not in boundaries:
            raise InputError(
                f"unknown boundary {boundary!r}. {nearest_hint(str(boundary), boundaries)}"
            )
        axes = "xyz"[: domain.points.shape[1]]
        if velocity is not None and (
            not isinstance(velocity, list | tuple) or len(velocity) != len(axes)
        ):
            raise InputError(
                f"velocity must be a list with one entry for each of {', '.join(axes)}"
            )
        self.shape, self.source = domain.shape, as_forcing("source", source, domain)
        self.flow: list[Forcing | None] = [
            as_forcing("velocity", v, domain) for v in velocity or ()
        ]
        self._defaults = {f"velocity_{axis}": 0.0 for axis in axes}
        self._defaults |= {"diffusivity": 0, "decay": 0, "velocity_scale": 1, "source_scale": 1}
        self.parameter_names = tuple(self._defaults)
        self.bounds = {"diffusivity": (0.0, np.inf), "decay": (0.0, np.inf)}

    def rows(
        self, fields: Array, start: float, stop: float, parameters: Sequence[Parameters]
    ) -> Array:
        """The checked parameters of a batch, in the order that `Coefficients.of` reads."""
        if np.shape(fields) != (len(parameters), *self.shape):
            raise ValueError(f"a field must have shape {self.shape}, not {np.shape(fields)[1:]}")
        if stop < start:
            raise ValueError(f"cannot run backwards, from {start} to {stop}")
        for name in {name for member in parameters for name in member} - set(self._defaults):
            raise InputError(f"unknown parameter {name!r}. {nearest_hint(name, self._defaults)}")
        for name in {name for member in parameters for name, own in member.items() if np.ndim(own)}:
            raise InputError(f"this model takes one number for {name}, and no field")
        rows = np.array([list((self._defaults | dict(p)).values()) for p in parameters], float)
        if not np.isfinite(rows).all() or (rows[:, -4:-2] < 0).any():
            raise ValueError("parameters must be finite, and diffusivity and decay not negative")
        return rows
