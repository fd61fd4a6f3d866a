"""The transforms and the bounds that are worth trying on some readings, as options."""

from collections.abc import Iterator
from typing import Any

from bayeskrig.kriging.solvers.choice import MOST_POOLED
from bayeskrig.study.auto.values import are_counts, has_true_zeros, span_decades, whole_of
from bayeskrig.study.study import Study

_MOST_CENSORED = 1500  # readings at a time, since non-detects need the dense solver
# Kriging in logs lets a plume grow without limit between the wells. Of n wells, a new one tops the
# highest once in n + 1, and seldom by more than this factor.
_HEADROOM = 2.0


def ceiling_of(study: Study) -> dict[str, Any]:
    values = study.survey.readings.values
    if study.options.upper_bound is not None or not span_decades(values):
        return {}
    return {"upper_bound": float(f"{_HEADROOM * values.max():.2g}")}


def floor_of(study: Study) -> dict[str, Any]:
    """A bound of 0, if the readings rest on it."""
    survey = study.survey
    affordable = survey.busiest <= _MOST_CENSORED
    affordable &= not study.pools_times or len(survey.times) <= MOST_POOLED
    is_open = affordable and study.options.lower_bound is None
    return {"lower_bound": 0.0} if is_open and has_true_zeros(survey.readings.values) else {}


def transforms_for(study: Study) -> Iterator[dict[str, Any]]:
    """The mildest first; but over decades the log, as anyone would who knows such data."""
    values = study.survey.readings.values
    if values.min() < 0:
        return
    floor = floor_of(study)
    takes_zeros = bool(floor) or study.options.lower_bound == 0
    is_positive = values.min() > 0 or takes_zeros
    has_no_pile = takes_zeros or not has_true_zeros(values)
    logs = {"transform": "log", **floor, **ceiling_of(study)}
    if is_positive and span_decades(values):
        yield logs
    if floor:
        yield floor
    if are_counts(values) and not span_decades(values):
        yield {"transform": "counts"}
    if has_no_pile:
        yield {"transform": "sqrt", **floor}
    if is_positive:
        yield logs | {"transform": 0.25}
    if is_positive and not span_decades(values):
        yield logs
    whole = study.options.upper_bound or whole_of(study.survey)
    if whole and values.max() > 0.8 * whole and has_no_pile:  # far from its top, it is a log
        yield {"transform": "logit", "upper_bound": whole}
