"""Readings at fixed sites, laid out by time for a Kalman filter."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.noise import NoiseShape


class Network:
    """Readings sorted by time, as `steps`: the rows of each time, and their sites' numbers."""

    def __init__(self, sites: Sites, noise: NoiseShape) -> None:
        assert sites.times is not None and (np.diff(sites.times) >= 0).all()
        self.points, first, place = np.unique(sites.points, True, True, axis=0)
        self._sites = sites[first]
        self.times, starts = np.unique(sites.times, return_index=True)
        self.place, self.ends = place.ravel(), np.append(starts[1:], len(sites))
        self.steps = [
            (slice(a, b), self.place[a:b]) for a, b in zip(starts, self.ends, strict=True)
        ]
        self.gaps = [float(f"{gap:.9g}") for gap in np.diff(self.times, prepend=self.times[0])]
        variables = 0 * self.place if sites.variables is None else sites.variables
        own = np.column_stack([self.place, noise.diagonal, variables])
        keys = [(g, own[r].tobytes()) for g, (r, _) in zip(self.gaps, self.steps, strict=True)]
        plain = noise.sensors is None and noise.fixed is None
        self.summaries: dict[Any, tuple[Any, ...]] = {}
        self.repeats = [plain and a == b for a, b in zip(keys, [None, *keys[:-1]], strict=True)]

    def at(self, time: float) -> Sites:
        return replace(self._sites, times=np.full(len(self.points), time))
