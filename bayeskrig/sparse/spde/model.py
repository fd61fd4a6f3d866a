"""A kriging model, made to run on the SPDE solver."""

from dataclasses import replace
from functools import partial

from bayeskrig.kriging.covariances.base import Covariance, Sum
from bayeskrig.kriging.covariances.families import ANY_SMOOTHNESS, Matern
from bayeskrig.kriging.covariances.spacetime import SpaceTime
from bayeskrig.kriging.problem import KrigingModel
from bayeskrig.kriging.solvers.choice import MANY_READINGS
from bayeskrig.sparse.spde.covariances import Nonstationary
from bayeskrig.sparse.spde.layout import Region
from bayeskrig.sparse.spde.precision import order_of
from bayeskrig.sparse.spde.solver import SpdeSolvers
from blackbox.domains.mesh import Triangulation

_PLUG_IN = (None, "mode", "ml", "reml")


def as_spde(model: KrigingModel, region: Region, count: int) -> KrigingModel:
    """For about `count` readings. The default is a sum of fields at several scales."""
    covariances = [_whole(own, 2 - region.dimensions / 2) for own in model.covariances]
    if model.covariances is ANY_SMOOTHNESS:
        domain, term = region.domain, Matern(2 - region.dimensions / 2)
        if domain.embed(domain.points[:1]).size == 2 == region.dimensions:
            term = Matern(1.0, angle=None, ratio=None)
        one_mesh = region.given and isinstance(domain, Triangulation)
        covariances = [Sum(*[term] * (3 if count > MANY_READINGS and not one_mesh else 2))]
    return replace(model, covariances=covariances, solvers=partial(SpdeSolvers, region))


def if_it_can(model: KrigingModel, region: Region, count: int) -> KrigingModel:
    """The SPDE model, unless that would change anything that was asked for."""
    if model.inference not in _PLUG_IN or model.neighbours:
        return model
    if model.covariances is ANY_SMOOTHNESS:
        return as_spde(model, region, count) if model.prior.range is None else model
    terms = [t for c in model.covariances for t in (c.terms if isinstance(c, Sum) else [c])]
    able = all(order_of(term, region.dimensions) and not term.timed for term in terms)
    return as_spde(model, region, count) if able else model


def _whole(covariance: Covariance, smoothness: float) -> Covariance:
    """An SPDE cannot infer the smoothness, so one that is left open is set to its usual one."""
    if isinstance(covariance, Sum):
        terms = (_whole(term, smoothness) for term in covariance.terms)
        return Sum(*terms, weights=covariance.weights, ranges=covariance.ranges)
    if isinstance(covariance, SpaceTime) and isinstance(covariance.space, Matern):
        return replace(covariance, space=_smooth(covariance.space, smoothness))
    if isinstance(covariance, Nonstationary):
        return replace(covariance, base=_smooth(covariance.base, smoothness))
    return _smooth(covariance, smoothness) if isinstance(covariance, Matern) else covariance


def _smooth(family: Matern, smoothness: float) -> Matern:
    return replace(family, smoothness=smoothness) if family.smoothness is None else family
