"""Fisher's equation, ∂u/∂t = D Δu + r u (1 - u / capacity), between walls."""

import math
from collections.abc import Mapping

import numpy as np

from blackbox import Domain, Grid, InputError


class Fisher:
    def __init__(self, domain: Domain, *, capacity: float = 1.0) -> None:
        if not isinstance(domain, Grid):
            raise InputError("fisher needs a regular grid")
        self.spacings = [axis.spacing for axis in reversed(domain.axes.values())]
        self.capacity = capacity
        self.parameter_names = self.required = ("diffusivity", "growth")
        self.bounds = {"diffusivity": (0, None), "growth": (0, None)}

    def __call__(
        self, field: np.ndarray, start: float, stop: float, parameters: Mapping[str, float]
    ) -> np.ndarray:
        diffusivity, growth = parameters["diffusivity"], parameters["growth"]
        fastest = growth + 2 * diffusivity * sum(h**-2 for h in self.spacings)
        steps = 10 + math.ceil(2 * fastest * (stop - start))
        u = np.maximum(field, 0)  # a drawn map may dip below zero
        for _ in range(steps):
            curvature = sum(
                np.diff(u, 2, axis, np.take(u, [1], axis), np.take(u, [-2], axis)) / h**2
                for axis, h in enumerate(self.spacings)
            )
            rate = diffusivity * curvature + growth * u * (1 - u / self.capacity)
            u = u + (stop - start) / steps * rate
        return u
