"""Generalised least squares in the eigenbasis: the conjugate step of Bayesian kriging."""

from dataclasses import dataclass

import numpy as np

from blackbox.contract import Array


@dataclass(frozen=True)
class Regression:
    """For V nuggets, p drift terms and K data vectors.

    Ṽ = (P + X'W⁻¹X)⁻¹ is `covariance` (..., V, p, p), and ẽ = Ṽ X'W⁻¹y is `mean` (..., V, p, K).
    `squares` (..., V, K) is y'W⁻¹y - ẽ'Ṽ⁻¹ẽ. `log_data` is log |W|, and `log_drift` is -log |Ṽ|.
    """

    mean: Array
    covariance: Array
    squares: Array
    log_data: Array
    log_drift: Array

    @classmethod
    def of(cls, products: Array, log_data: Array, flat: bool) -> "Regression":
        """From [X y]'W⁻¹[X y]."""
        xx, xy, yy = products[..., :-1, :-1], products[..., :-1, -1:], products[..., -1, -1:]
        return _conjugate(xx, xy, yy, log_data, flat)


def regress(spread: Array, signs: Array, x: Array, y: Array, flat: bool) -> Regression:
    """`spread` (..., V, N) holds the eigenvalues of W; x (..., N, p) and y (..., N, K) are in its
    eigenbasis. The prior precision P is zero if `flat`, and otherwise the identity."""
    weights = signs / spread

    def products(a: Array, b: Array) -> Array:
        pairs = (a[..., :, None] * b[..., None, :]).reshape(*a.shape[:-1], -1)
        return np.asarray(weights @ pairs).reshape(*weights.shape[:-1], a.shape[-1], b.shape[-1])

    return _conjugate(products(x, x), products(x, y), weights @ y**2, np.log(spread) @ signs, flat)


def _conjugate(xx: Array, xy: Array, yy: Array, log_data: Array, flat: bool) -> Regression:
    precision = xx + (0 if flat else np.eye(xx.shape[-1]))
    covariance = np.linalg.inv(precision)
    mean = covariance @ xy
    squares = np.maximum(yy - (mean * xy).sum(axis=-2), 1e-15 * np.abs(yy))
    log_drift = np.linalg.slogdet(precision)[1]
    return Regression(mean, covariance, squares, log_data, log_drift)
