"""Time stepping for convection-diffusion on a grid, for a whole ensemble at once.

With G(τ) the sweeps along every axis, u(t + τ) = G(τ) u(t) + ∫ G(t + τ - s) S(s) ds. The field
is remapped once for each step, however finely the source must be integrated, which is what keeps
sharp features sharp.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from blackbox.contract import Array
from blackbox.forcing import Forcing
from blackbox.grid import Axis
from blackbox.sweep import sweep

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_PANEL = 3.0  # cells of travel, or cells² of spread, that one Gauss panel resolves
_TAIL = 4.5  # standard deviations of diffusion that count as its reach
_PANEL_REACH = int(_PANEL + _TAIL * _PANEL**0.5) + 2


class _Plan(NamedTuple):
    """How one member is stepped. It depends on no other member, so neither does the result."""

    steps: int
    halvings: int
    reach: tuple[int, ...]


@dataclass(frozen=True)
class Transport:
    """Axes and boundaries are in the order of a field's dimensions.

    A row of `values` holds the velocity along each axis, the diffusivity and the decay rate.
    """

    axes: Sequence[Axis]
    boundaries: Sequence[str]
    source: Forcing | None

    def advance(self, fields: Array, start: float, stop: float, values: Array) -> Array:
        result = fields.copy()
        if stop > start:
            panels = self._source_panels(start, stop)
            plans = [self._plan(row, stop - start, panels) for row in values]
            for plan in set(plans):
                group = [other == plan for other in plans]
                result[group] = self._run(fields[group], start, stop, values[group], plan)
        return result

    def _source_panels(self, start: float, stop: float) -> int:
        """How many Gauss panels resolve the source's variation in time."""
        if self.source is None or self.source.steady:
            return 1
        panels, previous = 1, None
        while True:
            where = (np.arange(panels)[:, None] + _NODES).ravel() / panels
            moments, size = np.zeros(()), 0.0
            for share, weight in zip(where, np.tile(_WEIGHTS, panels), strict=True):
                sample = self.source(start + share * (stop - start))
                moments = moments + np.multiply.outer([1, share], sample) * weight / panels
                size = max(size, np.abs(sample).max())
            settled = previous is not None and np.abs(moments - previous).max() <= 1e-4 * size
            if settled or panels >= 256:
                return panels
            panels, previous = 2 * panels, moments

    def _plan(self, row: Array, duration: float, panels: int) -> _Plan:
        spacing = np.array([axis.spacing for axis in self.axes])
        shift = np.abs(row[:-2]) * duration / spacing
        variance = 2 * row[-2] * duration / spacing**2
        needed = 1.0
        for axis, boundary, s, v in zip(self.axes, self.boundaries, shift, variance, strict=True):
            if boundary == "no-flux":
                # Splitting errs at a wall by the shift over the spread. Keep it within a cell,
                # or that ratio below a fiftieth.
                needed = max(needed, min(max(s, v), 2500 * s * s / max(v, 1e-200)))
            elif boundary != "periodic":  # one image for each wall must be enough
                room = (axis.size - 1) / 1.5
                needed = max(needed, s / room, v * (_TAIL / room) ** 2)
        steps = int(np.ceil(needed - 1e-9))
        shift, variance = shift / steps, variance / steps
        reach = shift + _TAIL * np.sqrt(variance) + 2
        reach = 3 * 2 ** np.ceil(np.log2(reach / 3))  # few distinct plans make large batches
        pieces = 1.0
        if self.source is not None:
            diffusing = variance.max() if self.source.steady else min(variance.max(), 24)
            change = max(shift.max(), diffusing, row[-1] * duration / steps)
            pieces = max(change / _PANEL, panels / steps, 1)
        return _Plan(steps, int(np.ceil(np.log2(pieces))), tuple(int(r) for r in reach))

    def _run(self, fields: Array, start: float, stop: float, values: Array, plan: _Plan) -> Array:
        duration = (stop - start) / plan.steps
        steady = self.source is None or self.source.steady
        cells = tuple(range(1, fields.ndim))
        moving = np.ones((len(fields),) + (1,) * len(cells), dtype=bool)
        added: Array | None = None
        distinct, which = np.unique(values, axis=0, return_inverse=True)
        for step in range(plan.steps):
            moved = self._propagate(fields, duration, values, plan)
            if self.source is not None:
                if added is None or not steady:
                    added = self._emitted(start + step * duration, duration, distinct, plan)[which]
                moved += added
            change = np.abs(moved - fields).max(axis=cells, keepdims=True)
            fields = np.where(moving, moved, fields)
            if steady:  # a step of any length ends once nothing changes any more
                size = np.abs(moved).max(axis=cells, keepdims=True)
                moving &= change > 1e-14 * size + 1e-290
                if not moving.any():
                    break
        return fields

    def _emitted(self, start: float, duration: float, values: Array, plan: _Plan) -> Array:
        """What the source adds over an interval: the first half carried on, plus the second."""
        assert self.source is not None
        if plan.halvings == 0:
            samples = np.repeat([self.source(start + s * duration) for s in _NODES], len(values), 0)
            ages = np.repeat((1 - _NODES) * duration, len(values))
            rows = np.tile(values, (len(_NODES), 1))
            nearby = plan._replace(reach=tuple(min(r, _PANEL_REACH) for r in plan.reach))
            moved = self._propagate(samples, ages, rows, nearby if self.source.steady else plan)
            parts = np.split(moved, len(_NODES))
            return np.asarray(sum(w * duration * p for w, p in zip(_WEIGHTS, parts, strict=True)))
        half, finer = duration / 2, plan._replace(halvings=plan.halvings - 1)
        first = self._emitted(start, half, values, finer)
        second = first if self.source.steady else self._emitted(start + half, half, values, finer)
        return np.asarray(self._propagate(first, half, values, plan) + second)

    def _propagate(
        self, fields: Array, duration: Array | float, values: Array, plan: _Plan
    ) -> Array:
        columns = (values.T * duration).reshape(-1, len(values), *[1] * len(self.axes))
        for i, (axis, boundary) in enumerate(zip(self.axes, self.boundaries, strict=True)):
            shift, spread = columns[i] / axis.spacing, columns[-2] / axis.spacing**2
            lines = sweep(fields.swapaxes(i + 1, -1), shift, spread, boundary, plan.reach[i])
            fields = lines.swapaxes(i + 1, -1)
        return np.asarray(fields * np.exp(-columns[-1]))
