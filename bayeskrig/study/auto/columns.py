"""The columns of a table that could be covariates."""

import re

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.io.tables.clocks import holds_dates
from bayeskrig.io.tables.columns import key, words_of
from bayeskrig.io.tables.reader import as_table
from bayeskrig.io.tables.roles.marks import NO_LIMIT, limit_rank
from bayeskrig.io.tables.table import Table
from bayeskrig.study.study import Study
from blackbox.contract import Array

_BOOKKEEPING = re.compile(r"id|no|nr|number|index|code|row|flag|qc|hole|batch|unnamed|start|end")
_MOST_TRIED = 40


def spare_columns(study: Study) -> dict[str, Array]:
    """The unused ones that hold varying numbers for most readings, with NaN at the others."""
    survey = study.survey
    table = survey.table
    used = set(map(key, study.covariates.names))
    found = {}
    for name in (*table.left_out(), *table.further.get("of the site", ())):
        if key(name) in used or any(map(_BOOKKEEPING.fullmatch, words_of(name))):
            continue
        if limit_rank(name, anywhere=True) < NO_LIMIT or holds_dates(table, name):
            continue
        values = _numbers(table, name)
        if values is not None and len(np.unique(values[~np.isnan(values)])) > 1:
            found[name] = values[survey.order]
    return dict(list(found.items())[:_MOST_TRIED])


def _numbers(table: Table, name: str) -> Array | None:
    if table.column(name).dtype.kind == "M":
        return None
    try:
        values = table.numbers(name)
    except InputError:
        return None
    sound = np.isnan(values).mean() < 0.5 and not np.isin(values, table.sentinels).any()
    return values if sound else None


def known_at_the_points(study: Study, names: list[str]) -> list[str]:
    """A map has no use for a covariate that is known only where the readings are."""
    options = study.options
    if options.at is None or study.given_domain is not None or options.threshold is not None:
        return []
    points = as_table(options.at, "the points", like=study.survey.table)
    return [name for name in names if points.has(name) and _numbers(points, name) is not None]
