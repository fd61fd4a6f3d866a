"""A quantity that drives a model, such as a source, as a function of time on the nodes."""

from typing import Protocol

import numpy as np

from blackbox.contract import Array, SettingError
from blackbox.domain import Domain
from blackbox.expression import Expression


class Forcing(Protocol):
    steady: bool

    def __call__(self, time: float) -> Array:
        """The values on the nodes, in the domain's shape."""


class Formula:
    """A forcing given as an expression in the coordinates and t."""

    def __init__(self, name: str, text: str, domain: Domain) -> None:
        self._name, self._shape = name, domain.shape
        columns = zip("xyz", domain.points.T, strict=False)
        self._coordinates = {axis: column.reshape(domain.shape) for axis, column in columns}
        self._expression = Expression(text, [*self._coordinates, "t"])
        self.steady = "t" not in self._expression.variables
        if self.steady:
            self(0.0)

    def __call__(self, time: float) -> Array:
        values = self._expression({**self._coordinates, "t": time})
        if not np.isfinite(values).all():
            when = "" if self.steady else f" at t = {time:g}"
            raise SettingError(
                f"{self._name} = {self._expression.text!r} is not finite at every node{when}"
            )
        return np.broadcast_to(values, self._shape)


def as_forcing(name: str, setting: object, domain: Domain) -> Forcing | None:
    """The forcing that a setting describes, or None for a plain zero."""
    if isinstance(setting, str):
        return Formula(name, setting, domain)
    if isinstance(setting, int | float) and not isinstance(setting, bool) and np.isfinite(setting):
        return Formula(name, repr(float(setting)), domain) if setting else None
    raise SettingError(f"{name} must be a finite number or an expression, not {setting!r}")
