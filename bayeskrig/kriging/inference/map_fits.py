"""Maximum-likelihood fits to many whole maps on the same nodes."""

from dataclasses import dataclass

import numpy as np

from bayeskrig.kriging.covariances.base import Covariance
from bayeskrig.kriging.data import Sites, extent
from bayeskrig.kriging.drift import Coefficients
from bayeskrig.kriging.inference.likelihood import log_likelihood
from bayeskrig.kriging.inference.regression import regress
from bayeskrig.kriging.noise import NoiseShape
from bayeskrig.kriging.solvers.choice import EXACT_SEARCH
from bayeskrig.kriging.solvers.spectrum import Spectrum, stable
from bayeskrig.kriging.solvers.vecchia import partition
from blackbox.contract import Array

_STEP = 0.35  # between the ranges of the lattice, in log
_SHORTEST, _LONGEST = -16, 7  # on the lattice, whose zero reaches across half of the nodes
_LOG_NUGGETS = np.arange(-18.0, 5.0, 0.5)


@dataclass(frozen=True)
class MapFits:
    """One estimate for each of K maps; `drift` is (K, p)."""

    range: Array
    nugget: Array
    variance: Array
    drift: Array


class MapFitter:
    """Ranges lie on a lattice, so one eigendecomposition serves every nugget, map and time.

    The peak between the lattice points is found on the quartic through the nearest five.
    """

    def __init__(self, points: Array, covariance: Covariance) -> None:
        self._count, self._covariance = len(points), covariance
        self._unit = extent(points) / 2 / covariance.reach
        self._blocks = partition(Sites.at(points), covariance, EXACT_SEARCH)
        self._spectra: dict[int, Spectrum] = {}

    def fit(self, design: Array, maps: Array) -> MapFits:
        """`design` is (nodes, p), and `maps` (K, nodes)."""
        coefficients = Coefficients.free(design, maps.T)
        x, y = design @ coefficients.basis, maps.T - design @ coefficients.origin
        profiles = {step: self._profile(step, x, y) for step in range(-2, 3)}
        while True:
            low, high = min(profiles), max(profiles)
            table = np.array([profiles[step] for step in range(low, high + 1)])
            best = table[:, 0].argmax(axis=0)
            ends = ((low - 1, best == 0), (high + 1, best == high - low))
            further = [step for step, at in ends if at.any() and _SHORTEST <= step <= _LONGEST]
            if not further:
                break
            profiles |= {step: self._profile(step, x, y) for step in further}
        position, peak = _peak(table)
        drift = coefficients.origin + coefficients.basis @ peak[3:]
        length = self._unit * np.exp(_STEP * (low + position))
        return MapFits(length, np.exp(peak[1]), np.exp(peak[2]), drift.T)

    def _profile(self, step: int, x: Array, y: Array) -> Array:
        """Rows (3 + p, K): log likelihood, log nugget, log variance and drift, at their best."""
        if step not in self._spectra:
            length = self._unit * np.exp(_STEP * step)
            ones = NoiseShape(np.ones(self._count))
            self._spectra[step] = Spectrum(self._blocks, self._covariance, length, ones)
        spectrum = self._spectra[step]
        spread = spectrum.values + stable(spectrum.values, np.exp(_LOG_NUGGETS))[:, None]
        fit = regress(spread, spectrum.signs, spectrum.project(x), spectrum.project(y), flat=True)
        logs, variances = log_likelihood(fit, self._count, restricted=False)
        rows = np.stack(np.broadcast_arrays(logs, _LOG_NUGGETS[:, None], np.log(variances)), axis=1)
        return _peak(np.concatenate([rows, fit.mean], axis=1))[1]


def _peak(table: Array) -> tuple[Array, Array]:
    """Where row 0 of table (steps, rows, K) peaks along the steps, and every row's value there."""
    middle = np.clip(table[:, 0].argmax(axis=0), 2, len(table) - 3)
    stencil, shifts = np.arange(-2, 3), np.linspace(-2, 2, 201)
    near = np.take_along_axis(table, (middle + stencil[:, None])[:, None], axis=0)
    lagrange = np.vander(shifts, 5) @ np.linalg.inv(np.vander(stencil))
    best = (lagrange @ near[:, 0]).argmax(axis=0)
    return middle + shifts[best], np.einsum("ks,srk->rk", lagrange[best], near)
