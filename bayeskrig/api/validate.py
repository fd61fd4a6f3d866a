"""Scores on readings that are held out, for several methods side by side."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayeskrig.errors import warn
from bayeskrig.io.tables.table import TableLike
from bayeskrig.options.checks import choice
from bayeskrig.options.declaration import declared
from bayeskrig.options.scoring import Scoring
from bayeskrig.options.study import Options
from bayeskrig.run.job import Progress
from bayeskrig.run.validation.comparison import OUTPUT_ONLY, compare
from bayeskrig.study.study import Study
from blackbox.contract import Model
from blackbox.domains.domain import Domain


def validate(
    table: TableLike,
    model: Model | None = None,
    domain: Domain | None = None,
    *,
    methods: Sequence[str] | None = None,
    folds: int = 5,
    ahead: int | None = None,
    since: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Hold out whole sites, a fold at a time, and score each method's predictions of them.

    Returns `rmse`, `mae`, `crps` and `coverage` (of 90% intervals) by method, in the original
    units, and the `count` of readings scored. With a transform there is `median_rmse` too: that of
    the medians, on the transformed scale, which is the one to trust when values span decades.

    The methods are by default all that the model allows, and `mean`: the average of the other
    sites. Other options are those of `assimilate` that bear on the maps. With no model they are
    those of `interpolate`, whose methods can then be named too.

    With `ahead`, forecasts of so many intervals are scored instead: of each reading from the time
    `since` on, by default the last third, with parameters fitted to the times before it. The
    methods are then "spacetime", "sitewise" and "persistence".
    """
    known = {option.name for option in declared(Options)} - {"method"} | {"methods"}
    for name in options:
        choice("option", name, known)
    scoring = Scoring(methods=methods, folds=folds, ahead=ahead, since=since)
    study = Study.of(table, Options(**options), domain, model, filtering=model is not None)
    unused = sorted(study.options.given.intersection(OUTPUT_ONLY))
    if unused:
        warn(f"validate makes no maps, so it ignores {', '.join(unused)}")
    return compare(study, scoring, progress)
