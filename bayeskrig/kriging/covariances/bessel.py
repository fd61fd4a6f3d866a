"""The Matérn correlation of any smoothness."""

from functools import cache

import numpy as np
from scipy import special

from blackbox.contract import Array

_DIRECT = 400  # up to so many values cost no more than a table
_DEGREE, _PIECES = 11, 2  # polynomials on pieces of log u, so many to the unit
_NODES = np.cos(np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1))
_SMALLEST, _LARGEST, _HUGE, _CHUNK = 1e-30, 1e4, 1e8, 16384


def matern(kappa: float, u: Array) -> Array:
    """u^κ K_κ(u) / (2^(κ-1) Γ(κ)). Many values are interpolated, to 1e-11 and ten times as fast."""
    if np.size(u) <= _DIRECT or kappa > 9:
        return np.asarray(np.exp(_scaled_log(kappa, u) - np.minimum(u, _HUGE)))
    flat = np.ravel(u)
    least = max(float(flat.min(where=flat > 0, initial=1.0)), _SMALLEST)
    first, last = np.floor(_PIECES * np.log([least, np.clip(flat.max(), least, _LARGEST)]))
    nodes = np.exp((np.arange(first, last + 1) + (_NODES[:, None] + 1) / 2) / _PIECES)
    # Less its linear decay, the log is gentle on every piece.
    powers = _from_values() @ _scaled_log(kappa, nodes)
    result = np.empty(flat.shape)
    for start in range(0, len(flat), _CHUNK):  # in pieces that stay in the cache
        part = flat[start : start + _CHUNK]
        position = _PIECES * np.log(np.clip(part, least, _LARGEST)) - first
        piece = np.minimum(position.astype(np.intp), powers.shape[1] - 1)
        x, total = 2 * (position - piece) - 1, powers[0].take(piece)
        for row in powers[1:]:
            total *= x
            total += row.take(piece)
        result[start : start + _CHUNK] = np.where(part > 0, np.exp(total - part), 1)
    return np.minimum(result, 1, out=result).reshape(np.shape(u))


@cache
def _from_values() -> Array:
    return np.linalg.inv(np.vander(_NODES))


def _scaled_log(kappa: float, u: Array) -> Array:
    """log ρ + u."""
    u = np.minimum(u, _HUGE)  # kve gives NaN for a huge argument
    with np.errstate(all="ignore"):
        log = kappa * np.log(u / 2) + np.log(2 * special.kve(kappa, u)) - special.gammaln(kappa)
    # K overflows near zero, and sooner the smoother the field. There the limit is exact.
    return np.asarray(
        np.where(np.isfinite(log), np.minimum(log, u), u - u**2 / (4 * max(kappa - 1, 1)))
    )
