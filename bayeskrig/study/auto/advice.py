"""One line of advice, where an option that was not given would change the map."""

from contextlib import suppress

import numpy as np

from bayeskrig.errors import InputError, RunError
from bayeskrig.io.tables.observations import Survey
from bayeskrig.io.tables.table import count_rows
from bayeskrig.kriging.drift import Drift
from bayeskrig.options.spelling import flag, setting
from bayeskrig.study.auto import values as kinds
from bayeskrig.study.auto.barriers import has_gaps
from bayeskrig.study.auto.columns import spare_columns
from bayeskrig.study.auto.trials import Gain, Trial
from bayeskrig.study.study import Study
from blackbox.contract import Array

_FEWEST = 30  # readings, with which these signs can be told from chance
_WORTHWHILE = 0.9  # a column must bring the RMSE down to this share
_ROUNDS_APART = 3  # times as long as a round, which is then plainly one
_BEYOND = 0.1  # of the sites' span


def advise(study: Study, trial: Trial | None) -> list[str]:
    """`trial` is that of the study's own options, if there are readings enough for one."""
    lines = [_about_the_values(study), _about_clashes(study), _about_gaps(study)]
    lines.append(_about_rounds(study))
    if trial is not None and len(study.survey.times) >= _FEWEST:
        lines += [_about_noise(trial), _about_a_trend(study)]
        with suppress(InputError, RunError, np.linalg.LinAlgError):  # no advice may stop a map
            lines.append(_about_columns(trial))
    return list(filter(None, lines))


def _about_the_values(study: Study) -> str:
    options = study.options
    survey = study.survey
    values = survey.readings.values
    squared = options.transform == "sqrt" and options.target == "field"
    few_counts = kinds.are_counts(values) and np.median(values) < 10
    if squared and few_counts and options.lower_bound is None:
        return (
            "if these are counts, their rate comes out too low under sqrt. Use "
            f"{flag('transform', 'counts')}."
        )
    if options.auto or options.given & {"transform", "lower_bound", "upper_bound"}:
        return ""
    if kinds.are_directions(survey):
        return (
            "the values look like directions, and 359° is kriged as far from 1°. Use "
            f"{flag('transform', 'direction')}."
        )
    near_a_bound = min(values.min(), 100 - values.max()) < values.std() / 2
    if kinds.says_percent(survey) and kinds.whole_of(survey) and near_a_bound:
        return f"a map of percentages can leave 0 to 100. Use {flag('transform', 'logit')}."
    if kinds.has_true_zeros(values) and np.mean(values == 0) > 0.1:
        return (
            f"{np.mean(values == 0):.0%} of the readings are 0 and none is less, but the map can "
            f"be negative. If the quantity cannot, use {flag('lower_bound', 0)}, perhaps with "
            f"{flag('transform', 'sqrt')}; or for counts, {flag('transform', 'counts')}."
        )
    return ""


def clashing_rows(survey: Survey) -> Array:
    """Readings at one place and time, which differ by more than their stated noise allows."""
    readings = survey.readings
    if readings.noise is None or readings.sites.are_means:
        return np.zeros(0, int)
    same = (np.diff(readings.sites.points, axis=0) == 0).all(axis=1)
    same &= (survey.times[1:] == survey.times[:-1]) & ~readings.below[1:] & ~readings.below[:-1]
    gaps = np.abs(np.diff(readings.values))
    clashes = np.flatnonzero(same & (gaps > 5 * np.hypot(readings.noise[1:], readings.noise[:-1])))
    return np.unique(survey.rows[np.concatenate([clashes, clashes + 1])])


def _about_clashes(study: Study) -> str:
    rows = clashing_rows(study.survey)
    if not len(rows):
        return ""
    return (
        f"{study.survey.source}: {count_rows(rows)} share a place and time, and differ by far more "
        "than the noise allows. Correct them, or leave the noise to be estimated."
    )


def _about_rounds(study: Study) -> str:
    """A round of sampling that takes days is mapped as several, each from some of the sites."""
    survey = study.survey
    times, step = np.unique(survey.times, return_inverse=True)
    if study.pools_times or study.filtering or len(times) < 4:
        return ""
    days = (times - times[0]) / (np.timedelta64(1, "D") if times.dtype.kind == "M" else 1)
    gaps = np.sort(np.diff(days))
    jump = np.argmax(gaps[1:] / gaps[:-1])
    rounds = np.append(0, np.cumsum(np.diff(days) > gaps[jump]))
    length = np.max(days - days[np.searchsorted(rounds, rounds)])
    if gaps[jump + 1] < _ROUNDS_APART * length or 2 * rounds[-1] >= len(times):
        return ""
    sites = survey.site_index()
    visits, in_rounds = (len(np.unique(sites * len(times) + own)) for own in (step, rounds[step]))
    if in_rounds < 0.9 * visits:  # the same sites are read again within a round
        return ""
    return (
        f"the {len(times)} times look like {rounds[-1] + 1} rounds of sampling, and each time is "
        f"mapped from its own few sites. To join them, give {setting('round')} the value "
        f"{np.ceil(length):.0f}."
    )


def _about_gaps(study: Study) -> str:
    options = study.options
    on_the_mesh = study.method.name == "spde" and study.survey.geography.outline is None
    if options.barrier or options.auto or on_the_mesh or not has_gaps(study):
        return ""
    return (
        "correlation passes straight across the gaps in the mesh or the outline. If they block it, "
        f"as a lake or a wall would, use {flag('barrier')}."
    )


def _about_noise(trial: Trial) -> str:
    """Held-out sites are predicted no better than by the mean of their time."""
    readings = trial.fit.readings[trial.held.rows]
    step = np.unique(np.asarray(readings.sites.times), return_inverse=True)[1]
    counts = np.bincount(step)[step]
    means = (np.bincount(step, readings.values)[step] - readings.values) / np.maximum(counts - 1, 1)
    scored = (counts >= _FEWEST) & ~readings.below
    kriged, flat = (
        np.sum((own - readings.values)[scored] ** 2) for own in (trial.held.centre, means)
    )
    if not scored.any() or kriged < 0.97 * flat or trial.study.options.heavy_tails:
        return ""
    if trial.study.survey.outliers.any():
        return f"a few wild readings hide any spatial structure. Try {flag('heavy_tails')}."
    return (
        "the readings show next to no spatial structure: their neighbours predict them no better "
        "than their mean does. Away from the sites, the map is little more than that mean."
    )


def reaches_beyond(study: Study) -> bool:
    """Whether much of what is asked for lies well outside the sites."""
    points = study.survey.readings.sites.points
    asked = [own.points for own in (study.given_domain, study.points and study.points.sites) if own]
    if not asked:
        return False
    targets = np.vstack(asked)
    beyond = np.maximum(points.min(axis=0) - targets, targets - points.max(axis=0)).max(axis=1)
    return bool(np.mean(beyond > _BEYOND * np.ptp(points, axis=0).max()) > 0.1)


def _about_a_trend(study: Study) -> str:
    """Beyond the sites, a map with a constant drift turns back to their mean."""
    survey = study.survey
    points = survey.readings.sites.points
    if study.options.drift or study.options.auto or not reaches_beyond(study):
        return ""
    readings = study.transform.readings(survey.at(survey.times[-1]).readings)
    if len(readings) < _FEWEST:
        return ""
    design = Drift(1, points.mean(axis=0), external=False).design(readings.sites)
    left = readings.values - design @ np.linalg.lstsq(design, readings.values)[0]
    if left.var() > 0.2 * readings.values.var():
        return ""
    return (
        "the readings follow a trend, which the map does not carry on beyond them. If it does go "
        f"on, use {flag('drift', 1)}."
    )


def _about_columns(trial: Trial) -> str:
    study = trial.study
    if study.options.prior is not None and study.options.prior.drift_mean is not None:
        return ""
    gains = {}
    names = list(spare_columns(study))
    for name in names:
        # The points that are asked for need not have the column.
        options = {"at": None, "method": study.method.name, "fill_blanks": True}
        other = trial.changing(covariates=(*study.options.covariates, name), **options)
        gain = Gain.of(other.unsearched(), trial, len(names))
        if gain.is_clear and gain.share < _WORTHWHILE:
            gains[name] = gain.share
    if not gains:
        return ""
    name = min(gains, key=lambda own: gains[own])
    return (
        f"the unused column {name!r} would cut the error at held-out sites by "
        f"{1 - gains[name]:.0%}. If it is known where the map is wanted, use "
        f"{flag('covariates', name)}, or give a raster of it."
    )
