"""What kind of quantity the readings are, as far as their values and their unit show."""

import re

import numpy as np
from scipy.spatial import KDTree

from bayeskrig.io.tables.columns import key, words_of
from bayeskrig.io.tables.observations import Survey
from blackbox.contract import Array

_FEWEST_ZEROS = 3
_SHARE_OF_ZEROS = 0.03  # fewer may be small values that were rounded
_MOST_COMPARED = 2000


def has_true_zeros(values: Array) -> bool:
    zeros = np.sum(values == 0)
    enough = zeros >= max(_FEWEST_ZEROS, _SHARE_OF_ZEROS * len(values))
    return bool(enough and values.min() == 0 and zeros < len(values))


def are_counts(values: Array) -> bool:
    return bool(values.min() >= 0 and (values % 1 == 0).all() and np.ptp(values))


def span_decades(values: Array) -> bool:
    """Whether the largest is so far above most that it alone would rule a squared error."""
    positive = values[values > 0]
    if values.min() < 0 or len(positive) < 2:
        return False
    low, middle, high = np.quantile(positive, [0.1, 0.5, 0.98])
    return bool(high > 100 * low and high > 10 * middle)


def whole_of(survey: Survey) -> float | None:
    """100 or 1, if the readings could be percentages or fractions."""
    values = survey.readings.values
    if values.min() < 0 or values.max() > 100:
        return None
    return 100.0 if values.max() > 1 or says_percent(survey) else 1.0


def says_percent(survey: Survey) -> bool:
    words = {key(survey.unit), *words_of(survey.table.name("value"))}
    return bool(words & {"%", "percent", "pct", "percentage"})


def are_directions(survey: Survey) -> bool:
    """Angles show themselves by jumps of nearly a whole turn between neighbours."""
    values = survey.readings.values
    if np.abs(values).max() > 360 or not 270 < np.ptp(values) <= 360 or len(values) < 8:
        return False
    name = key(survey.table.name("value"))
    in_degrees = re.fullmatch(r"°|deg(rees?)?([ _]?(true|t|from north))?", key(survey.unit))
    if in_degrees or re.search(r"direction|bearing|azimuth|heading|(^|w|_)dir$", name):
        return True
    rows = slice(0, _MOST_COMPARED)
    points = survey.readings.sites.points[rows]
    step = np.unique(survey.times[rows], return_inverse=True)[1]
    apart = np.column_stack([points, 10 * np.ptp(points) * step])
    jumps = np.abs(values[rows, None] - values[rows][KDTree(apart).query(apart, [2, 3, 4])[1]])
    around = np.minimum(jumps, 360 - jumps)
    # For values with no pattern at all, the ratio of these mean squares is 2.
    return bool(np.sum(jumps > 270) >= 4 and np.mean(jumps**2) > 4 * np.mean(around**2))
