"""The mean of the field: a polynomial in the coordinates, plus covariates."""

import itertools
from dataclasses import dataclass

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.kriging.data import Sites
from blackbox.contract import Array


class DriftError(InputError):
    """The readings cannot determine every term of the drift."""


@dataclass(frozen=True)
class Drift:
    """Columns are 1, the monomials of (coordinates - centre) by degree, then the covariates,
    then a cosine and a sine of time for each of the periods in `cycles`.

    With several `variables`, each has all of these to itself. If there are `directions` (d, k), the
    polynomial is in the distances along those alone.
    """

    degree: int = 0
    centre: Array | float = 0.0
    external: bool = True
    cycles: tuple[float, ...] = ()
    variables: int = 1
    directions: Array | None = None

    def design(self, sites: Sites) -> Array:
        offsets = sites.points - self.centre
        if self.directions is not None:
            offsets = offsets @ self.directions
        monomials = [
            offsets[:, list(axes)].prod(axis=1)
            for degree in range(self.degree + 1)
            for axes in itertools.combinations_with_replacement(range(offsets.shape[1]), degree)
        ]
        columns = [*monomials, *(sites.covariates.T if self.external else ())]
        for period in self.cycles:
            assert sites.times is not None
            # Rounded, or a wave that the times alias to zero would pass for a column of its own.
            lengths = 0.0 if sites.periods is None else sites.periods
            turn = 2 * np.pi * (sites.times - lengths / 2) / period
            damping = np.sinc(lengths / period)  # of a wave's mean over that length
            columns += [np.round(damping * np.cos(turn), 9), np.round(damping * np.sin(turn), 9)]
        design = np.column_stack(columns)
        if sites.variables is None:
            return design
        # The constant stays first, so the other variables' columns are contrasts.
        others = [design * (sites.variables == k)[:, None] for k in range(1, self.variables)]
        return np.hstack([design, *others])


@dataclass(frozen=True)
class Coefficients:
    """β = origin + basis γ, where γ is flat or γ | σ² ~ N(0, σ² I).

    One well-conditioned form serves a flat prior, a normal one of any rank, and a known β.
    """

    origin: Array
    basis: Array
    flat: bool

    @classmethod
    def free(cls, design: Array, values: Array) -> "Coefficients":
        """A flat prior, centred on least squares and scaled so that the design is orthonormal."""
        count, terms = design.shape
        # Centring first keeps a covariate with a large offset from looking like the constant.
        centring = np.eye(terms)
        centring[0, 1:] = -design[:, 1:].mean(axis=0)
        lengths = np.linalg.norm(design @ centring, axis=0)
        if count >= terms and (lengths > 1e-12 * np.linalg.norm(design, axis=0)).all():
            triangle = np.linalg.qr(design @ centring / lengths, mode="r")
            if np.abs(np.diag(triangle)).min() > 1e-8:
                basis = (centring / lengths) @ np.linalg.inv(triangle)
                level = values.mean(axis=0)
                origin = basis @ ((design @ basis).T @ (values - level))
                origin[0] += level
                return cls(origin, basis, flat=True)
        raise DriftError(
            f"{count} reading(s) cannot determine a drift with {terms} terms: there are too few, "
            "the sites lie on a line, or a covariate is constant or repeats another. "
            "Lower the degree, or leave out a covariate or a cycle."
        )

    @classmethod
    def normal(cls, mean: Array, covariance: Array) -> "Coefficients":
        scale = np.sqrt(np.maximum(np.diag(covariance), 0))
        scale[scale == 0] = 1
        values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
        if values.min() < -1e-9 or not np.allclose(covariance, covariance.T, atol=0):
            raise InputError("drift_covariance must be symmetric and positive semi-definite")
        keep = values > 1e-14
        return cls(mean, scale[:, None] * vectors[:, keep] * np.sqrt(values[keep]), flat=False)
