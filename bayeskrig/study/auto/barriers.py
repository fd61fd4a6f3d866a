"""Whether gaps in a mesh, or an outline, stand between neighbouring readings."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from bayeskrig.errors import InputError, RunError
from bayeskrig.kriging.inference.conditioning import condition
from bayeskrig.kriging.prediction.draws import log_evidence
from bayeskrig.study.kriging_model import kriging_model_of
from bayeskrig.study.study import Study
from blackbox.contract import Array
from blackbox.domains.mesh import Mesh

_NEIGHBOURS = 8
_PROBES = 40  # along each line
_MOST_SITES = 300
_SHARE = 0.02  # of the lines between neighbours
_MOST_READINGS = 1500


def _inside(study: Study) -> Callable[[Array], Array] | None:
    if len(study.survey.axes) != 2 or study.survey.geography.spherical:
        return None
    if isinstance(study.given_domain, Mesh):
        return study.given_domain.contains
    geography = study.survey.geography
    return None if geography.outline is None else geography.inside


def has_gaps(study: Study) -> bool:
    """Whether straight lines between neighbouring sites often leave the mesh or the outline."""
    inside = _inside(study)
    if inside is None:
        return False
    points = study.survey.places()[0]
    points = points[inside(points)]
    if len(points) < 4:
        return False
    starts = points[:: len(points) // _MOST_SITES + 1]
    near = KDTree(points).query(starts, list(range(2, min(_NEIGHBOURS + 1, len(points)) + 1)))[1]
    along = np.linspace(0, 1, _PROBES)[:, None, None, None]
    probes = starts[:, None] + along * (points[near] - starts[:, None])
    blocked = ~inside(probes.reshape(-1, 2)).reshape(_PROBES, -1).all(axis=0)
    return bool(blocked.mean() > _SHARE)


def barrier_evidence(study: Study) -> float:
    """The log of the Bayes factor for going round the gaps, at the busiest time."""
    if not has_gaps(study):
        return 0.0
    survey = study.survey
    times, counts = np.unique(survey.times, return_counts=True)
    readings = study.transform.readings(survey.at(times[counts.argmax()]).readings)
    readings = readings[:: len(readings) // _MOST_READINGS + 1]
    try:
        through, around = (
            log_evidence(condition(kriging_model_of(own, own.domain), readings)) or 0.0
            for own in (study.changing(inference="mode"), study.changing(barrier=True))
        )
    except (InputError, RunError):
        return 0.0
    return around - through
