"""Scores at held-out sites, for several methods side by side."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig.api.build import build_job
from bayeskrig.api.canvas import Requests
from bayeskrig.api.job import Job, Notes, Progress
from bayeskrig.api.options import whole_number
from bayeskrig.api.plan import Plan
from bayeskrig.decide.scores import LEVELS, score, site_folds
from bayeskrig.errors import InputError, warn
from bayeskrig.io.observations import Survey
from bayeskrig.io.reader import as_table
from bayeskrig.io.tables import TableLike
from blackbox.contract import Array, Model
from blackbox.domain import Domain
from blackbox.precomputed import Precomputed


def validate(
    table: TableLike,
    model: Model | None = None,
    domain: Domain | None = None,
    *,
    methods: Sequence[str] | None = None,
    folds: int = 5,
    progress: Progress | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Hold out whole sites, a fold at a time, and score each method's predictions of them.

    Returns `rmse`, `mae`, `crps` and `coverage` (of 90% intervals) by method, in the original
    units, and the `count` of readings scored. The methods are by default all that the model
    allows, and `mean`: the average of the other sites. Other options are those of `assimilate`.
    """
    table = as_table(table, "the table")
    if not table.has("time") and model is None:
        table = table.with_columns(time=0.0)
    return validate_plan(Plan(table, model, domain, **options), methods, folds, progress)


def validate_plan(
    plan: Plan, methods: Sequence[str] | None, folds: int, progress: Progress | None
) -> pd.DataFrame:
    if methods is None:
        methods = ["adaptive", "faye", "kriging", "model", "mean"]
        if isinstance(plan.model, Precomputed) or plan.covariates:
            methods.remove("faye")
        if plan.covariates and not isinstance(plan.model, Precomputed):
            methods.remove("model")
        if plan.model is None:
            methods = ["kriging", "mean"]
    plan = replace(plan, target="measurement", at=None, times=(), smoother=False, threshold=None)
    jobs = {name: build_job(replace(plan, method=name)) for name in methods if name != "mean"}
    surveys = [job.survey for job in jobs.values()] or [plan.survey]
    # A method may have dropped rows that another keeps, so readings are matched by row.
    survey = min(surveys, key=lambda s: len(s.rows))
    fold = site_folds(survey.site_index(), whole_number("folds", folds, 2), plan.seed)
    if not fold.any():
        raise InputError(f"{survey.source} has one site only, so none can be held out")

    predictions = np.full((len(methods), 1 + len(LEVELS), len(fold)), np.nan)
    count = fold.max() + 1
    for i, name in enumerate(methods):
        for k in range(count):
            predict: Callable[[Survey, Array], Array] = _others_mean
            if name in jobs:
                predict = _predictor(jobs[name])
            predictions[i][:, fold == k] = predict(survey, fold == k)
            if progress:
                progress(i * count + k + 1, len(methods) * count)
    scored = np.isfinite(predictions).all(axis=(0, 1))
    if not scored.any():
        raise InputError("no held-out reading could be predicted by every method")
    if not scored.all():
        warn(f"{np.sum(~scored)} readings are not scored: too few others were made at their time")
    if survey.readings.below.any():
        warn("a non-detect is scored as its limit, against predictions raised to that limit")
        floor = np.where(survey.readings.below, survey.readings.values, -np.inf)
        predictions = np.maximum(predictions, floor)
    rows = [score(p[0, scored], p[1:, scored], survey.readings.values[scored]) for p in predictions]
    scores = pd.DataFrame(rows, pd.Index(methods, name="method", dtype=object))
    return scores.assign(count=int(scored.sum()))


def _predictor(job: Job) -> Callable[[Survey, Array], Array]:
    notes = Notes(job.survey.timed)

    def predict(survey: Survey, held: Array) -> Array:
        own = job.survey[np.isin(job.survey.order, survey.order)]
        requests = Requests(own.times[held], own.readings.sites[held])
        summary = replace(job.summary, quantiles=LEVELS.tolist())
        blind = replace(
            job, survey=own[~held], times=own.times[:0], summary=summary, requests=requests
        )
        table = np.full((len(summary.names), held.sum()), np.nan)
        for _, record in blind.records(job.method.start(), np.unique(own.times), notes):
            table[:, requests.times == record["time"]] = record["points"]
        return np.delete(table, 1, axis=0)

    return predict


def _others_mean(survey: Survey, held: Array) -> Array:
    """The baseline: the mean and the quantiles of the other sites' readings at that time."""
    table, others = np.full((1 + len(LEVELS), held.sum()), np.nan), survey[~held]
    for time in np.unique(survey.times[held]):
        if len(values := others.at(time).readings.values):
            row = [values.mean(), *np.quantile(values, LEVELS, method="weibull")]
            table[:, survey.times[held] == time] = np.array(row)[:, None]
    return table
