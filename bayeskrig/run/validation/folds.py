"""Predicting whole sites that are held out, one fold at a time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayeskrig.decide.scores import LEVELS, site_folds
from bayeskrig.errors import InputError
from bayeskrig.io.tables.observations import Survey
from bayeskrig.run.build import build_method, job_at
from bayeskrig.run.job import Job, Progress
from bayeskrig.run.places import AtSensors
from bayeskrig.run.records import Notes, run_times
from bayeskrig.run.validation.scores import score_table
from bayeskrig.study.layout import StateLayout
from bayeskrig.study.points import Points
from bayeskrig.study.study import Study
from blackbox.contract import Array


def score_folds(
    whole: Study, studies: Mapping[str, Study | None], folds: int, progress: Progress | None
) -> pd.DataFrame:
    """A method with no study is the baseline: the other sites' mean."""
    blinded = {name: _Blinded.of(study) for name, study in studies.items() if study is not None}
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
        predict = blinded[name].predict if name in blinded else _others_mean
        predictions[name] = np.full((1 + len(LEVELS), len(fold)), np.nan)
        for k in range(count):
            predictions[name][:, fold == k] = predict(survey, fold == k)
            if progress:
                progress(done * count + k + 1, len(studies) * count)
    return score_table(predictions, survey, _transform_of(whole))


def _transform_of(study: Study) -> str | float | None:
    given = study.options.transform
    return study.transform.exponent if given is None else given


@dataclass(frozen=True)
class _Blinded:
    """A method that can be run with some readings hidden from it."""

    study: Study
    job: Job
    notes: Notes

    @classmethod
    def of(cls, study: Study) -> "_Blinded":
        job = job_at(AtSensors(study.used_survey), study)
        return cls(study, job, Notes(job.survey.timed))

    def predict(self, survey: Survey, held: Array) -> Array:
        """The mean and the quantiles of each reading that is `held` out."""
        whole = self.job.survey
        own = whole[np.isin(whole.order, survey.order) | (whole.variables > 0)]
        held = np.isin(own.order, survey.order[held])
        points = Points(own.times[held], own.readings.sites[held])
        # A filter is handed its readings as it goes. Any other method holds them all.
        method = self.job.method
        if not self.job.forecasts:
            transforms = StateLayout(self.study).transforms if self.job.simulation else ()
            method = build_method(self.study, own[~held], self.job.simulation, transforms)
        job = replace(
            self.job,
            method=method,
            survey=own[~held],
            times=own.times[:0],
            points=points,
            summary=replace(self.job.summary, quantiles=LEVELS.tolist()),
        )
        table = np.full((len(job.summary.names), held.sum()), np.nan)
        for _, record in run_times(job, method.start(), np.unique(own.times), self.notes):
            table[:, points.times == record["time"]] = record["points"]
        return np.delete(table, job.summary.names.index("sd"), axis=0)


def _others_mean(survey: Survey, held: Array) -> Array:
    """The mean and the quantiles of the other sites' readings at that time."""
    table = np.full((1 + len(LEVELS), held.sum()), np.nan)
    others = survey[~held]
    for time in np.unique(survey.times[held]):
        values = others.at(time).readings.values
        if len(values):
            row = [values.mean(), *np.quantile(values, LEVELS, method="weibull")]
            table[:, survey.times[held] == time] = np.array(row)[:, None]
    return table
