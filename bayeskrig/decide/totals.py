"""Quantities of the whole map, whose uncertainty needs joint draws."""

import numpy as np

from blackbox.contract import Array
from blackbox.domains.domain import EARTH_RADIUS, Domain

JOINT_DRAWS = 200
TOTAL_LEVELS = {"": 0.5, "_q05": 0.05, "_q95": 0.95}


def node_areas(domain: Domain) -> Array:
    """In the coordinates' units, or in km² on the sphere."""
    if not domain.spherical:
        return domain.volumes
    return np.asarray(
        domain.volumes * np.radians(EARTH_RADIUS) ** 2 * np.cos(np.radians(domain.points[:, 1]))
    )


def totals(draws: Array, areas: Array, threshold: float) -> Array:
    """(2, TOTAL_LEVELS): the area above the threshold, and the integral, from maps (K, n)."""
    mapped = ~np.isnan(draws[0])
    draws, areas = draws[:, mapped], areas[mapped]
    return np.asarray(
        np.quantile(
            [(draws > threshold) @ areas, draws @ areas], list(TOTAL_LEVELS.values()), axis=1
        ).T
    )
