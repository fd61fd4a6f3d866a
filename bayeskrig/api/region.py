"""The domain that a job works on, and whether the job fits in memory."""

import copy
import math
from dataclasses import replace

import numpy as np
import psutil

from bayeskrig.errors import InputError
from bayeskrig.io.layout import grid_around
from bayeskrig.io.observations import Survey
from bayeskrig.io.times import label
from bayeskrig.kriging.data import extent
from bayeskrig.kriging.problem import KrigingModel
from bayeskrig.kriging.transform import Transform
from blackbox.domain import Domain


def domain_for(survey: Survey, given: Domain | None, nodes: int) -> Domain:
    """The given one, or a grid of about so many nodes; on the sphere if the readings are."""
    geography = survey.geography
    if given is None:
        given = grid_around(
            geography.corners(survey.readings.sites.points), nodes, geography.spherical
        )
    if geography.spherical:
        if np.abs(given.points[:, 1]).max() > 90:
            raise InputError("the readings have latitudes, so the domain's y must lie within ±90")
        given = copy.copy(given)
        given.spherical = True
    return given


def on_domain(model: KrigingModel, domain: Domain, transform: Transform) -> KrigingModel:
    """Distances are the domain's. Logs have a scale of their own, whatever the unit."""
    flat = domain.embed(domain.points[:1]).size == domain.points.shape[1]
    for part in (part for covariance in model.covariances for part in covariance.everything):
        if getattr(part, "great_circle", False) and not domain.spherical:
            raise InputError("great-circle distance needs readings with longitudes and latitudes")
        if getattr(part, "velocity", ()) != () and not flat:
            raise InputError("a velocity needs plane coordinates, none of them periodic")
    size = extent(domain.embed(domain.points) if domain.spherical else domain.points)
    scale = 1.0 if transform.exponent == 0 else None
    return replace(model, embed=domain.embed, extent=size, scale=scale, boxcox=transform.inferred)


def require_memory(domain: Domain | None, members: int = 0, times: int = 1) -> None:
    """Bytes for each node: the blocks for drawing maps, the ensemble's copies, and the results."""
    nodes = 0 if domain is None else math.prod(domain.shape)
    needed = nodes * (6000 * bool(members) + 320 * members + 170 * times)
    if needed > (there := psutil.virtual_memory().total):
        raise InputError(
            f"{nodes:,} nodes at {times:,} time(s) need about {needed / 1e9:,.0f} GB, and this "
            f"machine has {there / 1e9:.0f} GB. Use a coarser grid, or fewer times or members, and "
            "ask for the places that matter with --at."
        )


def require_few_readings(survey: Survey, most: int) -> None:
    """Each time's readings are solved together, in about forty dense matrices."""
    times, counts = np.unique(survey.times, return_counts=True)
    most = min(most, int(math.sqrt(psutil.virtual_memory().total / 320)))
    if counts.max() > most:
        when = f" at time {label(times[counts.argmax()])}" * survey.timed
        raise InputError(
            f"{survey.source} has {counts.max():,} readings{when}, and this method can hold "
            f"{most:,}. Average or thin them, or krige from local neighbours."
        )
