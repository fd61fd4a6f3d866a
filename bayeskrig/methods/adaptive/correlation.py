"""Correlation in space, with a smoothness that can be fitted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayeskrig.kriging.covariances.families import Family
from blackbox.contract import Array


@dataclass(frozen=True)
class Correlation:
    """A mix of two neighbours among the `families`, which fades to 0.05 at the `reach`."""

    families: Sequence[Family]
    reach: float
    smoothness: float  # a logit, from the first family to the last

    @property
    def parts(self) -> list[tuple[Family, float]]:
        """Each family that takes part, and its share."""
        position = (len(self.families) - 1) * float(special.expit(self.smoothness))
        shares = np.maximum(1 - np.abs(position - np.arange(len(self.families))), 0)
        return [
            (f, share) for f, share in zip(self.families, shares.tolist(), strict=True) if share
        ]

    def __call__(self, distances: Array) -> Array:
        total = np.zeros(distances.shape)
        for family, share in self.parts:
            total += share * family.correlation(distances * (family.reach / self.reach))
        return total

    def between(self, a: Array, b: Array, radii: tuple[Array, Array] | None = None) -> Array:
        return self(blurred(self.families[0].distances(a, b), radii))


def blurred(distances: Array, radii: tuple[Array, Array] | None) -> Array:
    """The root mean square distances between places that are spread over these `radii`.

    A Matérn of them is still a valid correlation, and is right to the second order in the radii.
    """
    if radii is None or not (radii[0].any() or radii[1].any()):
        return distances
    return np.asarray(np.sqrt(distances**2 + radii[0][:, None] ** 2 + radii[1] ** 2))
