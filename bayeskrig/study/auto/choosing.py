"""Choosing one option after another, each only if it clearly beats the simpler model."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayeskrig.kriging.covariances.base import Covariance
from bayeskrig.kriging.shared.fit import SharedFit, steps_of
from bayeskrig.kriging.solvers.choice import MOST_POOLED
from bayeskrig.methods.table import refusals
from bayeskrig.options.checks import listed
from bayeskrig.progress import counted
from bayeskrig.sharing import has_team, shared_out
from bayeskrig.study.auto import values as kinds
from bayeskrig.study.auto.advice import clashing_rows, reaches_beyond
from bayeskrig.study.auto.barriers import barrier_evidence
from bayeskrig.study.auto.scales import ceiling_of, floor_of, transforms_for
from bayeskrig.study.auto.trials import Gain, Trial, aside, is_better
from bayeskrig.study.features import proposal_of
from bayeskrig.study.study import Study
from blackbox.contract import Array

FEWEST = 12  # readings. With fewer, only what the values themselves show is acted on
_FEWEST_SITES = 5
_FEWEST_SHARED = 40  # readings, with which a covariance is known well enough to be plugged in
_MOST_REFITTED = 6  # covariates
_WORTH_THE_TIME = 0.97  # of the RMSE, for a model that takes many times as long to fit
_WILD = 10  # times the median error. A normal error is that large once in 10¹¹
_TIMES_APART = 10  # times that are fitted alone, to see whether each needs its own covariance

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Choice:
    options: Mapping[str, Any]
    reason: str


class Chooser:
    """`best` is the trial of the `choices` so far.

    Args:
        study: With the user's own options.
        columns: The spare columns that may be covariates, by name.
    """

    def __init__(self, study: Study, columns: Mapping[str, Array]) -> None:
        self.given = study.options.given
        self.method = study.method
        self.survey = study.survey
        self.columns = columns
        self.best = Trial(study)
        self.choices: list[Choice] = []
        self._fitted: dict[str, SharedFit | None] = {}  # by workers, as changes to `best`

    @property
    def options(self) -> Any:
        return self.best.study.options

    def choose(self) -> list[Choice]:
        self._by_the_values()
        sites = len(np.unique(self.survey.readings.sites.points[:, :2], axis=0))
        varies = np.ptp(self.survey.readings.values) > 0
        enough = len(self.survey.times) >= FEWEST and sites >= _FEWEST_SITES and varies
        enough &= not clashing_rows(self.survey).size
        if not enough or self.method.solver == "none" or self.options.transform == "boxcox":
            self._for_few()
            return self.choices
        stages = {
            "the range in depth": self._depth,
            "a transform": self._transform,
            "heavy tails, for wild readings": self._wild_readings,
            "covariates": self._covariates,
            "a trend": self._drift,
            "a barrier": self._barrier,
            "anisotropy": self._anisotropy,
            "heavy tails": self._tails,
            "what the times share": self._times,
        }
        for name, stage in counted("choosing the model", stages.items()):
            logger.debug("trying %s", name)
            stage()
            if self.options.barrier:  # the trials know nothing of barriers
                break
        return self.choices

    # Trying and taking.

    def _trial(self, like: Trial | None = None, /, **options: Any) -> Trial | None:
        """None if the method or the readings do not allow these options."""
        if like is not None or repr(options) not in self._fitted:
            return (like or self.best).attempt(options)
        fit = self._fitted[repr(options)]
        return None if fit is None else self.best.changing(**options).fitted_as(fit)

    def _prepare(self, *candidates: Mapping[str, Any]) -> None:
        """Any workers fit these all at once, though a change to `best` may leave some unused."""
        new = [dict(own) for own in candidates if repr(dict(own)) not in self._fitted]
        is_next = bool(new) and new[0] == candidates[0]
        if has_team() and is_next and len(new) > 1:
            self.best.fit  # noqa: B018  # each starts from it, so it is made before it is sent
            self._fitted |= zip(map(repr, new), shared_out(_fit_of, self.best, new), strict=True)

    def _take(self, options: Mapping[str, Any], reason: str, trial: Trial | None = None) -> None:
        self.best = trial or replace(self.best, study=self.best.study.changing(**options))
        self._fitted.clear()
        self.choices.append(Choice(options, reason))

    def _try(
        self,
        *candidates: Mapping[str, Any],
        comparable: bool = True,
        share: float = np.inf,
        tried: int = 1,
    ) -> bool:
        """Take the first of those that beat what there is, unless a later one clearly beats that.

        A candidate must also bring the RMSE under a `share` of what it was. It may be one of
        several that are `tried` in turn.
        """
        winner: tuple[Mapping[str, Any], Trial] | None = None
        self._prepare(*candidates)
        for options in candidates:
            trial = self._trial(**options)
            if trial is None:
                continue
            gain = Gain.of(trial, self.best)
            logger.debug("%s: %s; z %.1f, %.1f", options, gain, gain.score, gain.accuracy)
            is_good = gain.share < share and is_better(trial, self.best, comparable, tried)
            if is_good and (winner is None or is_better(trial, winner[1], comparable)):
                winner = options, trial
        if winner:
            self._take(winner[0], str(Gain.of(winner[1], self.best)), winner[1])
        return winner is not None

    def _can(self, **options: Any) -> bool:
        return not refusals(*proposal_of(self.best.study.changing(**options)))

    # The choices.

    def _by_the_values(self) -> None:
        values = self.survey.readings.values
        if "transform" not in self.given and kinds.are_directions(self.survey):
            plain = not self.given & {"threshold", "lower_bound", "upper_bound"}
            if plain and self._can(transform="direction"):
                self._take({"transform": "direction"}, "the values wrap round at 360")
                self.given |= {"transform", "lower_bound", "upper_bound"}
        if self.options.transform in ("direction", "boxcox"):
            return
        is_percent = kinds.says_percent(self.survey) and kinds.whole_of(self.survey)
        reaches_high = is_percent and values.max() > 50
        if "upper_bound" not in self.given and reaches_high and self._can(upper_bound=100.0):
            self._take({"upper_bound": 100.0}, "the values are percentages")
        ceiling = ceiling_of(self.best.study) if self.best.study.transform.exponent == 0 else {}
        if ceiling and self._can(**ceiling):
            self._take(ceiling, "twice the highest reading, so that a mean can be used")

    def _for_few(self) -> None:
        values = self.survey.readings.values
        if "transform" not in self.given and values.min() > 0 and kinds.span_decades(values):
            logs = {"transform": "log", **ceiling_of(self.best.study)}
            if self._can(**logs):
                self._take(logs, "the values span decades")
        repeated = len(values) >= _FEWEST_SHARED and len(np.unique(self.survey.times)) > 2
        sound = np.ptp(values) and len(self.survey.places()[0]) > 2
        if repeated and sound and self._can_share:
            self._take({"method": "shared"}, "each time has too few sites for its own covariance")

    def _depth(self) -> None:
        has_one = "axes" in self.given or self.survey.geography.spherical
        if len(self.survey.axes) == 3 and not has_one:
            self._try({"axes": ("z",)})

    def _transform(self) -> None:
        floor = floor_of(self.best.study)
        if "transform" in self.given:
            if floor and self.options.transform != "counts":
                self._try(floor, comparable=False)
            return
        taken = self._try(*transforms_for(self.best.study), comparable=False)
        values = self.survey.readings.values
        if not taken and values.min() > 0 and kinds.span_decades(values):
            logs = {"transform": "log", **ceiling_of(self.best.study)}
            trial = self._trial(**logs)
            if trial and (gain := Gain.of(trial, self.best)).score > 0 and not gain.harms:
                self._take(logs, f"the values span decades ({gain})", trial)
        if not taken and floor and self._can(**floor):
            trial = self._trial(**floor)
            if trial and not Gain.of(trial, self.best).harms:
                self._take(floor, "no reading is below 0, and many are on it", trial)

    def _covariates(self) -> None:
        if not self.columns or self._drift_is_fixed:
            return
        promise = {}
        for name in self.columns:
            trial = self.best.changing(covariates=self._with(name)).unsearched()
            promise[name] = float(trial.logs.sum() - self.best.logs.sum())
        ranked = sorted(promise, key=lambda name: -promise[name])[:_MOST_REFITTED]
        hopeful = [name for name in ranked if promise[name] > 0]
        for k, name in enumerate(hopeful):
            self._prepare(*({"covariates": self._with(own)} for own in hopeful[k : k + 2]))
            self._try({"covariates": self._with(name)}, tried=len(self.columns))
        if "axes" not in self.given:
            lasting = list(filter(self._is_of_the_place, ranked))
            for k, name in enumerate(lasting):
                self._prepare(*({"axes": (*self.options.axes, own)} for own in lasting[k : k + 2]))
                self._try({"axes": (*self.options.axes, name)}, tried=len(self.columns))

    def _with(self, name: str) -> tuple[str, ...]:
        return (*self.options.covariates, name)

    def _is_of_the_place(self, name: str) -> bool:
        """An elevation is, and so is a depth. A covariate that follows the weather is not."""
        column = self.columns[name]
        known = np.column_stack([self.survey.readings.sites.points, column])[~np.isnan(column)]
        places = len(self.survey.places()[0])
        return len(np.unique(known, axis=0)) <= max(
            places, len(known) / min(len(self.survey.all_times), 2)
        )

    @property
    def _drift_is_fixed(self) -> bool:
        return self.options.prior is not None and self.options.prior.drift_mean is not None

    def _drift(self) -> None:
        if "drift" not in self.given and not self._drift_is_fixed:
            self._prepare({"drift": 1}, *self._stretches(), {"heavy_tails": True})
            self._try({"drift": 1}, comparable=reaches_beyond(self.best.study))

    def _anisotropy(self) -> None:
        self._try(*self._stretches())

    def _stretches(self) -> list[dict[str, Any]]:
        objects = any(isinstance(own, Covariance) for own in listed(self.options.covariance))
        if len(self.survey.axes) == 1 or objects or self.given & {"anisotropy", "great_circle"}:
            return []
        candidates: list[dict[str, Any]] = [{"anisotropy": True}]
        if len(self.survey.axes) == 2 and "axes" not in self.given:
            candidates.append({"axes": (*self.options.axes, "y")})
        return candidates

    def _wild_readings(self) -> None:
        """They would rule every later choice, so they come first."""
        held = self.best.held
        readings = self.best.fit.readings[held.rows]
        errors = np.abs(readings.errors(held.centre[:, None]))
        if errors.max() > _WILD * np.median(errors):
            self._tails()

    def _tails(self) -> None:
        if not self.options.heavy_tails and self.options.noise != 0:
            # They ignore a true peak as readily as a false one, so the map itself must gain.
            trial = self._trial(heavy_tails=True)
            if trial and (gain := Gain.of(trial, self.best)).sharpens and gain.is_clear:
                self._take({"heavy_tails": True}, str(gain), trial)

    def _times(self) -> None:
        if "method" in self.given or len(np.unique(self.survey.times)) < 2:
            return
        if self.method.pools_times:
            self._moving()
        elif self.method.name == "kriging" and len(self.survey.times) >= _FEWEST_SHARED:
            self._sharing()
            self._in_time()

    @property
    def _can_share(self) -> bool:
        fixed = self.options.prior is not None and self.options.prior.variance is not None
        several = len(listed(self.options.covariance)) > 1
        is_open = "method" not in self.given and self.method.name == "kriging"
        return (
            is_open
            and not (fixed or several or self._drift_is_fixed)
            and self._can(method="shared")
        )

    def _sharing(self) -> None:
        """One covariance is the simpler model, so it is each time's own that must do better."""
        if not self._can_share:
            return
        best = self.best
        step = steps_of(best.fit.readings)
        present = np.unique(step[best.held.rows])
        present = present[np.bincount(step[best.held.rows])[present] >= FEWEST]
        present = present[:: -(-len(present) // _TIMES_APART) or 1]
        alone = [
            replace(best, rows=[own for own in best.fit.rows if step[own[0]] == k], start=None)
            for k in present
        ]
        reason = "each time has too few readings for a covariance of its own"
        if alone:
            rows = np.searchsorted(best.held.rows, np.concatenate([own.held.rows for own in alone]))
            logs = np.concatenate([own.logs for own in alone]) - best.logs[rows]
            errors = np.concatenate([own.errors for own in alone])
            added = sum(own.size for own in alone) - best.size
            gain = Gain(logs, best.errors[rows], errors, best.fit.site[best.held.rows[rows]], added)
            if gain.is_clear and gain.share < _WORTH_THE_TIME:
                return
            reason = f"a covariance for each time gains too little for its parameters ({gain})"
        self.choices.append(Choice({"method": "shared"}, reason))

    def _in_time(self) -> None:
        censored = self.best.fit.readings.below.any()
        if censored and len(self.survey.times) > MOST_POOLED:
            return
        apart = self.best
        step = steps_of(apart.fit.readings)
        candidates: list[dict[str, Any]] = [{"method": "spacetime"}]
        if "covariance" not in self.given:
            candidates.append({"method": "spacetime", "covariance": "advected"})
        rival = None
        trial = None
        for options in candidates:
            trial = self._trial(trial, **options)
            if trial is None:
                return
            rows = [own[step[own] == k] for own in trial.fit.rows for k in np.unique(step[own])]
            rival = rival or replace(apart, rows=rows, start=apart.fit.start)
            gain = Gain.of(trial, rival)
            logger.debug("%s: %s; z %.1f, %.1f", options, gain, gain.score, gain.accuracy)
            if gain.is_clear and gain.score > 1 and gain.share < _WORTH_THE_TIME:
                self.choices = [own for own in self.choices if "method" not in own.options]
                self._take(options, str(gain), trial)
                if "covariance" not in options:
                    self._moving()
                return
            if gain.share > 1 / _WORTH_THE_TIME:  # too far behind for a velocity to make up
                return

    def _moving(self) -> None:
        if "covariance" not in self.given:
            self._try({"covariance": "advected"}, comparable=False, share=_WORTH_THE_TIME)

    def _barrier(self) -> None:
        if self.given & {"method", "barrier", "covariance"} or self.best.study.pools_times:
            return
        if self._can(barrier=True):
            gain = barrier_evidence(self.best.study)
            if gain > 3:
                self._take({"barrier": True}, f"log evidence {gain:+.1f}")


def _fit_of(best: Trial, options: Mapping[str, Any]) -> SharedFit | None:
    with aside(best.study):
        trial = best.attempt(options)
    return None if trial is None else trial.fit
