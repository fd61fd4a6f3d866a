"""What a study asks of its method, in the terms of the table of methods."""

import numpy as np

from bayeskrig.errors import InputError, warn
from bayeskrig.io.tables.times import Clock
from bayeskrig.kriging.covariances.families import Family
from bayeskrig.kriging.quantities import NAMES
from bayeskrig.methods.description import OF_MAPS, Feature
from bayeskrig.methods.table import Proposal, vet
from bayeskrig.options.spelling import setting
from bayeskrig.study.auto.frames import has_depth
from bayeskrig.study.study import Study

MOST_TIMES = 100_000
MOST_THIN_MAPS = 2_000  # each from a reading or two, out of many places


def proposal_of(study: Study) -> Proposal:
    method = study.method
    readings = study.survey.readings
    inference = study.options.inference
    plain = all(isinstance(own, Family) and own.known for own in study.covariances or ())
    present = {
        Feature.NONDETECTS: readings.below.any() or _rests_on_a_bound(study),
        Feature.QUANTITY: study.options.transform in NAMES,
        Feature.DEPTH: has_depth(study),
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


def _rests_on_a_bound(study: Study) -> bool:
    bound = study.options.lower_bound
    return bound is not None and bool((study.survey.readings.values <= bound).any())


def _wraps(study: Study) -> bool:
    domain = study.given_domain
    periodic = any(axis.periodic for axis in getattr(domain, "axes", {}).values())
    return periodic or study.survey.geography.spherical or getattr(domain, "spherical", False)


def require_possible(*studies: Study) -> None:
    """Several studies are the same one under different methods, to be compared."""
    for study in studies:
        if study.obstacle and study.simulates and not study.method.looks_ahead:
            raise InputError(f"{study.obstacle}, so it needs the method 'history'")
        options = study.options
        of_maps = sorted(options.given & (OF_MAPS | {"auto"})) + (
            [options.transform] if options.transform in NAMES else []
        )
        if study.filtering and (of_maps or has_depth(study)):
            what = of_maps[0] if of_maps else Feature.DEPTH
            raise InputError(f"{what} is for `map`, or interpolate, and not for a filter")
        if options.transform == "direction" and (
            options.threshold is not None or study.survey.readings.below.any()
        ):
            raise InputError("a direction is neither above a threshold nor below a limit")
    vet([proposal_of(study) for study in studies])
    for study in studies:
        if study.has_periods and not (study.method.needs_model or study.pools_times):
            warn(
                "kriging maps each time alone, so it takes a mean over a period for a reading at "
                "the period's end. The method 'spacetime' uses the whole period."
            )


def require_sound_times(study: Study) -> None:
    """Sensors with clocks of their own give a time for each reading, and so maps of nothing."""
    survey = study.survey
    counts = np.unique(survey.times, return_counts=True)[1]
    thin = (
        len(counts) > 1
        and np.median(counts) < 3
        and 2 * np.median(counts) < len(survey.places()[0])
    )
    alone = not (study.pools_times or study.method.needs_model)
    if len(study.times) <= MOST_TIMES and not (thin and alone):
        return
    interval = float(Clock(survey.times[0], relative=True)(survey.times[:1] + survey.interval)[0])
    remedy = f"Join them into rounds, such as with {setting('round')} {interval / 2:.2g}"
    if len(survey.places()[0]) == len(survey.times):  # no place is read twice
        remedy = f"For one map of all the rows, give {setting('columns', 'time')} an empty name"
    if len(study.times) > MOST_TIMES:
        raise InputError(
            f"there are {len(study.times):,} times, and the limit is {MOST_TIMES:,}. {remedy}, "
            "or split the table."
        )
    problem = (
        f"{survey.source} has {len(counts):,} times, most with {np.median(counts):.0f} reading(s), "
        f"and each is mapped from its own alone. {remedy}, or use --method spacetime."
    )
    if len(counts) > MOST_THIN_MAPS:
        raise InputError(f"{problem} The limit for such maps is {MOST_THIN_MAPS:,}.")
    warn(problem)
