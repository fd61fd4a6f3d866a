"""The table of scores, from each method's predictions of the readings that it did not see."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayeskrig.decide.scores import score
from bayeskrig.errors import InputError, warn
from bayeskrig.io.tables.observations import Survey
from bayeskrig.kriging.quantities import NAMES
from bayeskrig.kriging.transform import Transform
from blackbox.contract import Array


def score_table(
    predictions: Mapping[str, Array], survey: Survey, transform: str | float | None
) -> pd.DataFrame:
    """Each method has a row of means and then a row for each quantile, over the readings."""
    tables = np.array(list(predictions.values()))
    scored = np.isfinite(tables).all(axis=(0, 1))
    if not scored.any():
        raise InputError("no held-out reading could be predicted by every method")
    if not scored.all():
        warn(f"{np.sum(~scored)} readings are not scored: a method had too few others to go by")
    if survey.readings.below.any():
        warn("a non-detect is scored as its limit, against predictions raised to that limit")
        floor = np.where(survey.readings.below, survey.readings.values, -np.inf)
        tables = np.maximum(tables, floor)
    values = survey.readings.values[scored]
    scale = Transform.named(None if transform in NAMES else transform).suited_to(values)
    if transform == "direction":
        tables[..., scored] = _nearest_turn(tables[..., scored], values)
    rows = []
    for method, table in zip(predictions, tables[..., scored], strict=True):
        means = table[0]
        quantiles = table[1:]
        rows.append(score(means, quantiles, values, scale))
        if scale.exponent is not None and (means > 10 * quantiles[-1]).any():
            warn(f"some of {method}'s means are ruled by their tails. Go by the medians' RMSE.")
    scores = pd.DataFrame(rows, pd.Index(list(predictions), name="method", dtype=object))
    return scores.assign(count=int(scored.sum()))


def _nearest_turn(tables: Array, values: Array) -> Array:
    """Directions, with each mean within half a turn of its reading, and its quantiles about it."""

    def near(angles: Array, others: Array) -> Array:
        return np.asarray(others + (angles - others + 180) % 360 - 180)

    return near(tables, near(tables[:, :1], values))
