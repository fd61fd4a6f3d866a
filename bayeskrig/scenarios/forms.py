"""Three ways from an ensemble to a generator. None builds a covariance of nodes × nodes × times."""

from collections.abc import Callable
from functools import cache

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.scenarios import tensors
from bayeskrig.scenarios.ensemble import Ensemble
from bayeskrig.scenarios.generator import Generator, errors
from blackbox.contract import Array

FORMS = ("modes", "constrained", "kl")
_FIRST_WIDTH, _MOST_ENTRIES = 320, 60_000_000
_MOST_CONSTRAINED = 300  # modes that the constrained form chooses among


def fit(
    ensemble: Ensemble, form: str, tolerance: float, rank: int | None
) -> tuple[Generator, dict[str, float]]:
    """The smallest whose errors are within the tolerance, or else the best that the form has."""
    make = {"modes": _modes, "constrained": _constrained, "kl": _karhunen_loeve}[form](
        ensemble, tolerance, rank
    )
    target = tolerance
    for _ in range(1 if rank or form == "constrained" else 8):
        generator, scores = make(target)
        found = errors(generator, ensemble, scores)
        if max(found.values()) <= tolerance:
            break
        target *= 0.9 * tolerance / max(found.values())
    return generator, found


Maker = Callable[[float], tuple[Generator, Array | None]]  # with the members on its modes


def _enough(variances: Array, wanted: float) -> int:
    """How many of the largest add up to so much."""
    kept = int(np.sum(variances > 1e-13 * variances[0]))
    return min(int(np.searchsorted(variances.cumsum(), wanted)) + 1, kept)


def _projected(
    ensemble: Ensemble, tolerance: float, rank: int | None
) -> tuple[Array, Array, Array]:
    """Principal modes (L, nodes) of all times, the members on them, and their variances."""
    most = max(
        _MOST_ENTRIES // max(ensemble.nodes, ensemble.members * ensemble.times), _FIRST_WIDTH
    )
    width, total = max(_FIRST_WIDTH, 2 * (rank or 0)), ensemble.survey.variance
    while True:
        basis = ensemble.basis(width)
        cast = cache(basis.astype)
        parts = [np.tensordot(block, cast(block.dtype), 1) for block in ensemble.blocks()]
        scores = np.concatenate(parts, axis=1, dtype=float)
        flat = scores.reshape(-1, basis.shape[1])
        values, vectors = np.linalg.eigh(flat.T @ flat)
        if (
            rank
            or values.sum() >= (1 - tolerance / 4) * total
            or width >= min(most, ensemble.nodes)
        ):
            return (basis @ vectors[:, ::-1]).T, scores @ vectors[:, ::-1].copy(), values[::-1]
        width = min(4 * width, most)


def _members_apart(flat: Array) -> tuple[Array, Array]:
    """Left singular vectors of (members, anything), and the squares of the singular values."""
    if len(flat) <= flat.shape[1]:
        values, vectors = np.linalg.eigh(flat @ flat.T)
        return vectors[:, ::-1], values[::-1]
    values, vectors = np.linalg.eigh(flat.T @ flat)
    kept = np.flatnonzero(values > 1e-13 * values[-1])[::-1]
    return flat @ vectors[:, kept] / np.sqrt(values[kept]), values[kept]


def _modes(ensemble: Ensemble, tolerance: float, rank: int | None) -> Maker:
    """Modes in space, each with its own course in time; and the leading patterns of all those."""
    modes, scores, variances = _projected(ensemble, tolerance, rank)
    total = ensemble.survey.variance

    def make(target: float) -> tuple[Generator, Array | None]:
        count = min(rank or _enough(variances, (1 - 0.7 * target) * total), len(modes))
        flat = scores[..., :count].reshape(ensemble.members, -1)
        vectors, values = _members_apart(flat)
        vectors = vectors[
            :, : _enough(values, max((1 - target) * total, (1 - target) * values.sum()))
        ]
        loadings = (vectors.T @ flat).reshape(-1, ensemble.times, count)
        eta = vectors * np.sqrt(ensemble.members - 1)
        return Generator(loadings, modes[:count], eta), scores[..., :count]

    return make


def _constrained(ensemble: Ensemble, tolerance: float, rank: int | None) -> Maker:
    """Eq. 4.12, within the principal modes. The rank stops within 2% of the least error."""
    modes, scores, variances = _projected(ensemble, tolerance, rank)
    count = min(_enough(variances, (1 - 1e-9) * variances.sum()), max(_MOST_CONSTRAINED, rank or 0))
    by_time = np.ascontiguousarray(scores[..., :count].swapaxes(0, 1))
    tensor = by_time.mT @ by_time

    def of_rank(size: int) -> tuple[Generator, Array]:
        weights, vectors, profile = tensors.constrained(tensor, size)
        loadings = np.sqrt(weights * profile[:, None]) * np.eye(len(weights))[:, None]
        own = scores[..., :count] @ vectors
        eta = tensors.estimate_eta(own, weights, profile) * np.sqrt(ensemble.members - 1)
        return Generator(loadings, vectors.T @ modes[:count], eta), own

    def make(target: float) -> tuple[Generator, Array | None]:
        if rank:
            return of_rank(rank)
        weights = tensors.constrained(tensor, count)[0]
        left = np.sqrt(np.maximum(1 - (weights**2).cumsum() / np.sum(tensor**2), 0))
        return of_rank(int(np.argmax(left <= max(target, 1.02 * left[-1]))) + 1)

    return make


def _karhunen_loeve(ensemble: Ensemble, tolerance: float, rank: int | None) -> Maker:
    """By the SVD of the members, each taken as one long vector."""
    width, total = max(_FIRST_WIDTH, 2 * (rank or 0)), ensemble.survey.variance
    while True:
        basis = ensemble.basis(width, over_members=True)
        gram = np.zeros((basis.shape[1],) * 2)
        for _, own in ensemble:
            own = own if len(basis) == len(gram) else basis.T @ own
            gram += own @ own.T
        if rank or np.trace(gram) >= (1 - tolerance / 3) * total or len(basis) == len(gram):
            break
        width *= 4
    values, vectors = np.linalg.eigh(gram)

    def make(target: float) -> tuple[Generator, Array | None]:
        count = min(
            rank or len(values), _enough(values[::-1], np.inf if rank else (1 - target) * total)
        )
        if count * ensemble.times * ensemble.nodes > 4 * _MOST_ENTRIES:
            raise InputError(
                f"Karhunen-Loève needs {count} whole members here. Use the form 'modes'."
            )
        kept = basis @ vectors[:, ::-1][:, :count]
        loadings = np.stack([kept.T @ own for _, own in ensemble], axis=1)
        return Generator(loadings, None, kept * np.sqrt(ensemble.members - 1)), None

    return make
