"""Which methods are compared, and with which of the options."""

import logging
from collections.abc import Sequence

import pandas as pd

from bayeskrig.errors import InputError
from bayeskrig.execution.team import at_work
from bayeskrig.methods.description import Feature
from bayeskrig.methods.table import METHODS, filter_names, refusals
from bayeskrig.options.checks import choice, listed
from bayeskrig.options.declaration import declared
from bayeskrig.options.scoring import Scoring
from bayeskrig.options.study import Options
from bayeskrig.run.job import Progress
from bayeskrig.run.validation.backtest import FORECASTERS, score_forecasts
from bayeskrig.run.validation.folds import score_folds
from bayeskrig.study.auto.settle import with_a_range_in_depth
from bayeskrig.study.features import proposal_of, require_possible
from bayeskrig.study.study import Study
from blackbox.domains.surface import Surface

_DEFAULTS = {entry.name: entry.default for entry in declared(Options)}
# These say which maps to make and what to keep of them, and a score has no use for them.
OUTPUT_ONLY = ("times", "ahead", "at", "target", "threshold", "title", "smoother", "keep_members")

logger = logging.getLogger(__name__)


def compare(study: Study, scoring: Scoring, progress: Progress | None) -> pd.DataFrame:
    if scoring.forecasts and study.model is not None:
        raise InputError(
            "`ahead` is for a table alone. A run's result has each reading's `forecast_error`, one "
            "step ahead, in its group `sensors`. To score longer forecasts, run on the earlier "
            "readings, and predict the later ones with `at`."
        )
    if scoring.forecasts and study.options.auto:
        raise InputError("auto chooses for held-out sites, and not for forecasts. Leave one out.")
    study = study.changing(**{name: _DEFAULTS[name] for name in OUTPUT_ONLY})
    study = study.changing(target="measurement", method="spacetime" if scoring.forecasts else None)
    baseline = "persistence" if scoring.forecasts else "mean"
    named = list(dict.fromkeys(listed(scoring.methods or ())))
    for name in named:
        choice("method", name, FORECASTERS if scoring.forecasts else [*METHODS, baseline])
    names = named or [*_usual_methods(study, scoring), baseline]
    rivals = {name: study.changing(method=name) for name in names if name != baseline}
    if study.options.auto and not named:
        names = ["auto", *names]
        rivals = {"auto": study} | {n: own.changing(auto=False) for n, own in rivals.items()}
    rivals = {
        n: own if own.options.auto else with_a_range_in_depth(own) for n, own in rivals.items()
    }
    rivals = _sharing_options(rivals)
    if not named:
        rivals = _those_that_can(rivals, study.method.name)
    require_possible(*rivals.values())
    studies = {name: rivals.get(name) for name in names if name in rivals or name == baseline}
    if scoring.forecasts:
        return score_forecasts(study, studies, scoring, progress)
    with at_work(study.options.execution):
        return score_folds(study, studies, scoring.folds, progress)


def _usual_methods(study: Study, scoring: Scoring) -> Sequence[str]:
    if scoring.forecasts:
        return ["spacetime", "sitewise"]
    if study.model is not None:
        return ["history", "kriging"] if study.obstacle else filter_names()
    names = ["spde"] if study.options.barrier else ["kriging"]
    if isinstance(study.given_domain, Surface) and not study.filtering:
        names.insert(0, "spline")
    if (study.timed_covariance or study.options.cycles) and not study.filtering:
        names.insert(0, "spacetime")
    return names


def _sharing_options(rivals: dict[str, Study]) -> dict[str, Study]:
    """A method goes without an option that it cannot take, if it is there for another's sake."""
    refused = {name: _refused_options(study) for name, study in rivals.items()}
    shared = {}
    for name, study in rivals.items():
        spared = [
            option
            for option in sorted(refused[name])
            if any(option not in others for others in refused.values())
        ]
        if spared:
            logger.info("%s is scored without %s", name, ", ".join(spared))
        shared[name] = study.changing(**{option: _DEFAULTS[option] for option in spared})
    return shared


def _refused_options(study: Study) -> set[str]:
    """Those that are refused on their own account, whatever the readings and the model."""
    causes = {features[0] for features in refusals(*proposal_of(study)) if len(features) == 1}
    if Feature.TIMED in causes:
        causes.add("covariance")
    return causes & {"covariance", "cycles", "smoothing"}


def _those_that_can(rivals: dict[str, Study], usual: str) -> dict[str, Study]:
    """The `usual` method is the one that the user would run, so its refusal is left to stand."""
    able = {}
    for name, study in rivals.items():
        reasons = list(refusals(*proposal_of(study)).values())
        if reasons and name != usual:
            logger.info("%s is not scored: %s", name, reasons[0])
        else:
            able[name] = study
    return able
