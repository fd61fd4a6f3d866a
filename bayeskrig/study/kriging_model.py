"""From a study's options to its kriging model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayeskrig.errors import InputError, warn
from bayeskrig.io.tables.observations import Survey
from bayeskrig.kriging.covariances.autoregressive import Autoregressive
from bayeskrig.kriging.covariances.base import Covariance
from bayeskrig.kriging.covariances.composite import Slope, Varying
from bayeskrig.kriging.covariances.families import ANY_SMOOTHNESS, Family, Matern
from bayeskrig.kriging.data import extent
from bayeskrig.kriging.drift import Drift
from bayeskrig.kriging.priors import Prior
from bayeskrig.kriging.problem import KrigingModel
from bayeskrig.kriging.transform import Transform
from bayeskrig.sharing import Cached
from bayeskrig.study.auto.frames import has_depth, in_its_frame
from bayeskrig.study.study import Study
from blackbox.contract import Array
from blackbox.domains.domain import Domain
from blackbox.domains.mesh import Triangulation
from blackbox.domains.surface import Surface

if TYPE_CHECKING:
    from bayeskrig.sparse.spde.layout import Region

# A velocity is tried by default where that is quick, and there are times enough to tell it.
_FEW_SITES = 30
_MANY_TIMES = 100
_THIN = 100  # times the sites' own spread, at which a slope's error is ten times the field's sd


def kriging_model_of(study: Study, domain: Domain) -> KrigingModel:
    options = study.options
    if study.method.solver == "none":
        return KrigingModel()
    if not isinstance(options.prior, Prior | None):
        raise InputError(f"the prior must be a Prior(...), not {options.prior!r}")
    if study.pools_times:
        require_several_times(study.survey)
    # A filter cannot know where later readings will be, so its drift is centred on the domain.
    points = domain.points if study.filtering else study.survey.readings.sites.points
    model = KrigingModel(
        covariances=in_its_frame(study, domain, _covariances(study, domain)),
        drift=replace(
            centred_drift(options.drift, points),
            cycles=tuple(options.cycles),
            directions=_directions_of_the_drift(study, domain),
        ),
        prior=options.prior or Prior(),
        inference=options.inference,
        neighbours=options.neighbours,
        seed=(int(options.seed),),
        heavy_tails=options.heavy_tails,
        quick=options.inference is None
        and (options.anisotropy or bool(options.axes) or has_depth(study)),
    )
    model = on_domain(model, domain, study.transform)
    return model if study.method.solver == "exact" else _with_spde(model, study, domain)


def require_several_times(survey: Survey) -> None:
    if survey.times[0] == survey.times[-1]:
        raise InputError(
            f"kriging in space and time needs readings at several times, and {survey.source} "
            "has them at one"
        )


def centred_drift(degree: int, points: Array) -> Drift:
    """A polynomial about the middle of the points' bounding box."""
    return Drift(int(degree), (points.min(axis=0) + points.max(axis=0)) / 2)


def _directions_of_the_drift(study: Study, domain: Domain) -> Array | None:
    """Those in which the sites spread, if there is another in which the map reaches far past them.

    A slope across a nearly straight transect would rest on the errors of its coordinates.
    """
    prior = study.options.prior
    if not study.options.drift or study.filtering or (prior and prior.drift_mean is not None):
        return None
    points = study.survey.readings.sites.points
    targets = domain.points if study.points is None else study.points.sites.points
    offsets = points - points.mean(axis=0)
    directions = np.linalg.eigh(offsets.T @ offsets)[1]
    spreads = (offsets @ directions).std(axis=0)
    reaches = np.abs((targets - points.mean(axis=0)) @ directions).max(axis=0, initial=0)
    thin = (spreads < spreads.max() / _THIN) & (reaches > _THIN * spreads)
    # Sites that lie exactly on a line are refused, or get a constant drift.
    if not thin.any() or spreads.min() < 1e-9 * spreads.max():
        return None
    warn(
        "the sites lie so nearly on a line or a plane that they cannot tell a drift across it, so "
        "the drift runs along it only"
    )
    return np.asarray(directions[:, ~thin])


def _covariances(study: Study, domain: Domain) -> Sequence[Covariance]:
    covariances: Sequence[Covariance] = study.covariances or ANY_SMOOTHNESS
    if study.covariances is None and study.method.default_covariance is not None:
        covariances = [study.method.default_covariance(study.options)]
    if study.pools_times and not study.timed_covariance:
        covariances = _autoregressive(study, domain)
    if not study.options.varying:
        return covariances
    bases = [Matern(None)] if covariances is ANY_SMOOTHNESS else covariances
    return [Varying(base, _slopes(study)) for base in bases]


def _autoregressive(study: Study, domain: Domain) -> list[Covariance]:
    """What a covariance in space alone becomes, when all times are kriged together."""
    if study.covariances is not None:
        families = [own for own in study.covariances if isinstance(own, Family)]
        if len(families) < len(study.covariances):
            raise InputError("in space and time, a sum must have a term such as Separable()")
        return [Autoregressive(family) for family in families]
    survey = study.survey
    candidates: list[Covariance] = [Autoregressive(Matern(None))]
    affordable = len(survey.places()[0]) <= _FEW_SITES and not study.options.varying
    if affordable and _is_plane(domain) and len(survey.all_times) >= _MANY_TIMES:
        candidates.append(Autoregressive(Matern(None), velocity=None))
    return candidates


def _slopes(study: Study) -> tuple[Slope, ...]:
    survey = study.survey
    if study.filtering:  # a later reading must not change the scale of an earlier map's prior
        survey = survey.at(survey.times[0])
    slopes = []
    for name in dict.fromkeys(study.options.varying):
        column = list(study.covariates.names).index(name)
        values = survey.readings.sites.covariates[:, column]
        slopes.append(Slope(name, column, float(values.mean()), float(values.std()) or 1.0))
    return tuple(slopes)


def _is_plane(domain: Domain) -> bool:
    return bool(domain.embed(domain.points[:1]).size == domain.points.shape[1])


def on_domain(model: KrigingModel, domain: Domain, transform: Transform) -> KrigingModel:
    """Distances are the domain's. Logs have a scale of their own, whatever the unit."""
    for part in (part for covariance in model.covariances for part in covariance.everything):
        if getattr(part, "great_circle", False) and not domain.spherical:
            raise InputError("great-circle distance needs readings with longitudes and latitudes")
        if getattr(part, "velocity", ()) != () and not _is_plane(domain):
            raise InputError("a velocity needs plane coordinates, none of them periodic")
    curved = domain.spherical or isinstance(domain, Surface)
    return replace(
        model,
        embed=domain.embed,
        extent=extent(domain.embed(domain.points) if curved else domain.points),
        scale=1.0 if transform.exponent == 0 else None,
        boxcox=transform.inferred,
    )


def _with_spde(model: KrigingModel, study: Study, domain: Domain) -> KrigingModel:
    """On the SPDE solver, or ready to turn to it. It is slow to import, so that waits."""

    @Cached
    def region() -> "Region":
        from bayeskrig.sparse.spde.layout import Region

        times = study.clock(study.unobserved_times)
        return Region(domain, study.given_domain is not None, times, _barrier(study))

    def for_many_readings(model: KrigingModel, count: int) -> KrigingModel:
        from bayeskrig.sparse.spde.model import if_it_can

        return if_it_can(model, region(), count)

    if study.method.solver != "spde":
        return replace(model, larger=for_many_readings)
    from bayeskrig.sparse.spde.model import as_spde

    count = len(study.survey.times) if study.pools_times else study.survey.busiest
    return as_spde(model, region(), count)


def _barrier(study: Study) -> Any:
    """The outline, if correlation must stay within it. A mesh's gaps block it anyway."""
    geography = study.survey.geography
    if not study.options.barrier:
        return None
    if geography.spherical or len(study.survey.axes) != 2:
        raise InputError("a barrier needs two plane coordinates. Project any longitudes first.")
    if geography.outline is None and not isinstance(study.given_domain, Triangulation):
        raise InputError("a barrier needs a mesh with gaps, or an outline")
    return geography.outline
