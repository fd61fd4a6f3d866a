"""The domain that a job works on."""

import copy
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.io.grids.layout import grid_around
from bayeskrig.io.tables.observations import Survey
from bayeskrig.kriging.data import extent
from bayeskrig.kriging.problem import KrigingModel
from bayeskrig.kriging.solvers.choice import MANY_READINGS
from bayeskrig.kriging.transform import Transform
from blackbox.contract import Array
from blackbox.domains.domain import Domain
from blackbox.domains.surface import Surface

if TYPE_CHECKING:
    from bayeskrig.sparse.spde.layout import Region


def domain_for(survey: Survey, given: Domain | None, nodes: int) -> Domain:
    """The given one, or a grid of about so many nodes; on the sphere if the readings are.

    Many readings that are the pixels of an image are mapped on those pixels.
    """
    geography = survey.geography
    if given is None and survey.busiest > MANY_READINGS:
        from bayeskrig.sparse.meshing import lattice_of

        given = lattice_of(survey.places()[0])
        nodes = max(nodes, min(survey.busiest, 40_000))
    if given is None:
        given = grid_around(
            geography.corners(survey.readings.sites.points), nodes, geography.spherical
        )
    if geography.spherical:
        if np.abs(given.points[:, 1]).max() > 90:
            raise InputError("the readings have latitudes, so the domain's y must lie within ±90")
        given = copy.copy(given)
        given.spherical = True
    survey.warn_if_far(given.points, "the domain lies", np.all)
    return given


def on_domain(model: KrigingModel, domain: Domain, transform: Transform) -> KrigingModel:
    """Distances are the domain's. Logs have a scale of their own, whatever the unit."""
    flat = domain.embed(domain.points[:1]).size == domain.points.shape[1]
    for part in (part for covariance in model.covariances for part in covariance.everything):
        if getattr(part, "great_circle", False) and not domain.spherical:
            raise InputError("great-circle distance needs readings with longitudes and latitudes")
        if getattr(part, "velocity", ()) != () and not flat:
            raise InputError("a velocity needs plane coordinates, none of them periodic")
    size = extent(
        domain.embed(domain.points)
        if domain.spherical or isinstance(domain, Surface)
        else domain.points
    )
    scale = 1.0 if transform.exponent == 0 else None
    return replace(model, embed=domain.embed, extent=size, scale=scale, boxcox=transform.inferred)


def with_spde(
    model: KrigingModel, domain: Domain, given: bool, always: int = 0, times: Array | None = None
) -> KrigingModel:
    """On the SPDE solver: `always` for about so many readings, or else for each set that is large.

    The solver is slow to import, so that waits until it is needed.
    """

    @cache
    def region() -> "Region":
        from bayeskrig.sparse.spde.layout import Region

        return Region(domain, given, np.zeros(0) if times is None else times)

    def larger(model: KrigingModel, count: int) -> KrigingModel:
        from bayeskrig.sparse.spde.model import as_spde, if_it_can

        return (as_spde if always else if_it_can)(model, region(), count)

    return larger(model, always) if always else replace(model, larger=larger)
