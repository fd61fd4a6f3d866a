"""Forecasts of a table's later readings, each from earlier ones only."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from bayeskrig.api.interpolate import map_domain
from bayeskrig.decide.scores import LEVELS
from bayeskrig.errors import InputError
from bayeskrig.io.tables.times import as_times, is_dates, label, same_kind
from bayeskrig.kriging.diagnostics.held_out import from_earlier
from bayeskrig.kriging.inference.conditioning import condition
from bayeskrig.kriging.sitewise import Sitewise
from bayeskrig.study.checks import choice, summary_for, whole_number
from bayeskrig.study.recipe import Recipe
from blackbox.contract import Array

FORECASTERS = ("spacetime", "sitewise", "persistence")


class Backtest:
    """The readings from `since` on are `later`. Parameters are fitted to the others, once."""

    def __init__(self, recipe: Recipe, ahead: int, since: Any) -> None:
        survey, times = recipe.survey, np.unique(recipe.survey.times)
        if survey.readings.below.any():
            raise InputError(
                "forecasts cannot be scored on a table with non-detects. Hold out sites instead."
            )
        start = times[len(times) * 2 // 3]
        if since is not None:
            start = same_kind(as_times([since], "since", survey.table), times, "since")[0]
        if np.sum(times < start) <= whole_number("ahead", ahead, 1) + 1 or start > times[-1]:
            raise InputError(
                f"{survey.source} needs readings from {label(start)} on to forecast, and at more "
                f"than {ahead + 1} times before it to learn from"
            )
        self.recipe, self.later = recipe, survey.times >= start
        interval = float(recipe.clock(recipe.clock.origin + survey.interval))
        self.lead = (ahead - 0.5) * interval
        unit = " day(s)" * is_dates(times)
        logging.getLogger(__name__).info("forecasting %g%s ahead", ahead * interval, unit)

    def __call__(self, name: str) -> Array:
        """The mean and the quantiles at LEVELS, of each later reading."""
        if choice("method", name, FORECASTERS) == "persistence":
            return self._persistence()
        recipe, pooled = self.recipe, name == "spacetime"
        model = recipe.model(map_domain(recipe), name)
        readings = recipe.scale.readings(recipe.together(recipe.survey))
        summary = summary_for(recipe.survey, recipe.scale, "measurement", None)
        summary, sites = replace(summary, quantiles=LEVELS.tolist()), readings.sites[self.later]
        if pooled:
            fitted = condition(model, readings[~self.later])
            table = summary(from_earlier(fitted, readings, self.lead).predict, sites)
        else:
            table = summary.of(
                Sitewise(model, readings[~self.later]).forecast(readings, sites, self.lead)
            )
        return np.delete(table, 1, axis=0)

    def _persistence(self) -> Array:
        """The site's last reading, with the quantiles of that forecast's earlier errors."""
        survey = self.recipe.survey
        times, values, site = (
            self.recipe.clock(survey.times),
            survey.readings.values,
            survey.site_index(),
        )
        last = np.full(len(values), np.nan)
        for rows in (np.flatnonzero(site == k) for k in range(site.max() + 1)):
            before = np.searchsorted(times[rows], times[rows] - self.lead, "right") - 1
            last[rows] = np.where(before >= 0, values[rows][before], np.nan)
        errors = (values - last)[~self.later & ~np.isnan(last)]
        if not len(errors):
            raise InputError("persistence needs sites that are read again and again")
        return np.asarray(last[self.later] + np.append(0, np.quantile(errors, LEVELS))[:, None])
