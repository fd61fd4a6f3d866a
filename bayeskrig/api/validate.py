"""Scores on readings that are held out, for several methods side by side."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig.api.interpolate import MAP_METHODS, map_method
from bayeskrig.decide.scores import LEVELS, score, site_folds
from bayeskrig.errors import InputError, warn
from bayeskrig.io.tables.observations import Survey
from bayeskrig.io.tables.table import TableLike
from bayeskrig.kriging.transform import Transform
from bayeskrig.methods.state import Method
from bayeskrig.run.build import build_job
from bayeskrig.run.job import Job, Notes, Progress
from bayeskrig.run.places import Requests, SensorCanvas
from bayeskrig.run.validation.backtest import FORECASTERS, Backtest
from bayeskrig.study.checks import choice, domain_of, listed, summary_for, whole_number
from bayeskrig.study.recipe import Recipe
from bayeskrig.study.study import METHODS, Plan
from blackbox.contract import Array, Model
from blackbox.domains.domain import Domain
from blackbox.domains.surface import Surface
from blackbox.models.precomputed import Precomputed

Predictor = Callable[[Survey, Array], Array]  # the mean and the quantiles of the held-out readings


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
    taken = {field.name for field in fields(Recipe if model is None else Plan)}
    for name in options:
        choice("option", name, taken - {"fallback_grid", "method"} | {"methods"})
    methods, domain = None if methods is None else listed(methods), domain_of(model, domain)
    if model is not None:
        if ahead is not None or since is not None:
            raise InputError(
                "`ahead` is for a table alone. A run's result has its forecasts' errors."
            )
        return validate_plan(Plan(table, model, domain, **options), methods, folds, progress)
    recipe = Recipe(table, domain, **options)
    if ahead is not None or since is not None:
        if folds != 5:
            raise InputError("forecasts are scored on later times, and take no folds")
        return _forecasts(
            recipe, methods or FORECASTERS, 1 if ahead is None else ahead, since, progress
        )
    pooled = ["spacetime"] if recipe.timed or len(recipe.cycles) else []
    predictors: dict[str, Predictor] = {}
    for name in methods or [*pooled, *["spline"] * isinstance(domain, Surface), "kriging", "mean"]:
        if name in METHODS and name != "kriging":
            raise InputError(f"the method {name!r} needs a model. Name one, or use 'kriging'.")
        own = _suited(recipe, choice("method", name, [*MAP_METHODS, "mean"]), methods)
        predictors[name] = _others_mean if name == "mean" else _map_predictor(own, name)
    return _by_folds(predictors, recipe.survey, recipe.transform, folds, recipe.seed, progress)


def _suited(recipe: Recipe, method: str, methods: Sequence[str] | None) -> Recipe:
    """Beside "spacetime", another method goes without the options that it alone takes."""
    if method != "spline" and "spline" in (methods or ()) and recipe.smoothing is not None:
        recipe = replace(recipe, smoothing=None)
    if not {"spacetime", "spde"} & set(methods or ["spde"]) or method in ("spacetime", "spde"):
        return recipe
    cycles = recipe.cycles if method == "sitewise" else ()
    other = replace(recipe, cycles=cycles, covariance=None if recipe.timed else recipe.covariance)
    vars(other)["survey"] = recipe.survey
    return other


def _forecasts(
    recipe: Recipe, methods: Sequence[str], ahead: int, since: Any, progress: Progress | None
) -> pd.DataFrame:
    if methods is FORECASTERS and (recipe.external or recipe.scale.inferred):
        methods = [name for name in methods if name != "sitewise"]
    tests, predictions = (
        [Backtest(_suited(recipe, name, methods), ahead, since) for name in methods],
        [],
    )
    for name, test in zip(methods, tests, strict=True):
        predictions.append(test(name))
        if progress:
            progress(len(predictions), len(methods))
    return _scores(methods, np.array(predictions), recipe.survey[tests[0].later], recipe.transform)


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
    plan = replace(
        plan,
        target="measurement",
        at=None,
        times=(),
        smoother=False,
        keep_members=False,
        threshold=None,
    )
    jobs = {name: build_job(replace(plan, method=name)) for name in methods if name != "mean"}
    surveys = [job.survey for job in jobs.values()] or [plan.survey]
    predictors = {n: _predictor(jobs[n]) if n in jobs else _others_mean for n in methods}
    # A method may have dropped rows that another keeps, so readings are matched by row.
    return _by_folds(
        predictors,
        min(surveys, key=lambda s: len(s.rows)),
        plan.transform,
        folds,
        plan.seed,
        progress,
    )


def _by_folds(
    predictors: dict[str, Predictor],
    survey: Survey,
    transform: str | float | None,
    folds: int,
    seed: int,
    progress: Progress | None,
) -> pd.DataFrame:
    fold = site_folds(survey.site_index(), whole_number("folds", folds, 2), seed)
    if not fold.any():
        raise InputError(f"{survey.source} has one site only, so none can be held out")
    predictions = np.full((len(predictors), 1 + len(LEVELS), len(fold)), np.nan)
    count = fold.max() + 1
    for i, predict in enumerate(predictors.values()):
        for k in range(count):
            predictions[i][:, fold == k] = predict(survey, fold == k)
            if progress:
                progress(i * count + k + 1, len(predictors) * count)
    return _scores(list(predictors), predictions, survey, transform)


def _scores(
    methods: Sequence[str], predictions: Array, survey: Survey, transform: str | float | None
) -> pd.DataFrame:
    scored = np.isfinite(predictions).all(axis=(0, 1))
    if not scored.any():
        raise InputError("no held-out reading could be predicted by every method")
    if not scored.all():
        warn(f"{np.sum(~scored)} readings are not scored: a method had too few others to go by")
    if survey.readings.below.any():
        warn("a non-detect is scored as its limit, against predictions raised to that limit")
        floor = np.where(survey.readings.below, survey.readings.values, -np.inf)
        predictions = np.maximum(predictions, floor)
    values, rows = survey.readings.values[scored], []
    scale = Transform.named(transform).suited_to(values)
    for method, own in zip(methods, predictions[..., scored], strict=True):
        rows.append(score(own[0], own[1:], values, scale))
        if scale.exponent is not None and (own[0] > 10 * own[-1]).any():
            warn(f"some of {method}'s means are ruled by their tails. Go by the medians' RMSE.")
    scores = pd.DataFrame(rows, pd.Index(methods, name="method", dtype=object))
    return scores.assign(count=int(scored.sum()))


def _map_predictor(recipe: Recipe, name: str) -> Predictor:
    survey, method = recipe.survey, partial(map_method, recipe, name)
    summary = summary_for(survey, recipe.scale, "measurement", None)
    job = Job(
        method(survey), survey, recipe.clock, survey.times, SensorCanvas(survey), summary, None, {}
    )
    return _predictor(job, method)


def _predictor(job: Job, method_for: Callable[[Survey], Method] | None = None) -> Predictor:
    """A method that holds readings of its own is made anew, without those that are held out."""
    notes = Notes(job.survey.timed)

    def predict(survey: Survey, held: Array) -> Array:
        own = job.survey[np.isin(job.survey.order, survey.order)]
        requests = Requests(own.times[held], own.readings.sites[held])
        blind = replace(
            job,
            method=method_for(own[~held]) if method_for else job.method,
            survey=own[~held],
            times=own.times[:0],
            summary=replace(job.summary, quantiles=LEVELS.tolist()),
            requests=requests,
        )
        table = np.full((len(blind.summary.names), held.sum()), np.nan)
        for _, record in blind.records(blind.method.start(), np.unique(own.times), notes):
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
