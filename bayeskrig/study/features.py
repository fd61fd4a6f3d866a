"""What a study asks of its method, in the terms of the table of methods."""

from bayeskrig.errors import InputError, warn
from bayeskrig.kriging.covariances.families import Family
from bayeskrig.methods.description import Feature
from bayeskrig.methods.table import Proposal, vet
from bayeskrig.study.study import Study


def proposal_of(study: Study) -> Proposal:
    method = study.method
    readings = study.survey.readings
    inference = study.options.inference
    plain = all(isinstance(own, Family) and own.known for own in study.covariances or ())
    present = {
        Feature.NONDETECTS: readings.below.any(),
        Feature.SHARED_NOISE: readings.sensors is not None,
        Feature.KNOWN_NOISE: readings.noise is not None,
        Feature.WRAPPING: _wraps(study),
        Feature.PRECOMPUTED: study.precomputed,
        Feature.LARGE: study.large,
        Feature.BOXCOX: study.transform.inferred,
        Feature.LIKELIHOOD: inference in ("ml", "reml"),
        Feature.AVERAGING: inference in ("bayes", "mcmc"),
        Feature.OPEN_SHAPE: not plain,
        Feature.TIMED: study.timed_covariance,
        Feature.VARIABLES: bool(study.state.declared),
        Feature.RANDOM_FIELDS: study.state.random,
        Feature.FOOTPRINTS: readings.sites.are_means,
        Feature.PERIODS: study.has_periods,
        Feature.WHOLE_RUNS: bool(study.obstacle),
    }
    features = {feature for feature, is_present in present.items() if is_present}
    return Proposal(method, study.options.given | features)


def _wraps(study: Study) -> bool:
    domain = study.given_domain
    periodic = any(axis.periodic for axis in getattr(domain, "axes", {}).values())
    return periodic or study.survey.geography.spherical or getattr(domain, "spherical", False)


def require_possible(*studies: Study) -> None:
    """Several studies are the same one under different methods, to be compared."""
    for study in studies:
        if study.obstacle and study.simulates and not study.method.looks_ahead:
            raise InputError(f"{study.obstacle}, so it needs the method 'history'")
    vet([proposal_of(study) for study in studies])
    for study in studies:
        if study.has_periods and not (study.method.needs_model or study.pools_times):
            warn(
                "kriging maps each time alone, so it takes a mean over a period for a reading at "
                "the period's end. The method 'spacetime' uses the whole period."
            )
