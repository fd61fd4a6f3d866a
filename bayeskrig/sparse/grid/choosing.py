"""How much to smooth: by generalised cross-validation, or by likelihood."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from bayeskrig.sparse.grid import conjugate, stochastic
from bayeskrig.sparse.grid.kernels import dot
from bayeskrig.sparse.grid.spline import GridSpline, Spectral
from blackbox.contract import Array

CRITERIA = ("gcv", "likelihood")
SHORTEST = 0.25  # pixels. A spline with this length all but interpolates
_SAMPLED, _WINDOWS = 600_000, 6  # pixels, in so many windows, stand for a larger grid
_PROBED = 100_000  # readings × probes


@dataclass(frozen=True)
class Score:
    """The weighted sum of squared residuals of `count` readings, and what a criterion adds."""

    count: int
    squares: float
    trace: float = 0.0
    penalty: float = 0.0
    log_ratio: float = 0.0

    def __add__(self, other: "Score") -> "Score":
        return Score(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def noise(self) -> float:
        """The variance of a reading of weight 1."""
        if self.trace:
            return self.squares / max(self.count - self.trace, 1e-9)
        return (self.squares + self.penalty) / max(self.count, 1)

    @property
    def badness(self) -> float:
        """The log of GCV, or -2 log likelihood for each reading."""
        if self.trace:
            return float(
                np.log(self.noise * self.count / max(self.count - self.trace, 1e-9) + 1e-300)
            )
        return float(np.log(self.noise + 1e-300) + self.log_ratio / max(self.count, 1))


@dataclass
class Window:
    """A part of the grid. Its last solutions are the first guesses for the next lengths."""

    values: Array
    weights: Array
    wraps: Array
    guesses: dict[int, Array] = field(default_factory=dict)

    def score(self, lengths: Array, criterion: str, trace: str, seed: int, probes: int) -> Score:
        spline, rng = GridSpline(self.weights, lengths, self.wraps), np.random.default_rng(seed)
        inverse, root = conjugate.preconditioner(spline), np.sqrt(spline.weights, dtype=float)

        def fitted(slot: int, scaled: Array) -> tuple[Array, float]:
            """x for readings √W y, and the least sum of squares: (√W y)'(I - S)(√W y)."""
            x = self.guesses.setdefault(slot, np.zeros(spline.shape))
            for k, step in enumerate(conjugate.iterate(spline, inverse, root * scaled, x)):
                if k % 2:
                    rest = scaled - root * x
                    # It is the readings' fit that must settle, and not the gaps.
                    if step.length * step.energy < 1e-5 * dot(rest, rest) or k > 100:
                        break
            rest, bent = scaled - root * x, spline.curvature(x)
            return rest, dot(rest, rest) + dot(bent, bent)

        rest, least = fitted(-1, root * self.values)
        count, squares = int(np.count_nonzero(root)), dot(rest, rest)
        vectors = stochastic.probes(spline.shape, probes, trace, rng)
        if criterion == "gcv":
            spare = sum(fitted(k, vector * (root > 0))[1] for k, vector in enumerate(vectors))
            return Score(count, squares, max(count - spare, 1e-9))
        log_penalty, free = Spectral(spline).log_penalty
        log_ratio = stochastic.log_determinant(spline, vectors) - log_penalty
        return Score(count - free, squares, 0.0, least - squares, log_ratio)


class Chooser:
    """Scores lengths on the whole grid, or on a few windows of a large one."""

    def __init__(
        self, values: Array, weights: Array, wraps: Array, criterion: str, trace: str, seed: int,
        tick: Callable[[], None],
    ) -> None:  # fmt: skip
        self._grid, self._how, self._tick = (values, weights, wraps), (criterion, trace, seed), tick
        self._lay(np.zeros(3))

    def _lay(self, lengths: Array) -> None:
        """Each window is at least twelve of these lengths across."""
        (values, weights, wraps), rng = self._grid, np.random.default_rng(self._how[2])
        shape = np.array(values.shape)
        sides = shape.copy()
        while values.size > _SAMPLED and sides.prod() > _SAMPLED / _WINDOWS:
            sides[sides.argmax()] *= 0.9
        self._sides = sides = np.minimum(np.maximum(sides, 24 * lengths), shape).astype(int)
        self.windows = [Window(values, weights, wraps)]
        if _WINDOWS * sides.prod() < values.size:
            # About readings that are spread evenly through the array, so that none is empty.
            read = np.flatnonzero(weights.reshape(-1)[:: (stride := 1 + values.size // 1_000_003)])
            read = read * stride if len(read) else np.flatnonzero(weights)
            picks = read[
                ((np.arange(_WINDOWS) + rng.random(_WINDOWS)) / _WINDOWS * len(read)).astype(int)
            ]
            self.windows = []
            for centre in np.column_stack(np.unravel_index(picks, values.shape)):
                first = np.clip(centre - sides // 2, 0, shape - sides)
                part = tuple(map(slice, first, first + sides))
                self.windows.append(Window(values[part], weights[part], wraps & (sides == shape)))
        else:
            self._sides = shape

    def score(self, lengths: Array) -> Score:
        count = sum(np.count_nonzero(window.weights) for window in self.windows)
        probes = int(np.clip(_PROBED // count, 1, 16))
        first, *others = (window.score(lengths, *self._how, probes) for window in self.windows)
        self._tick()
        return sum(others, first)

    def choose(self, lengths: Array, groups: Sequence[Array]) -> Array:
        """Scales each group of axes' lengths by the best factor, all together and then apart."""
        everything = np.any(groups, axis=0)
        for group in [everything, *groups, everything] if len(groups) > 1 else groups:
            lengths = self._search(lengths, group)
            while ((12 * lengths > self._sides) & (self._sides < self._grid[0].shape)).any():
                self._lay(lengths)
                lengths = self._search(lengths, group)
        return lengths

    def _search(self, lengths: Array, group: Array) -> Array:
        """Downhill in steps of a factor of 1.5, and then to the lowest point of a parabola."""
        step, scores = np.log(1.5), {}
        low = np.log(SHORTEST / lengths[group].max()) / step
        high = np.log((self._sides[group] / lengths[group]).max() / 2) / step

        def at(k: int) -> float:
            if k not in scores:
                inside = min(low, 0) - 0.5 <= k <= max(high, 0)
                scores[k] = (
                    self.score(lengths * np.exp(k * step * group)).badness if inside else np.inf
                )
            return float(scores[k])

        best = 0
        for way in (1, -1):
            while at(best + way) < at(best) - 1e-6:
                best += way
        left, middle, right = at(best - 1), at(best), at(best + 1)
        bend = left + right - 2 * middle
        shift = (left - right) / (2 * bend) if 0 < bend < np.inf else 0
        return np.asarray(lengths * np.exp((best + np.clip(shift, -0.5, 0.5)) * step * group))
