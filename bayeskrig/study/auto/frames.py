"""From the option `axes` to the space in which a study's covariances measure distance."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.io.tables.covariates import covariate_file
from bayeskrig.kriging.covariances.base import Covariance, Sum
from bayeskrig.kriging.covariances.composite import Varying
from bayeskrig.kriging.covariances.families import ANY_SMOOTHNESS, Family, Matern
from bayeskrig.kriging.covariances.frame import Frame, OwnRange
from bayeskrig.kriging.covariances.spacetime import SpaceTime
from bayeskrig.kriging.data import extent
from bayeskrig.methods.description import OF_MAPS
from bayeskrig.study.study import Study
from blackbox.contract import Array
from blackbox.domains.domain import Domain
from blackbox.domains.surface import Surface


def has_depth(study: Study) -> bool:
    """With longitudes, z is in a unit of its own, and so always has a range of its own."""
    return study.survey.geography.spherical and len(study.survey.axes) == 3


def in_its_frame(
    study: Study, domain: Domain, covariances: Sequence[Covariance]
) -> Sequence[Covariance]:
    if study.filtering or not study.method.takes >= OF_MAPS:
        return covariances
    names = list(dict.fromkeys([*study.options.axes, *(["z"] if has_depth(study) else [])]))
    turns = any(getattr(part, "ratio", 1) != 1 for own in covariances for part in own.everything)
    points = study.survey.readings.sites.points
    frame = Frame(
        tuple(_own_range(study, domain, name) for name in names),
        _plane(domain, points) if turns else (),
    )
    if frame == Frame():
        return covariances
    return [
        _within(own, frame)
        for own in ([Matern(None)] if covariances is ANY_SMOOTHNESS else covariances)
    ]


def _own_range(study: Study, domain: Domain, name: str) -> OwnRange:
    """The prior is centred where the readings spread as far along the axis as across it."""
    survey = study.survey
    points = domain.embed(survey.readings.sites.points)
    if name not in ("x", "y", "z"):
        name = covariate_file(name)[0]
        column = list(study.covariates.names).index(name)
        span = np.ptp(survey.readings.sites.covariates[:, column]) or 1.0
        label = "".join(own if own.isalnum() else "_" for own in name)
        # A covariate more often modifies distance than rules it.
        return OwnRange(label, column, True, float(3 * span / (extent(points) or 1)))
    if name not in survey.axes or len(survey.axes) == 1:
        raise InputError(f"{name} cannot have a range of its own: the axes are {survey.axes}")
    bent = points.shape[1] != len(survey.axes) or isinstance(domain, Surface)
    if bent and not (domain.spherical and name == "z"):
        raise InputError(
            f"{name} cannot have a range of its own on a sphere, a surface or a periodic grid. On "
            "the sphere, use anisotropy."
        )
    column = points.shape[1] - 1 if name == "z" else survey.axes.index(name)
    spans = np.ptp(points, axis=0)
    across = np.delete(spans, column).max()
    return OwnRange(
        name, column, False, float(spans[column] / across if spans[column] and across else 1)
    )


def _plane(domain: Domain, points: Array) -> tuple[tuple[float, ...], ...]:
    """East and north, at the middle of the readings. The plain plane needs none."""
    if not domain.spherical:
        is_solid = points.shape[1] == 3 == domain.embed(points[:1]).size
        return ((1, 0, 0), (0, 1, 0)) if is_solid and not isinstance(domain, Surface) else ()
    if np.ptp(points[:, :2], axis=0).max() > 90:
        raise InputError("anisotropy needs a region small enough for north to be one direction")
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    steps = 1e-3 * np.eye(points.shape[1])[:2]
    directions = domain.embed(middle + steps) - domain.embed(middle - steps)
    return tuple(map(tuple, (directions / np.linalg.norm(directions, axis=1)[:, None]).tolist()))


def _within(covariance: Covariance, frame: Frame) -> Covariance:
    if isinstance(covariance, Family):
        return covariance.in_frame(frame)
    if isinstance(covariance, SpaceTime):
        return replace(covariance, space=covariance.space.in_frame(frame))
    if isinstance(covariance, Varying):
        return replace(covariance, base=_within(covariance.base, frame))
    if isinstance(covariance, Sum):
        terms = (_within(term, frame) for term in covariance.terms)
        return Sum(*terms, weights=covariance.weights, ranges=covariance.ranges)
    raise InputError(f"the covariance {type(covariance).__name__} takes no axes of their own")
