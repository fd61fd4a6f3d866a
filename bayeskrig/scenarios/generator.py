"""A generator of scenarios, and how far it is from the ensemble that it came from."""

from dataclasses import dataclass, replace

import numpy as np

from bayeskrig.scenarios.ensemble import Ensemble
from blackbox.contract import Array

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_NOVELTIES = (1.0, 0.8, 0.6, 0.45, 0.3, 0.15)
_CELLS, _DRAWS = 1500, 3000


@dataclass(frozen=True)
class Generator:
    """A departure is Σ η[k] loadings[k, t, r] modes[r, n]. With no modes, r is the node itself.

    `eta` (members, K) has the members' own values. A new η is one of them at unit variance, blended
    with a share `novelty` of a standard normal. That keeps the covariance, and some of the shape.
    """

    loadings: Array
    modes: Array | None
    eta: Array
    novelty: float = 1.0

    def draw_eta(self, rng: np.random.Generator, count: int) -> Array:
        new = rng.standard_normal((count, len(self.loadings)))
        if self.novelty == 1:
            return new
        old = self.eta[rng.integers(len(self.eta), size=count)] / (self.eta.std(axis=0) + 1e-300)
        return np.asarray(np.sqrt(1 - self.novelty**2) * old + self.novelty * new)

    def departure(self, eta: Array) -> Array:
        """(times, nodes)."""
        own = np.tensordot(eta, self.loadings, 1)
        return own if self.modes is None else np.asarray(own @ self.modes)

    def at(self, nodes: Array) -> Array:
        """The effect (K, times, nodes) of each η."""
        return (
            self.loadings[..., nodes]
            if self.modes is None
            else self.loadings @ self.modes[:, nodes]
        )


def _squares(a: Array, b: Array) -> Array:
    """‖a'a - b'b‖² and ‖a'a‖², through whichever products are the smaller."""
    if a.shape[1] <= len(a) + len(b):
        own = a.T @ a
        return np.array([np.sum((own - b.T @ b) ** 2), np.sum(own**2)])
    own, both, other = (np.sum((p @ q.T) ** 2) for p, q in ((a, a), (a, b), (b, b)))
    return np.array([max(own - 2 * both + other, 0), own])


def errors(generator: Generator, ensemble: Ensemble, scores: Array | None) -> dict[str, float]:
    """Relative errors: er_T in space; the like in time; and Σ |error| / Σ of the variances.

    The last two are on the sampled nodes. `scores` (members, times, R) are the members on the
    generator's modes, which spare a pass over the ensemble.
    """
    survey, squares = ensemble.survey, ensemble.survey.squares
    for t, true in ensemble if scores is None else enumerate(scores.swapaxes(0, 1)):
        wrong, whole = _squares(np.array(true, float), generator.loadings[:, t].copy())
        squares += wrong - whole
    true, own = survey.departures, generator.at(survey.nodes)
    pairs = zip(np.moveaxis(true, 2, 0).copy(), np.moveaxis(own, 2, 0).copy(), strict=True)
    wrong, whole = np.sum([_squares(a, b) for a, b in pairs], axis=0)
    variances = (true**2).sum(axis=0)
    return {
        "spatial_error": float(np.sqrt(max(squares, 0) / survey.squares)),
        "temporal_error": float(np.sqrt(wrong / whole)),
        "variance_error": float(np.abs(variances - (own**2).sum(axis=0)).sum() / variances.sum()),
    }


def with_novelty(
    generator: Generator, ensemble: Ensemble, given: float | None
) -> tuple[Generator, dict[str, float]]:
    """By default the most that keeps the chances of exceedance about as well as the members can.

    The error is the root mean square, over sampled times and nodes, of that in the chance of
    exceeding the members' quantiles at LEVELS. Cells that hardly vary are left out.
    """
    (nodes, true, *_), rng = ensemble.survey, np.random.default_rng(0)
    true = true.reshape(len(true), -1) * np.sqrt(len(true) - 1)
    spread = true.std(axis=0)
    cells = rng.permutation(np.flatnonzero(spread > 0.05 * np.sqrt(np.mean(spread**2))))[:_CELLS]
    true, effects = (
        true[:, cells],
        generator.at(nodes).reshape(len(generator.loadings), -1)[:, cells],
    )
    thresholds = np.quantile(true, LEVELS, axis=0)
    chances = (true > thresholds[:, None]).mean(axis=1)

    def error(novelty: float) -> float:
        draws = (
            replace(generator, novelty=novelty).draw_eta(np.random.default_rng(1), _DRAWS) @ effects
        )
        return float(np.sqrt(np.mean(((draws > thresholds[:, None]).mean(axis=1) - chances) ** 2)))

    if given is None:
        found = {novelty: error(novelty) for novelty in _NOVELTIES}
        noise = np.sqrt(np.mean(chances * (1 - chances)) / len(true))
        given = max(
            n for n, e in found.items() if e <= np.hypot(min(found.values()), max(noise, 0.01))
        )
    return replace(generator, novelty=given), {"exceedance_error": error(given)}
