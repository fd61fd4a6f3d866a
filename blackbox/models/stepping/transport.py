"""Time stepping for convection-diffusion on a grid, for a whole ensemble at once.

With G(τ) the sweeps along every axis, u(t + τ) = G(τ) u(t) + ∫ G(t + τ - s) S(s) ds. The field
is remapped once for each step, however finely the source must be integrated, which is what keeps
sharp features sharp.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from blackbox.contract import Array
from blackbox.domains.grid import Axis
from blackbox.models.convection_settings import Coefficients
from blackbox.models.forcing import GAUSS_NODES, GAUSS_WEIGHTS, Forcing, panels_for
from blackbox.models.stepping.sweep import sweep

_PANEL = 3.0  # cells of travel, or cells² of spread, that one Gauss panel resolves
_TAIL = 4.5  # standard deviations of diffusion that count as its reach
_PANEL_REACH = int(_PANEL + _TAIL * _PANEL**0.5) + 2
_STRAIN = 0.2  # the most that a varying flow may shear or turn the field in one step

Flow = Sequence[Array]  # a field for each axis, or nothing if the velocity is uniform


class _Plan(NamedTuple):
    """How one member is stepped. It depends on no other member, so neither does the result."""

    steps: int
    halvings: int
    reach: tuple[int, ...]


@dataclass(frozen=True)
class Transport:
    """Axes, boundaries and the flow are listed as x, y, z. `rows` are those of `Coefficients`."""

    axes: Sequence[Axis]
    boundaries: Sequence[str]
    source: Forcing | None
    flow: Sequence[Forcing | None]
    _latest: dict[Hashable, Array] = field(default_factory=dict, init=False, compare=False)

    def advance(self, fields: Array, start: float, stop: float, rows: Array) -> Array:
        result = fields.copy()
        if stop > start:
            panels = panels_for([self.source], start, stop)
            survey = self._survey_flow(start, stop)
            plans = [self._plan(row[None], stop - start, panels, *survey) for row in rows]
            for plan in set(plans):
                group = [other == plan for other in plans]
                result[group] = self._run(fields[group], start, stop, rows[group], plan)
        return result

    def _flow_at(self, time: float) -> Flow:
        shape = [axis.size for axis in reversed(self.axes)]
        return [np.zeros(shape) if part is None else part(time) for part in self.flow]

    def _survey_flow(self, start: float, stop: float) -> tuple[Array, float, int]:
        """The greatest speed along each axis, the greatest rate of strain, and the fewest steps."""
        speeds, strain, steps = np.zeros(len(self.axes)), 0.0, 1
        if any(part is not None and not part.steady for part in self.flow):
            steps = 4 * panels_for(self.flow, start, stop)
        for time in start + (stop - start) * (np.arange(steps) + 0.5) / steps:
            for i, part in enumerate(self._flow_at(time)):
                speeds[i] = max(speeds[i], np.abs(part).max())
                for j, axis in enumerate(self.axes):
                    strain = max(strain, np.abs(np.diff(part, axis=-1 - j)).max() / axis.spacing)
        return speeds, strain, steps

    def _plan(
        self, row: Array, duration: float, panels: int, speeds: Array, strain: float, fewest: int
    ) -> _Plan:
        velocity, diffusivity, decay, scale, _ = (part[0] for part in Coefficients.of(row))
        spacing = np.array([axis.spacing for axis in self.axes])
        shift = (np.abs(velocity) + abs(scale) * speeds) * duration / spacing
        variance = 2 * diffusivity * duration / spacing**2
        needed = max(fewest, abs(scale) * strain * duration / _STRAIN)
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
            change = max(shift.max(), diffusing, decay * duration / steps)
            pieces = max(change / _PANEL, panels / steps, 1)
        return _Plan(steps, int(np.ceil(np.log2(pieces))), tuple(int(r) for r in reach))

    def _run(self, fields: Array, start: float, stop: float, rows: Array, plan: _Plan) -> Array:
        duration = (stop - start) / plan.steps
        steady = all(part is None or part.steady for part in (self.source, *self.flow))
        cells = tuple(range(1, fields.ndim))
        moving = np.ones((len(fields),) + (1,) * len(cells), dtype=bool)
        added: Array | None = None
        distinct, which = np.unique(rows, axis=0, return_inverse=True)
        for step in range(plan.steps):
            time = start + step * duration
            flow = self._flow_at(time + duration / 2)
            moved = self._propagate(fields, duration, rows, flow, plan)
            if self.source is not None:
                if added is None or not steady:
                    emitted = self._emitted_again if steady else self._emitted
                    added = emitted(time, duration, distinct, flow, plan)[which]
                moved += Coefficients.of(rows).source_scale.reshape(moving.shape) * added
            change = np.abs(moved - fields).max(axis=cells, keepdims=True)
            fields = np.where(moving, moved, fields)
            if steady:  # a step of any length ends once nothing changes any more
                size = np.abs(moved).max(axis=cells, keepdims=True)
                moving &= change > 1e-14 * size + 1e-290
                if not moving.any():
                    break
        return fields

    def _emitted_again(
        self, start: float, duration: float, rows: Array, flow: Flow, plan: _Plan
    ) -> Array:
        """If all is steady, the source adds the same over every interval of one length."""
        key = duration, rows.tobytes(), plan
        if (found := self._latest.get(key)) is None:
            self._latest.clear()
            found = self._latest[key] = self._emitted(start, duration, rows, flow, plan)
        return found

    def _emitted(
        self, start: float, duration: float, rows: Array, flow: Flow, plan: _Plan
    ) -> Array:
        """What the source adds over an interval: the first half carried on, plus the second.

        A piece that is made of the same parts as the one before it is not worked out again. So a
        source that is only switched on or off costs little more than a steady one.
        """
        source = self.source
        assert source is not None
        latest: dict[int, tuple[Array, Array]] = {}

        def piece(begin: float, length: float, halvings: int) -> Array:
            if halvings == 0:
                parts = np.array([source(time) for time in begin + GAUSS_NODES * length])
            else:
                first = second = piece(begin, length / 2, halvings - 1)
                if not source.steady:
                    second = piece(begin + length / 2, length / 2, halvings - 1)
                parts = np.array([first, second])
            if halvings in latest and np.array_equal(parts, latest[halvings][0]):
                return latest[halvings][1]
            if not parts.any():
                whole = np.zeros((len(rows), *parts.shape[-len(self.axes) :]))
            elif halvings == 0:
                whole = self._panel(parts, length, rows, flow, plan)
            else:
                whole = self._propagate(parts[0], length / 2, rows, flow, plan) + parts[1]
            latest[halvings] = (parts, whole)
            return whole

        return piece(start, duration, plan.halvings)

    def _panel(
        self, samples: Array, duration: float, rows: Array, flow: Flow, plan: _Plan
    ) -> Array:
        """What the source adds over a short time, from its `samples` at the Gauss nodes."""
        assert self.source is not None
        count = len(rows)
        if self.source.steady:
            plan = plan._replace(reach=tuple(min(r, _PANEL_REACH) for r in plan.reach))
        ages = np.repeat((1 - GAUSS_NODES) * duration, count)
        tiled = np.tile(rows, (len(samples), 1))
        moved = self._propagate(samples.repeat(count, axis=0), ages, tiled, flow, plan)
        parts = zip(GAUSS_WEIGHTS, np.split(moved, len(samples)), strict=True)
        return np.asarray(sum(weight * duration * part for weight, part in parts))

    def _propagate(
        self, fields: Array, duration: Array | float, rows: Array, flow: Flow, plan: _Plan
    ) -> Array:
        def column(values: Array) -> Array:
            return np.reshape(values * duration, (len(rows), *[1] * len(self.axes)))

        given, last = Coefficients.of(rows), len(self.axes) - 1
        order = [(i, 1.0) for i in range(last + 1)]
        if flow:  # the sweeps no longer commute, so they are made symmetric (Strang, 1968)
            halves = [(i, 0.5) for i in range(last)]
            order = [*halves, (last, 1.0), *reversed(halves)]
        for i, share in order:
            shift, spacing = column(given.velocity[:, i]), self.axes[i].spacing
            if flow:
                shift = shift + column(given.velocity_scale) * flow[i].swapaxes(-1 - i, -1)
            spread = share * column(given.diffusivity) / spacing**2
            lines = fields.swapaxes(-1 - i, -1)
            lines = sweep(lines, share * shift / spacing, spread, self.boundaries[i], plan.reach[i])
            fields = lines.swapaxes(-1 - i, -1)
        return np.asarray(fields * np.exp(-column(given.decay)))
