"""A forecast from the most similar states of the past (Lorenz, 1969; Lguensat et al., 2017)."""

import numpy as np

from blackbox.contract import Array, Parameters
from blackbox.domains.domain import Domain
from blackbox.errors import InputError
from blackbox.models.forcing import Series

_RIDGE = 0.01  # of the analogs' largest variance
_GAP = 2.5  # an interval so many times the usual is a gap in the history


class Analog:
    """What followed the `analogs` fields of the `history` that are nearest to this one.

    The forecast is their successors' weighted mean, corrected by a regression for how this field
    differs from them. It has no parameters. Analogs that overlap the interval being forecast are
    not used, so a history may include the period of the run.
    """

    in_process = True
    parameter_names = ()

    def __init__(self, domain: Domain, *, history: Series, analogs: int = 30) -> None:
        if not isinstance(history, Series) or history.fields.shape[1:] != domain.shape:
            raise InputError(
                f"history must be {{ path, variable }}, or a Series of shape {domain.shape}"
            )
        if isinstance(analogs, bool) or not isinstance(analogs, int) or analogs < 1:
            raise InputError(f"analogs must be a whole number of at least 1, not {analogs!r}")
        if len(history.times) < 3:
            raise InputError("the history needs fields at three times or more")
        self._times, self._analogs = history.times, analogs
        self._fields = history.fields.reshape(len(history.times), -1)
        self._weights, self._mean = np.sqrt(domain.volumes), self._fields.mean(axis=0)
        self._states = (self._fields - self._mean) * self._weights
        self._squares, gaps = (self._states**2).sum(axis=1), np.diff(self._times)
        self._breaks = np.append(0, np.cumsum(gaps > _GAP * np.median(gaps)))

    def __call__(self, field: Array, start: float, stop: float, parameters: Parameters) -> Array:
        if stop == start:
            return np.array(field, float)
        usable, position = self._usable(start, stop)
        state = (np.ravel(field) - self._mean) * self._weights
        squares = np.maximum(self._squares - 2 * self._states @ state + state @ state, 0)[usable]
        order = np.argsort(squares, kind="stable")[: self._analogs + 1]
        # The weights fall to zero at the first field left out, so the forecast does not jump.
        reach, order = squares[order[-1]] * (1 + 1e-9) + 1e-300, order[:-1]
        weights = (1 - squares[order] / reach) ** 2
        weights, near = weights / weights.sum(), usable[order]
        below = np.minimum(position[near].astype(int), len(self._times) - 2)
        share = (position[near] - below)[:, None]
        successors = (1 - share) * self._fields[below] + share * self._fields[below + 1]

        centre = weights @ self._states[near]
        spread = np.sqrt(weights)[:, None] * (self._states[near] - centre)
        gram = spread @ spread.T
        ridge = _RIDGE * np.linalg.eigvalsh(gram)[-1] + 1e-300
        pull = np.linalg.solve(gram + ridge * np.eye(len(near)), spread @ (state - centre))
        mean = weights @ successors
        forecast = mean + (np.sqrt(weights) * pull) @ (successors - mean)
        return np.asarray(forecast.reshape(np.shape(field)))

    def _usable(self, start: float, stop: float) -> tuple[Array, Array]:
        """The fields that have a successor, and where in the history each one's lies."""
        times, slack = self._times, 1e-9 * (stop - start)
        ends = times + (stop - start)
        position = np.interp(ends, times, np.arange(len(times)))
        unbroken = self._breaks == self._breaks[np.ceil(position - 1e-9).astype(int)]
        read_until = times[np.ceil(position - 1e-9).astype(int)]
        apart = (read_until <= start + slack) | (times > stop + slack)
        usable = np.flatnonzero((ends <= times[-1] + slack) & unbroken & apart)
        if len(usable) < 2:
            raise InputError(
                f"the history has too few fields with another {stop - start:g} later. Extend it."
            )
        return usable, position
