"""Readings that are means over a period, such as those of a sampler that is left out for a week.

The state has a slot for each such sampler. It holds the mean since the slot was last emptied, so a
reading is just that slot's value at the end of its period.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from bayeskrig.kriging.data import Sites
from blackbox.contract import Array

_PIECES = 4  # of the shortest period, for the trapezoid rule. That is exact for a daily cycle


@dataclass(frozen=True)
class Periods:
    """Attributes:
    sites: What each slot takes the mean of.
    openings: (slots, times): when each is emptied. The rows are padded with the `origin`.
    origin: When the filter starts. A period that began earlier counts from then.
    shortest: The length of the shortest among the slots' first periods.
    whole: Whether all times are whole numbers, so that a model may expect no others.
    """

    sites: Sites
    openings: Array
    origin: float
    shortest: float
    whole: bool

    @classmethod
    def of(cls, sites: Sites, starts: Array, ends: Array, origin: float) -> tuple["Periods", Array]:
        """With the slot of each reading, or -1. The readings are in the order of their `ends`.

        A slot is also emptied at the end of each period, so that it is ready for a next one that
        the table does not yet have.
        """
        slots = np.full(len(sites), -1)
        lanes: dict[bytes, list[int]] = {}
        windows: list[list[tuple[float, float]]] = []
        firsts = []
        for row in np.flatnonzero(starts < ends).tolist():
            window = (float(starts[row]), float(ends[row]))
            own = (sites.points, sites.variables, sites.footprints)
            known = lanes.setdefault(b"".join(a[row].tobytes() for a in own if a is not None), [])
            free = (k for k in known if windows[k][-1] == window or windows[k][-1][1] <= window[0])
            slots[row] = next(free, len(windows))
            if slots[row] == len(windows):
                known.append(len(windows))
                windows.append([])
                firsts.append(row)
            windows[slots[row]].append(window)
        openings = np.full((len(windows), 2 * max(map(len, windows))), origin)
        for times, own_windows in zip(openings, windows, strict=True):
            times[: 2 * len(own_windows)] = np.maximum(np.ravel(own_windows), origin)
        periods = cls(
            sites=replace(sites[np.array(firsts)], periods=None, entries=None),
            openings=openings,
            origin=origin,
            shortest=float((ends - starts)[firsts].min()),
            whole=not (openings % 1).any() and not (ends % 1).any(),
        )
        return periods, slots

    def opened(self, time: float) -> Array:
        """When each slot was last emptied before that time."""
        return np.asarray(
            self.openings.max(axis=1, where=self.openings < time, initial=self.origin)
        )

    def cuts(self, start: float, stop: float) -> Array:
        """The times, from `start` to `stop`, at which a run must show its field."""
        within = self.openings[(self.openings > start) & (self.openings < stop)]
        edges = np.union1d(within, [start, stop])
        cuts = [edges]
        for begin, end in itertools.pairwise(edges):
            count = int(min(np.ceil(_PIECES * (end - begin) / self.shortest - 1e-9), _PIECES))
            inner = np.linspace(begin, end, count + 1)[1:-1]
            cuts.append(
                inner.round().clip(begin, end) if self.whole and self.shortest > 1 else inner
            )
        return np.unique(np.concatenate(cuts))

    def share(self, begin: float, end: float) -> Array:
        """The weight, in each slot's mean, of the piece between two neighbouring cuts."""
        return np.asarray((end - begin) / (end - np.minimum(self.opened(end), begin)))

    def exposure(self, start: float, stop: float) -> Array:
        """How much each slot's mean takes in of an error that grows evenly over a step."""
        if stop == start:
            return np.zeros(len(self.openings))
        opened = np.minimum(self.opened(stop), np.nextafter(stop, -np.inf))
        missed = np.maximum(opened - start, 0)
        return np.asarray(
            ((stop - start) ** 2 - missed**2) / (2 * (stop - start) * (stop - opened))
        )
