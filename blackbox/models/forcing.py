"""A quantity that drives a model, such as a source, as a function of time on the nodes."""

from __future__ import annotations  # so that `help` shows the types as they are written

from collections.abc import Iterable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from blackbox.contract import Array
from blackbox.domains.domain import Domain
from blackbox.errors import InputError
from blackbox.models.expression import Expression

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
GAUSS_NODES, GAUSS_WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


class Forcing(Protocol):
    steady: bool

    def __call__(self, time: float) -> Array:
        """The values on the nodes, in the domain's shape."""


class Formula:
    """A forcing given as an expression in the coordinates and t."""

    def __init__(self, name: str, text: str, domain: Domain) -> None:
        self._name, self._shape = name, domain.shape
        columns = zip("xyz", domain.points.T, strict=False)
        coordinates = {axis: column.reshape(domain.shape) for axis, column in columns}
        self._expression = Expression(text, [*coordinates, "t"], fixed=coordinates)
        self.steady = "t" not in self._expression.variables
        if self.steady:
            self(0.0)

    def __call__(self, time: float) -> Array:
        values = self._expression({"t": time})
        if not np.isfinite(values).all():
            when = "" if self.steady else f" at t = {time:g}"
            raise InputError(
                f"{self._name} = {self._expression.text!r} is not finite at every node{when}"
            )
        return values if values.shape == self._shape else np.broadcast_to(values, self._shape)


class Series:
    """Fields that change in time, such as a wind. Call it with a time to get the field then.

    Args:
        times: Model times that increase. Between them the fields are linear.
        fields: An array (times, *the domain's shape). A single field holds at every time.
    """

    def __init__(self, times: ArrayLike, fields: ArrayLike) -> None:
        if np.asarray(times).dtype.kind not in "fiu":
            raise InputError("a series takes the model's times, as numbers. See time_origin.")
        self.times, self.fields = np.array(times, float), np.array(fields, float)
        if self.times.shape != self.fields.shape[:1] or not (np.diff(self.times) > 0).all():
            raise InputError("a series needs increasing times, and one field for each")
        if not np.isfinite(self.fields).all():
            raise InputError("a series must be finite")
        self.steady = len(self.times) == 1

    def __call__(self, time: float) -> Array:
        if self.steady:
            return self.fields[0, ...]
        first, last = self.times[[0, -1]]
        if abs(time - np.clip(time, first, last)) > 1e-9 * (last - first):
            raise InputError(f"a series covers t = {first:g} to {last:g}, and not {time:g}")
        position = np.interp(time, self.times, np.arange(len(self.times)))
        i = min(int(position), len(self.times) - 2)
        return np.asarray(self.fields[i] + (position - i) * (self.fields[i + 1] - self.fields[i]))


def panels_for(forcings: Iterable[Forcing | None], start: float, stop: float) -> int:
    """How many four-point Gauss panels resolve their variation over an interval."""
    varying = [forcing for forcing in forcings if forcing is not None and not forcing.steady]

    def moments(panels: int) -> tuple[Array, float]:
        total, size = np.zeros(()), 0.0
        for panel in range(panels):
            where = (panel + GAUSS_NODES) / panels
            times = start + where * (stop - start)
            samples = np.array([[forcing(time) for forcing in varying] for time in times])
            samples = samples.reshape(len(times), -1)
            total = total + np.array([GAUSS_WEIGHTS, GAUSS_WEIGHTS * where]) / panels @ samples
            size = max(size, np.abs(samples).max())
        return total, size

    if not varying:
        return 1
    panels, coarse = 1, moments(1)[0]
    while panels < 128:
        fine, size = moments(2 * panels)
        if np.abs(fine - coarse).max() <= 1e-5 * size:
            break
        panels, coarse = 2 * panels, fine
    return panels


def as_forcing(name: str, setting: object, domain: Domain) -> Forcing | None:
    """The forcing that a setting describes, or None for a plain zero."""
    if isinstance(setting, Series):
        if setting.fields.shape[1:] != domain.shape:
            raise InputError(f"the fields of {name} must have shape {domain.shape}")
        return setting
    if isinstance(setting, str):
        return Formula(name, setting, domain)
    if isinstance(setting, int | float) and not isinstance(setting, bool) and np.isfinite(setting):
        return Formula(name, repr(float(setting)), domain) if setting else None
    raise InputError(
        f"{name} must be a finite number, an expression or {{ path, variable }}, not {setting!r}"
    )
