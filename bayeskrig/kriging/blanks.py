"""Guessing a covariate where it is blank, from the nearest places at which it is known."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from blackbox.contract import Array

_DONORS = 4  # about one on each side


class Rows(NamedTuple):
    """Covariates (n, q), with NaN for a blank, and when and where each row is."""

    covariates: Array
    times: Array
    points: Array


def filled(rows: Rows, donors: Rows) -> tuple[Array, Array]:
    """The rows' covariates, and the variance of each that was guessed.

    A covariate that changes at a place is taken from the same time, if that has any.
    """
    values = rows.covariates.copy()
    doubts = np.zeros(values.shape)
    placed = ~np.isnan(rows.points).any(axis=1)
    for column, doubt, source in zip(values.T, doubts.T, donors.covariates.T, strict=True):
        given = ~np.isnan(source) & ~np.isnan(donors.points).any(axis=1)
        if not given.any() or not np.isnan(column).any():
            continue
        places, place = np.unique(donors.points[given], axis=0, return_inverse=True)
        means = np.bincount(place.ravel(), source[given]) / np.bincount(place.ravel())
        changes = not np.allclose(means[place.ravel()], source[given])
        for time in np.unique(rows.times[np.isnan(column)]) if changes else ():
            blank = np.isnan(column) & placed & (rows.times == time)
            own = given & (donors.times == time)
            if own.any():
                column[blank], doubt[blank] = _guess(
                    rows.points[blank], donors.points[own], source[own]
                )
        blank = np.isnan(column) & placed
        column[blank], doubt[blank] = _guess(rows.points[blank], places, means)
    return values, doubts


def _guess(points: Array, places: Array, values: Array) -> tuple[Array, float]:
    """By the inverse squares of the distances. The variance is that of guessing the places."""
    tree = KDTree(places)

    def weighted(targets: Array, first: int) -> Array:
        gaps, index = tree.query(targets, list(range(first, min(first + _DONORS, tree.n + 1))))
        gaps = np.maximum(gaps, 1e-100)
        weights = (gaps[:, :1] / gaps) ** 2
        return np.asarray((weights * values[index]).sum(axis=1) / weights.sum(axis=1))

    variance = np.mean((weighted(places, 2) - values) ** 2) if tree.n > 1 else 0.0
    return weighted(points, 1), float(variance)
