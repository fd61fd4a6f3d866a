"""How far a network of wells can be thinned, and where a new well would help most."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from blackbox.contract import Array

_LEVEL = 100.0  # the variance of the unknown level, over the field's
_FEWEST = 4  # wells that each map keeps
MOST_SKIPPED = 4  # a well is read at least at every so many rounds


@dataclass(frozen=True)
class Watched:
    """One constituent, with all variances over that of its field.

    Attributes:
        wells: The names of those that are read for it.
        covariance: Of the field, at those wells and then at the nodes.
        noise: The variance of a reading's.
        staleness: The mean squared change of the field over 1, 2, … rounds.
        doubt: How much it matters to know each node better.
    """

    wells: Sequence[str]
    covariance: Array
    noise: float
    staleness: Array
    doubt: Array

    def _system(self, dropped: Collection[str]) -> tuple[Array, Array, Array]:
        """The wells that stay, their precision, and their covariances with the nodes."""
        kept = np.flatnonzero([name not in dropped for name in self.wells])
        among = self.covariance[np.ix_(kept, kept)] + (self.noise + 1e-8) * np.eye(len(kept))
        cross = self.covariance[kept, len(self.wells) :]
        return kept, np.linalg.inv(among + _LEVEL), cross + _LEVEL

    def variances(self, dropped: Collection[str]) -> tuple[float, dict[str, float]]:
        """The map's mean variance, and what that would be without each further well."""
        kept, precision, cross = self._system(dropped)
        weights = precision @ cross
        prior = self.covariance.diagonal()[len(self.wells) :] + _LEVEL
        variance = float(np.mean(prior - (weights * cross).sum(axis=0)))
        rises = (weights**2).mean(axis=1) / precision.diagonal()
        rises = rises if len(kept) > _FEWEST else rises + np.inf
        return variance, {self.wells[k]: variance + own for k, own in zip(kept, rises, strict=True)}

    def gains(self) -> Array:
        """The share of the variance that matters which a well at each node would remove."""
        _, precision, cross = self._system(())
        nodes = slice(len(self.wells), None)
        left = self.covariance[nodes, nodes] + _LEVEL - cross.T @ precision @ cross
        removed = left**2 @ self.doubt / (left.diagonal() + self.noise + 1e-8)
        return np.asarray(removed / (left.diagonal() @ self.doubt))


@dataclass(frozen=True)
class Thinning:
    """`dropped` has the loss so far after each well, in order. The rest are read at `every` so
    many rounds. A loss is the rise in the typical error of the map that suffers most."""

    dropped: dict[str, float]
    every: int
    loss: float


def thin(watched: Sequence[Watched], needed: Collection[str], most: float) -> Thinning:
    """Wells go one by one, the least useful first, for up to half of the loss that is allowed."""
    full = np.array([own.variances(())[0] for own in watched])
    dropped: dict[str, float] = {}
    while True:
        now = [own.variances(dropped) for own in watched]
        free = sorted({name for _, without in now for name in without} - set(needed))
        losses = {
            name: _loss(np.array([without.get(name, own) for own, without in now]), full)
            for name in free
        }
        best = min(losses, key=lambda name: losses[name], default=None)
        if best is None or losses[best] > most / 2:
            break
        dropped[best] = losses[best]
    variances = np.array([variance for variance, _ in now])
    found = Thinning(dropped, 1, _loss(variances, full))
    for every in range(2, MOST_SKIPPED + 1):
        # In a round that is skipped, the map is that of the last one that was not.
        stale = np.array([own.staleness[: every - 1].sum() / every for own in watched])
        if not _loss(variances + stale, full) <= most:
            break
        found = Thinning(dropped, every, _loss(variances + stale, full))
    return found


def _loss(variances: Array, full: Array) -> float:
    return float(np.sqrt(variances / full).max() - 1)


def staleness(series: Array, nugget: float) -> Array:
    """From readings (rounds, wells) with NaN for gaps. It is infinite where there is no telling.

    Noise adds the same to the mean squared change at any lag, and is found by carrying the first
    two lags back to none. But a change that neighbours share is no noise, however brief, so its
    variance is at most the `nugget`.
    """
    squares = []
    for lag in range(1, MOST_SKIPPED):
        changes = (series[lag:] - series[:-lag]).ravel()
        changes = changes[np.isfinite(changes)]
        squares.append(np.mean(changes**2) if len(changes) >= 10 else np.inf)
    rising = np.maximum.accumulate(squares)
    noise = np.clip(2 * rising[0] - rising[1], 0, rising[0]) if np.isfinite(rising[1]) else 0
    return np.asarray(rising - min(noise, 2 * nugget))
