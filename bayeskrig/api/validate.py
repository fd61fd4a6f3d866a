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
from bayeskrig.signatures import short_signature
from bayeskrig.study.study import Study
from blackbox.contract import Model
from blackbox.domains.domain import Domain


@short_signature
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

    This is `bayeskrig validate`.

    Args:
        table: The readings: a DataFrame, a file's path, or a `Source`.
        model: The simulator, if there is one.
        domain: The grid or the mesh. By default it is the model's own, or a grid over the sites.
        methods: Those to compare. By default they are all that the model allows, and "mean", which
            is the average of the other sites. With `ahead`, they are "spacetime", "sitewise" and
            "persistence".
        folds: Into how many groups the sites are dealt.
        ahead: Score forecasts of so many intervals, in place of held-out sites.
        since: With `ahead`, the readings from this time on are forecast, and the parameters are
            fitted to those before it. By default the last third of the times is forecast.
        progress: A function that is called with the number of parts done, and their total.
        **options: The options of `assimilate` that bear on the maps or, with no model, those of
            `interpolate`.

    Returns:
        A row for each method, with its `rmse`, `mae` and `crps` in the original units, the
        `coverage` of its 90% intervals, and the `count` of readings scored. A transform adds
        `median_rmse`: that of the medians, on the transformed scale, which is the one to trust
        when values span decades.

    Raises:
        InputError: If the table or an option is unfit, or if there are too few sites.
        RunError: If too many of the model's runs fail.

    Examples:
        >>> import bayeskrig as bk
        >>> from bayeskrig.twins import make_twin
        >>> table = make_twin("paper").table  # simulated
        >>> scores = bk.validate(table, methods=["kriging", "mean"], folds=3)
        >>> scores["rmse"].idxmin()
        'kriging'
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
