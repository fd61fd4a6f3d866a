"""Predicting whole sites that are held out, one fold at a time."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bayeskrig.decide.scores import LEVELS, site_folds
from bayeskrig.errors import InputError
from bayeskrig.execution.workers import count_of
from bayeskrig.io.tables.observations import Survey
from bayeskrig.run.build import build_method, job_at
from bayeskrig.run.job import Job, Progress
from bayeskrig.run.places import AtSensors
from bayeskrig.run.records import Notes, Record, run_times
from bayeskrig.run.validation.scores import score_table
from bayeskrig.sharing import shared_out
from bayeskrig.study.auto.settle import chosen
from bayeskrig.study.auto.trials import aside
from bayeskrig.study.auto.values import are_directions, span_decades
from bayeskrig.study.layout import StateLayout
from bayeskrig.study.points import Points
from bayeskrig.study.study import Study
from blackbox.contract import Array

# The mean and the quantiles of some readings, and the warnings of each time on the way.
Predicted = tuple[Array, list[Record]]


def score_folds(
    whole: Study, studies: Mapping[str, Study | None], folds: int, progress: Progress | None
) -> pd.DataFrame:
    """A method with no study is the baseline: the other sites' mean."""
    automatic = {name: study for name, study in studies.items() if study and study.options.auto}
    fixed = {name: study for name, study in studies.items() if study and name not in automatic}
    blinded = {name: _Blinded.of(study, folds) for name, study in fixed.items()}
    # A method may have dropped rows that another keeps, so all are scored on the fewest.
    surveys = [method.job.survey for method in blinded.values()] or [whole.survey]
    survey = min((own.of_variable(0) for own in surveys), key=lambda own: len(own.rows))
    if not len(survey.times):
        raise InputError(f"validate scores the first variable, and {survey.source} never reads it")
    fold = site_folds(survey.site_index(), folds, whole.options.seed)
    if not fold.any():
        raise InputError(f"{survey.source} has one site only, so none can be held out")
    count = fold.max() + 1
    predictions = {}
    for done, name in enumerate(studies):
        predict: Callable[[Survey, Array], Predicted] = _others_mean
        if name in automatic:
            predict = partial(_predict_after_choosing, automatic[name])
        elif name in blinded:
            predict = blinded[name].predict
        held = [fold == k for k in range(count)]
        in_turn = predict is _others_mean or (name in blinded and blinded[name].shares_runs)
        found = (
            map(partial(predict, survey), held) if in_turn else shared_out(predict, survey, held)
        )
        predictions[name] = np.full((1 + len(LEVELS), len(fold)), np.nan)
        notes = Notes(survey.timed)
        for k, (table, records) in enumerate(found):
            predictions[name][:, held[k]] = table
            for record in records:
                notes.report(record)
            if progress:
                progress(done * count + k + 1, len(studies) * count)
    return score_table(predictions, survey, _transform_of(whole))


def _transform_of(study: Study) -> str | float | None:
    given = study.options.transform
    if study.options.auto and given is None:
        values = study.survey.readings.values
        if are_directions(study.survey):
            return "direction"
        return "log" if span_decades(values) and values.min() > 0 else None
    return study.transform.exponent if given is None else given


@dataclass(frozen=True)
class _Blinded:
    """A method that can be run with some readings hidden from it."""

    study: Study
    job: Job

    @classmethod
    def of(cls, study: Study, folds: int) -> "_Blinded":
        """While each worker of this machine can have a fold, it makes that fold's runs too."""
        execution = study.options.execution
        if execution.scheduler is None and 1 < count_of(execution.jobs) <= folds:
            study = study.changing(execution=replace(execution, jobs=1, isolate=True))
        job = job_at(AtSensors(study.used_survey), study)
        if job.runner is not None:
            job.runner.close()
        return cls(study, job)

    @property
    def shares_runs(self) -> bool:
        """Whether the workers are given the simulator's runs, and so cannot be given folds."""
        execution = self.study.options.execution
        has_workers = execution.scheduler is not None or execution.jobs != 1
        return self.job.runner is not None and has_workers

    def predict(self, survey: Survey, held: Array) -> Predicted:
        """Of each reading that is `held` out."""
        whole = self.job.survey
        own = whole[np.isin(whole.order, survey.order) | (whole.variables > 0)]
        held = np.isin(own.order, survey.order[held])
        points = Points(own.times[held], own.readings.sites[held])
        # A filter is handed its readings as it goes. Any other method holds them all.
        method = self.job.method
        if not self.job.forecasts:
            transforms = StateLayout(self.study).transforms if self.job.simulation else ()
            method = build_method(self.study, own[~held], self.job.simulation, transforms)
        return _at_points(replace(self.job, method=method, survey=own[~held]), points)


def _at_points(job: Job, points: Points) -> Predicted:
    summary = replace(job.summary, quantiles=LEVELS.tolist())
    job = replace(job, times=points.times[:0], points=points, summary=summary)
    table = np.full((len(summary.names), len(points.times)), np.nan)
    times = np.union1d(job.survey.times, points.times)
    noted = []
    for _, record in run_times(
        job, job.method.start(), times, Notes(job.survey.timed, silent=True)
    ):
        table[:, points.times == record["time"]] = record["points"]
        noted.append({name: record[name] for name in ("time", "notes")})
    return np.delete(table, summary.names.index("sd"), axis=0), noted


def _predict_after_choosing(study: Study, survey: Survey, held: Array) -> Predicted:
    """The options too are chosen without the readings that are held out."""
    with aside(replace(study, reader=study.reader.quietly(survey.order[held]))) as blind:
        blind = chosen(blind, every_column=True)
        job = job_at(AtSensors(blind.survey), blind)
    untransformed = blind.changing(transform=None, lower_bound=None, upper_bound=None)
    with aside(replace(untransformed, reader=study.reader)) as seeing:
        whole = seeing.survey
    own = whole[np.isin(whole.order, survey.order[held])]
    logging.getLogger(__name__).info("one fold: %s", blind.choices.splitlines()[-1].strip())
    return _at_points(job, Points(own.times, own.readings.sites))


def _others_mean(survey: Survey, held: Array) -> Predicted:
    """The mean and the quantiles of the other sites' readings at that time."""
    table = np.full((1 + len(LEVELS), held.sum()), np.nan)
    others = survey[~held]
    for time in np.unique(survey.times[held]):
        values = others.at(time).readings.values
        if len(values):
            row = [values.mean(), *np.quantile(values, LEVELS, method="weibull")]
            table[:, survey.times[held] == time] = np.array(row)[:, None]
    return table, []
