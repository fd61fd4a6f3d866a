"""The domain that a job works on."""

import copy
import inspect

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.io.grids.layout import grid_around
from bayeskrig.io.tables.observations import Survey
from bayeskrig.kriging.solvers.choice import MANY_READINGS
from blackbox.domains.domain import Domain, require_domain

# About how many nodes a grid gets when it is laid over the sites.
FILTER_NODES = 1200
MAP_NODES = 6400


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


def domain_of(model: object, domain: Domain | None) -> Domain | None:
    """The one that is given, or else the model's own, once each is seen to be what it should."""
    if model is not None and (not callable(model) or inspect.isclass(model)):
        raise InputError(
            "the model must be a function step(field, start, stop, parameters), or what "
            f"create_model returns, not {model!r}. With no model, give any domain as domain=."
        )
    own = getattr(model, "domain", None)
    if not isinstance(own, Domain):
        return domain
    if domain is None:
        return own
    if not np.array_equal(own.points, require_domain(domain, "the run").points):
        raise InputError(f"the model was made for {own}, and not for {domain}")
    return domain
