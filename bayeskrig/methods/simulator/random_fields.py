"""The prior of a random field on some nodes, and ensembles that stand for it."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayeskrig.errors import InputError
from bayeskrig.kriging.covariances.base import euclidean
from bayeskrig.kriging.covariances.families import Matern
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.prediction.simulation import Simulator
from bayeskrig.methods.simulator.parameters import Uncertain
from blackbox.contract import Array
from blackbox.variables import RandomField

_EXACT_SHARE = 0.8  # of an ensemble holds the largest modes. With all, no small scale is left
_LANDMARKS = 1200
_LEVELS = 15  # equally likely values stand for the prior of a range or an sd


class FieldPrior:
    """`mean` + `pattern` × one of the `sds` × a unit Matérn field with one of the `ranges`.

    `points` are the nodes, in the coordinates of distance.
    """

    def __init__(
        self, name: str, given: RandomField, points: Array, mean: Array, sd: Array | None
    ) -> None:
        """`sd` is given on the nodes, unless it has a prior."""
        self.name = name
        self.mean = mean
        self.pattern = np.ones(len(points)) if sd is None else sd
        self.sds = _levels(f"the sd of {name}", given.sd) if sd is None else np.ones(1)
        self.family = Matern(float(given.smoothness))
        self.points = points
        self.ranges = np.ones(1)
        if hasattr(given.range, "ppf"):
            self.ranges = _levels(f"the range of {name}", given.range)
        elif np.shape(given.range) in ((), points.shape[1:]):
            self.points = points / np.asarray(given.range, float)
        else:
            raise InputError(f"the range of {name} must be one number, or {points.shape[1]}")

    @property
    def variance(self) -> Array:
        return np.asarray(self.pattern**2 * np.mean(self.sds**2))

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator(Sites.at(self.points))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Departures (nodes, count) from the mean."""
        sds = rng.permutation(np.resize(rng.permutation(self.sds), count))
        return np.asarray(self.pattern[:, None] * sds * self._unit_draws(rng, count))

    def _unit_draws(self, rng: np.random.Generator, count: int) -> Array:
        ranges = np.resize(rng.permutation(self.ranges), count).tolist()
        return self._simulator.draw_each([(self.family, own) for own in ranges], [rng] * count).T

    def _correlation(self, rows: Array | slice, ranges: Array) -> Array:
        """Of some nodes with the landmarks, averaged over the ranges."""
        distances = euclidean(self.points[rows], self.points[self._landmarks])
        return np.asarray(
            sum(self.family.correlation(distances / own) for own in ranges) / len(ranges)
        )

    @cached_property
    def _landmarks(self) -> Array:
        """Nodes that are enough to show the largest patterns."""
        return np.sort(np.random.default_rng(0).permutation(len(self.points))[:_LANDMARKS])

    @cached_property
    def _modes(self) -> Array:
        """(landmarks, modes): takes a unit field to the sizes of its Karhunen-Loève modes, each of
        which is N(0, 1). The largest mode is first."""
        values, vectors = np.linalg.eigh(self._correlation(self._landmarks, self.ranges))
        kept = np.flatnonzero(values > 1e-8 * values[-1])[::-1]
        return np.asarray(vectors[:, kept] / np.sqrt(values[kept]))

    def ensemble(self, rng: np.random.Generator, count: int) -> Array:
        """Departures (nodes, count) with no mean, and with the prior's variance at each node.

        Some members' worth of freedom holds the largest modes with no sampling error, and the rest
        is drawn at random. The two are then mixed (Pham, 2001; Evensen, 2004).
        """
        modes = self._modes[:, : int(_EXACT_SHARE * (count - 1))]
        strips = range(0, len(self.points), _LANDMARKS)
        shapes = np.vstack(
            [self._correlation(slice(k, k + _LANDMARKS), self.ranges) @ modes for k in strips]
        )
        rest = self._unit_draws(rng, count - 1 - modes.shape[1])
        rest -= shapes @ (modes.T @ rest[self._landmarks])
        normals = rng.standard_normal((count, count - 1))
        mixing = np.linalg.qr(normals - normals.mean(axis=0))[0]
        spread = np.hstack([shapes, rest / np.sqrt(rest.shape[1])]) @ mixing.T
        return np.asarray(spread * (np.sqrt(self.variance) / spread.std(axis=1, ddof=1))[:, None])

    def settings(
        self, mean: Array, spread: Array, rng: np.random.Generator, count: int
    ) -> dict[str, Array]:
        """Draws of the sd and the range, if they have priors, given a posterior ensemble.

        In the largest modes, that posterior over the prior that it began with is a likelihood.
        Each pair of an sd and a range is weighted by its evidence under that likelihood.
        """
        if len(self.sds) == len(self.ranges) == 1:
            return {}
        marks = self._landmarks
        modes = self._modes[:, : max(int(_EXACT_SHARE * spread.shape[1] / 2), 1)]
        read = modes.T / np.maximum(np.sqrt(self.variance[marks]), 1e-300)
        sizes = read @ spread[marks]
        left, vectors = np.linalg.eigh(sizes @ sizes.T / (spread.shape[1] - 1))
        informed = left < 0.5  # in other directions, sampling error would pass for information
        left = np.maximum(left[informed], 1e-12)
        seen = vectors[:, informed].T @ read @ (mean - self.mean)[marks] / (1 - left)
        directions = modes @ vectors[:, informed]
        pairs = []
        logs = []
        for reach in self.ranges:
            unit = directions.T @ self._correlation(marks, np.array([reach])) @ directions
            for sd in self.sds:
                covariance = sd**2 / np.mean(self.sds**2) * unit + np.diag(left / (1 - left))
                logs.append(
                    -(np.linalg.slogdet(covariance)[1] + seen @ np.linalg.solve(covariance, seen))
                    / 2
                )
                pairs.append((sd, reach))
        drawn = rng.choice(pairs, count, p=special.softmax(logs)).T
        uncertain = zip(("sd", "range"), drawn, (self.sds, self.ranges), strict=True)
        return {name: values for name, values, levels in uncertain if len(levels) > 1}


def _levels(name: str, prior: Any) -> Array:
    if getattr(prior, "sd", None) == 0:
        return np.array([prior.mean], float)
    return Uncertain(name, prior, 0, np.inf).quantile((np.arange(_LEVELS) + 0.5) / _LEVELS)
