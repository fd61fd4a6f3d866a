"""Smoothing a grid and filling its gaps."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.kriging.inference.mode import one_thread
from bayeskrig.sparse.grid import conjugate, stochastic
from bayeskrig.sparse.grid.choosing import Chooser, Window
from bayeskrig.sparse.grid.spline import GridSpline
from blackbox.contract import Array

_FIRST_LENGTH = 2.0
_WIDER = (4.0, 2.5, 1.5, 1.0)  # times the chosen lengths, in the rounds of robust reweighting
_BISQUARE, _Z90, _FEWEST_HIDDEN = 4.685, 1.645, 300


@dataclass(frozen=True)
class SmootherSettings:
    """For three axes. Each of `groups` masks those whose `lengths` are chosen as one.

    A grid that `is_part` of a larger one says nothing, and may be told the `noise` and the
    `stretch` of its sd in gaps.
    """

    lengths: Array
    groups: Sequence[Array]
    wraps: Array
    robust: str | None
    criterion: str
    trace: str
    preconditioner: str
    draws: int
    tolerance: float
    most_iterations: int
    seed: int
    is_part: bool = False
    noise: float | None = None
    stretch: float = 1.0


@dataclass(frozen=True)
class Smoothed:
    """`trust` is the factor that robust reweighting put on each weight."""

    values: Array
    sd: Array | None
    trust: Array | None
    lengths: Array
    noise: float
    iterations: int
    converged: bool
    stretch: float = 1.0


def smooth(
    values: Array,
    weights: Array,
    options: SmootherSettings,
    progress: Callable[[int, int], None] = lambda done, total: None,
    is_held: Array | None = None,
) -> Smoothed:
    """Values are ignored where their weight is 0. The largest weight is 1.

    A pixel that `is_held` has a stand-in for a value, which is never taken for an outlier.
    """
    with one_thread():
        return _Smoother(values, weights, options, progress, is_held).run()


class _Smoother:
    def __init__(
        self,
        values: Array,
        weights: Array,
        options: SmootherSettings,
        progress: Callable[[int, int], None],
        is_held: Array | None,
    ) -> None:
        self._is_held = is_held
        values, weights = np.ascontiguousarray(values), np.ascontiguousarray(weights)
        read = weights > 0
        self.level, self.unit = (
            float(f(values, where=read, dtype=float)) for f in (np.mean, np.std)
        )
        self.values = np.where(read, (values - np.float64(self.level)) / (self.unit or 1), 0)
        self.weights, self.options, self._progress = weights, options, progress
        self._done, self.iterations, self.converged = 0, 0, True
        rounds = 1 + len(_WIDER) * bool(options.robust)
        self._expected = (
            20 * rounds + 8 * (len(options.groups) + options.draws) + 300 * bool(options.draws)
        )
        self._check(weights)

    def _check(self, weights: Array) -> None:
        tied = (self.options.lengths > 0) | np.any([*self.options.groups, np.zeros(3)], axis=0)
        if not weights.any(axis=tuple(np.flatnonzero(tied))).all():
            raise InputError(
                "with a smoothness of 0 along an axis, each layer across it needs a value"
            )

    def _tick(self) -> None:
        self._done += 1
        self._expected = max(self._expected, self._done + 5)
        self._progress(self._done, self._expected)

    def _chooser(self, weights: Array) -> Chooser:
        o = self.options
        return Chooser(self.values, weights, o.wraps, o.criterion, o.trace, o.seed, self._tick)

    def _choose(self, weights: Array, lengths: Array) -> Array:
        groups = self.options.groups
        return self._chooser(weights).choose(lengths, groups) if groups and self.unit else lengths

    def _solve(
        self,
        spline: GridSpline,
        b: Array,
        x: Array,
        tolerance: float,
        inverse: conjugate.Preconditioner | None = None,
    ) -> Array:
        inverse = inverse or conjugate.preconditioner(spline, self.options.preconditioner)
        most = self.options.most_iterations
        self.iterations, done = conjugate.solve(spline, inverse, b, x, tolerance, most, self._tick)
        self.converged &= done
        return x

    def run(self) -> Smoothed:
        o, weights, trust, x = self.options, self.weights, None, np.zeros(self.values.shape)
        lengths = np.where(
            np.any([*o.groups, np.zeros(3)], axis=0), _FIRST_LENGTH * o.lengths, o.lengths
        )
        lengths = self._choose(weights, lengths)
        if o.robust and self.unit:
            trust = self._reweigh(x, np.where(lengths > 0, np.maximum(lengths, 1), 0))
            # The trust is no inverse variance, so the criterion only learns who is left out.
            weights = weights * (trust > 0)
            lengths = self._choose(weights, lengths)
        noise, stretch = self._noise_and_stretch(weights, lengths)
        weights = weights if trust is None else weights * trust
        spline = GridSpline(weights, lengths, o.wraps)
        inverse = conjugate.preconditioner(spline, o.preconditioner)
        if not o.is_part:
            over = " × ".join(f"{n:.3g}" for n in spline.lengths[np.array(x.shape) > 1])
            logging.getLogger(__name__).info("smoothing over %s pixels", over)
        self._solve(spline, weights * self.values, x, o.tolerance, inverse)
        iterations, sd = self.iterations, None
        del self.values
        if o.draws:
            sd = noise * self._spread(spline, inverse, o.draws)
            sd[weights == 0] *= stretch
        self._progress(self._done + 1, self._done + 1)
        x *= self.unit
        x += self.level
        return Smoothed(x, sd, trust, lengths, noise, iterations, self.converged, stretch)

    def _noise_and_stretch(self, weights: Array, lengths: Array) -> tuple[float, float]:
        """The noise is in the values' own unit."""
        o = self.options
        if o.noise is not None:
            return o.noise, o.stretch
        chooser = self._chooser(weights)
        noise = float(np.sqrt(chooser.score(lengths).noise))
        stretch = self._gap_factor(chooser.windows, lengths, noise) if o.draws and noise else 1.0
        return noise * self.unit, stretch

    def _spread(self, spline: GridSpline, inverse: conjugate.Preconditioner, draws: int) -> Array:
        """Each pixel's sd, over that of the noise."""
        rng = np.random.default_rng(self.options.seed)

        def draw(b: Array) -> Array:
            return self._solve(spline, b, np.zeros(b.shape), 0.01, inverse)

        return np.sqrt(stochastic.variances(spline, draw, draws, rng))

    def _gap_factor(self, windows: list[Window], lengths: Array, noise: float) -> float:
        """What the sd in gaps must be multiplied by for 90% intervals to hold.

        Real fields seldom vary across a gap as a spline's prior has it. So the gaps are moved on to
        pixels that were read, and the errors there are compared with the sd.
        """
        errors, spreads, noises = [np.zeros(0)], [np.zeros(0)], [np.zeros(0)]
        for window in windows:
            read, shifts = window.weights > 0, np.array(window.weights.shape) * 3 // 8
            hidden = read & np.roll(~read, shifts * (lengths > 0), (0, 1, 2))
            weights = window.weights * ~hidden
            if hidden.any() and weights.any(axis=tuple(np.flatnonzero(lengths))).all():
                spline = GridSpline(weights, lengths, window.wraps)
                inverse = conjugate.preconditioner(spline)
                x = self._solve(
                    spline, weights * window.values, np.zeros(read.shape), 1e-3, inverse
                )
                errors.append((x - window.values)[hidden] / noise)
                spreads.append(self._spread(spline, inverse, 12)[hidden])
                noises.append(1 / window.weights[hidden])
        error, spread, own = map(np.concatenate, (errors, spreads, noises))
        # A pixel whose error is mostly its own noise says nothing of the factor.
        telling = spread**2 > own
        if telling.sum() < _FEWEST_HIDDEN:
            return 1.0
        needed = ((error / _Z90) ** 2 - own)[telling] / spread[telling] ** 2
        return float(np.sqrt(max(np.quantile(needed, 0.9), 0.01)))

    def _reweigh(self, x: Array, lengths: Array) -> Array:
        """Tukey's bisquare, on ever less smooth fits: a fit that follows a cloud cannot see it."""
        trust, read = np.ones(x.shape, np.float32), self.weights > 0
        if self._is_held is not None:
            read = read & ~self._is_held
        for factor in _WIDER if read.any() else ():
            weights = self.weights * np.maximum(trust, 1e-6)
            self._solve(
                GridSpline(weights, factor * lengths, self.options.wraps),
                weights * self.values,
                x,
                1e-2,
            )
            errors = ((self.values - x) * np.sqrt(self.weights)).astype(np.float32)
            sample = errors[read][:: 1 + errors.size // 1_000_000]
            errors /= _BISQUARE * max(1.4826 * np.median(np.abs(sample)), 1e-6)
            if self.options.robust != "both":
                errors *= (errors < 0) == (self.options.robust == "low")
            trust = np.where(read, np.maximum(1 - errors**2, 0) ** 2, 1)
        return np.asarray(trust * (self.weights > 0))
