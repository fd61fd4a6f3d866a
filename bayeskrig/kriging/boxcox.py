"""A Box-Cox exponent that is itself inferred, so that each cell of the posterior has its own."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayeskrig.kriging.prediction.predictive import CUT, Predictive, standard
from bayeskrig.kriging.priors import Uniform
from blackbox.contract import Array

EXPONENTS = Uniform(-0.5, 1.5)


@dataclass(frozen=True)
class BoxCox:
    """z = g + g ((y / g)^λ - 1) / λ, with g the readings' geometric mean (Box and Cox, 1964).

    The Jacobian over the readings is then 1, and z is like y near g, so one prior on the drift
    and the variance serves every λ. A negative λ would send a finite z to infinity. Above `top`,
    the highest reading, it therefore goes on as a logarithm.
    """

    centre: float = 1.0
    top: float = 1.0

    @classmethod
    def of(cls, values: Array) -> "BoxCox":
        return cls(float(np.exp(np.log(values).mean())), float(values.max()))

    def _bend(self, exponent: Array | float) -> Array:
        return np.where(np.less(exponent, 0), np.log(self.top / self.centre), 300.0)

    def forward(self, values: Array, exponent: Array | float) -> Array:
        log = np.log(np.maximum(values / self.centre, 1e-30))
        inner = np.minimum(log, self._bend(exponent))
        beyond = (log - inner) * np.exp(exponent * inner)
        return np.asarray(self.centre * (1 + inner * special.exprel(exponent * inner) + beyond))

    def slope(self, values: Array, exponent: Array | float) -> Array:
        log = np.log(np.maximum(values / self.centre, 1e-30))
        return np.asarray(np.exp(exponent * np.minimum(log, self._bend(exponent)) - log))

    def inverse(self, z: Array, exponent: Array | float) -> Array:
        bend, w = self._bend(exponent), z / self.centre - 1
        inner = np.minimum(w, bend * special.exprel(exponent * bend))
        power = np.where(np.abs(exponent) < 1e-12, 1e-12, exponent)
        with np.errstate(divide="ignore"):
            log = np.log1p(np.maximum(power * inner, -1)) / power
        log = log + (w - inner) * np.exp(-power * bend)
        return np.asarray(self.centre * np.exp(np.minimum(log, 300)))


@dataclass(frozen=True)
class Warped(Predictive):
    """In the original units. Each component is a Student t on the scale of its own exponent.

    The mean and the variance are those of the components cut at their CUT and 1 - CUT quantiles.
    """

    warp: BoxCox = BoxCox()
    exponents: Array = field(default_factory=lambda: np.ones((1, 1)))

    def components(self, deviate: float) -> Array:
        return self.warp.inverse(super().components(deviate), self.exponents)

    def widths(self, deviate: float) -> Array:
        return self.components(deviate + 0.5) - self.components(deviate - 0.5)

    def with_noise(self, sd: Array) -> "Warped":
        slope = self.warp.slope(np.maximum(self.components(0), sd), self.exponents)
        return replace(self, noise=(slope * sd) ** 2)

    def held(self, where: Array, values: Array) -> Predictive:
        return super().held(where, self.warp.forward(values, self.exponents))

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        nodes, weights = np.polynomial.legendre.leggauss(16)
        u = np.arcsinh(special.stdtrit(self.df, 1 - CUT)) * nodes
        mass = weights * np.cosh(u) * standard(np.sinh(u), self.df)[1]
        middle, first, second = self.weights @ self.components(0), np.zeros(()), np.zeros(())
        for deviate, share in zip(np.sinh(u), mass / mass.sum(), strict=True):
            offsets = self.components(deviate) - middle
            first = first + share * (self.weights @ offsets)
            second = second + share * (self.weights @ offsets**2)
        return middle + first, np.maximum(second - first**2, 0)

    @property
    def mean(self) -> Array:
        return self._moments[0]

    @property
    def variance(self) -> Array:
        return self._moments[1]

    def distribution(
        self, values: Array, columns: Array | slice = slice(None)
    ) -> tuple[Array, Array]:
        scale = np.maximum(np.sqrt(self.square[:, columns]), 1e-100)
        z = self.warp.forward(values, self.exponents)
        cdf, pdf = standard((z - self.centre[:, columns]) / scale, self.df)
        slope = self.warp.slope(values, self.exponents)
        return self.weights @ cdf, self.weights @ (pdf * slope / scale)

    def relative_densities(self, middle: Array, unit: Array, steps: Array) -> Array:
        return np.array([self.distribution(middle + unit * step)[1] for step in steps])
