"""Forecasts of a table's later readings, each from earlier ones only."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayeskrig.decide.scores import LEVELS
from bayeskrig.errors import InputError
from bayeskrig.io.tables.times import as_times, is_dates, label, same_kind
from bayeskrig.kriging.diagnostics.held_out import from_earlier
from bayeskrig.kriging.inference.conditioning import condition
from bayeskrig.kriging.sitewise import Sitewise
from bayeskrig.options.scoring import Scoring
from bayeskrig.run.build import summary_for
from bayeskrig.run.job import Progress
from bayeskrig.run.validation.scores import score_table
from bayeskrig.study.kriging_model import kriging_model_of
from bayeskrig.study.study import Study
from blackbox.contract import Array

FORECASTERS = ("spacetime", "sitewise", "persistence")


def score_forecasts(
    whole: Study, studies: Mapping[str, Study | None], scoring: Scoring, progress: Progress | None
) -> pd.DataFrame:
    """A method with no study is the baseline: persistence."""
    backtest = _Backtest.of(whole, scoring)
    predictions = {}
    for name, study in studies.items():
        predictions[name] = backtest.persist(whole) if study is None else backtest.forecast(study)
        if progress:
            progress(len(predictions), len(studies))
    return score_table(predictions, whole.survey[backtest.later], whole.options.transform)


@dataclass(frozen=True)
class _Backtest:
    """Parameters are fitted once, to the readings that are not `later`.

    Each later reading is forecast from those that are at least `lead` before it.
    """

    later: Array
    lead: float

    @classmethod
    def of(cls, study: Study, scoring: Scoring) -> "_Backtest":
        survey = study.survey
        if survey.readings.below.any():
            raise InputError(
                "forecasts cannot be scored on a table with non-detects. Hold out sites instead."
            )
        ahead = scoring.ahead or 1
        times = np.unique(survey.times)
        start = times[len(times) * 2 // 3]
        if scoring.since is not None:
            start = same_kind(as_times([scoring.since], "since", survey.table), times, "since")[0]
        if np.sum(times < start) <= ahead + 1 or start > times[-1]:
            raise InputError(
                f"{survey.source} needs readings from {label(start)} on to forecast, and at more "
                f"than {ahead + 1} times before it to learn from"
            )
        interval = float(study.clock(study.clock.origin + survey.interval))
        unit = " day(s)" if is_dates(times) else ""
        logging.getLogger(__name__).info("forecasting %g%s ahead", ahead * interval, unit)
        return cls(later=survey.times >= start, lead=(ahead - 0.5) * interval)

    def forecast(self, study: Study) -> Array:
        """The mean and the quantiles at LEVELS, of each later reading."""
        model = kriging_model_of(study, study.domain)
        readings = study.transform.readings(study.with_times(study.survey))
        earlier = readings[~self.later]
        sites = readings.sites[self.later]
        summary = summary_for(study.survey, study.transform, "measurement", None)
        summary = replace(summary, quantiles=LEVELS.tolist())
        if study.pools_times:
            fitted = condition(model, earlier)
            table = summary(from_earlier(fitted, readings, self.lead).predict, sites)
        else:
            table = summary.of(Sitewise(model, earlier).forecast(readings, sites, self.lead))
        return np.delete(table, summary.names.index("sd"), axis=0)

    def persist(self, study: Study) -> Array:
        """The site's last reading, with the quantiles of that forecast's earlier errors."""
        times = study.clock(study.survey.times)
        values = study.survey.readings.values
        site = study.survey.site_index()
        last = np.full(len(values), np.nan)
        for rows in (np.flatnonzero(site == k) for k in range(site.max() + 1)):
            before = np.searchsorted(times[rows], times[rows] - self.lead, "right") - 1
            last[rows] = np.where(before >= 0, values[rows][before], np.nan)
        errors = (values - last)[~self.later & ~np.isnan(last)]
        if not len(errors):
            raise InputError("persistence needs sites that are read again and again")
        return np.asarray(last[self.later] + np.append(0, np.quantile(errors, LEVELS))[:, None])
