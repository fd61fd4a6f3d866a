"""Trying a set of options on held-out sites, and telling whether it does better than another."""

import logging
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayeskrig.errors import BayeskrigWarning, InputError, RunError
from bayeskrig.kriging import tails
from bayeskrig.kriging.data import Readings
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.quantities import Direction
from bayeskrig.kriging.shared.fit import MOST_FITTED, SharedFit, blocks_of, steps_of
from bayeskrig.kriging.shared.held_out import HeldOut
from bayeskrig.kriging.transform import Transform
from bayeskrig.methods.directions import COMPONENTS, component
from bayeskrig.methods.table import refusals
from bayeskrig.study.auto.values import has_true_zeros, span_decades
from bayeskrig.study.features import proposal_of
from bayeskrig.study.kriging_model import kriging_model_of
from bayeskrig.study.study import Study
from blackbox.contract import Array

_CHANCE = 0.025  # that luck alone passes for a clear gain: about two standard errors
TIE = 0.01  # in the log score of a reading. It is about what 1% of the RMSE is worth
_MOST_IN_TIME = 2400  # readings in a trial of space and time, whose blocks are large
_READINGS_EACH = 10  # for each parameter. With fewer, a chance pattern passes for a gain,
_PLAIN_TO_SEE = 0.7  # unless it leaves no more than this share of the RMSE
_DECISIVE = 3.0  # a log Bayes factor: odds of 20 to 1


@dataclass(frozen=True)
class Trial:
    """A study's options, fitted on small blocks.

    Attributes:
        rows: Those of each block, if they are not the usual ones.
        start: The parameters of a similar trial.
        most: How many readings are used, at most.
    """

    study: Study
    rows: Sequence[Array] | None = None
    start: Mapping[str, float] | None = None
    search: bool = True
    most: float = MOST_FITTED

    def changing(self, **options: Any) -> "Trial":
        study = self.study.changing(**options)
        same = study.pools_times == self.study.pools_times
        # Wild readings may have ruled the parameters so far, and heavy tails then start afresh.
        # So does a range in depth: from one short range for all axes, boreholes look unrelated,
        # and the likelihood has no slope towards a longer range across.
        deepened = "z" in options.get("axes", ()) and "z" not in self.study.options.axes
        start = None if options.get("heavy_tails") or deepened else self.fit.start
        return replace(
            self,
            study=study,
            rows=self.fit.rows if same else None,
            start=start,
            search=True,
        )

    def attempt(self, options: Mapping[str, Any]) -> "Trial | None":
        """With these options too, and fitted. None if the method or the readings forbid them."""
        try:
            trial = self.changing(**options)
            if refusals(*proposal_of(trial.study)):
                return None
            return trial if np.isfinite(trial.logs).all() else None
        except (InputError, RunError, np.linalg.LinAlgError):
            return None

    def fitted_as(self, fit: SharedFit) -> "Trial":
        """With the fit that another process made of it."""
        vars(self)["fit"] = fit
        return self

    def unsearched(self) -> "Trial":
        """With the parameters of its start, for a first look."""
        return replace(self, search=False)

    @cached_property
    def _scale(self) -> tuple[Readings, Transform]:
        """The readings in the original units. A direction is tried on its livelier component."""
        study = self.study
        readings = study.with_times(study.survey)
        if not isinstance(study.transform, Direction):
            return readings, study.transform
        both = [component(readings, function) for function in COMPONENTS]
        return max(both, key=lambda own: own.values.var()), Transform()

    @cached_property
    def fit(self) -> SharedFit:
        original, transform = self._scale
        model = kriging_model_of(self.study, self.study.domain)
        readings = transform.readings(original)
        timed = model.covariances[0].timed
        most = min(self.most, _MOST_IN_TIME) if timed else self.most
        rows = self.rows or blocks_of(model, readings, timed, most)
        return SharedFit(model, readings, rows, self.start, self.search)

    @property
    def held(self) -> HeldOut:
        return self.fit.held_out

    def _components(self, chances: Array, factors: Array) -> tuple[Array, Array]:
        """The weights, and the squared scales (C, n), of a new reading's distribution."""
        if not self.fit.model.heavy_tails:
            chances = factors = np.ones(1)
        return chances, self.held.square + factors[:, None] * self.held.noise

    @cached_property
    def logs(self) -> Array:
        """The log of the chance that each reading was given, to the precision of the table.

        A chance does not depend on the transform, and a true zero or a non-detect has one too.
        """
        original, transform = self._scale
        values = original.values[self.held.rows]
        half = np.diff(np.unique(original.values)).min(initial=np.abs(values).max() or 1) / 2
        half = np.maximum(half, 1e-7 * np.abs(values))
        half = np.where(values > 0, np.minimum(half, values / 2), half)
        below = original.below[self.held.rows]
        open_ended = below | ((values == 0) & has_true_zeros(original.values))
        chances, squares = self._components(*tails.FINE)
        scales = np.sqrt(squares)
        low = (transform.forward(values - half) - self.held.centre) / scales
        high = (transform.forward(values + half * ~below) - self.held.centre) / scales
        df = np.minimum(self.held.df, 1e6)
        side = np.where(high > 0, -1, 1)  # a difference is taken in the nearer tail
        within = side * (special.stdtr(df, side * high) - special.stdtr(df, side * low))
        chance = chances @ np.where(open_ended, special.stdtr(df, high), within)
        return np.asarray(np.log(np.maximum(chance, 1e-100)))

    @cached_property
    def errors(self) -> Array:
        """Of the means. Over several decades they are those of the medians' log10."""
        original, transform = self._scale
        transform = transform.of_measurements
        values = original.values[self.held.rows]
        chances, squares = self._components(tails.CHANCES, tails.FACTORS)
        if self.over_decades:
            least = original.values[original.values > 0].min() / 2
            expected, values = np.log10(
                np.maximum([transform.inverse(self.held.centre), values], least)
            )
        else:
            variance = chances @ squares / (1 - 2 / self.held.df)
            expected = transform.moments(Predictive.normal(self.held.centre, variance, 0.0))[0]
        errors = expected - values
        return np.asarray(np.where(original.below[self.held.rows], np.maximum(errors, 0), errors))

    @cached_property
    def over_decades(self) -> bool:
        return span_decades(self._scale[0].values)

    @property
    def size(self) -> int:
        """How many parameters were fitted to the very readings that are held out."""
        return len(self.fit.vector)


@dataclass(frozen=True)
class Gain:
    """What a trial's predictions gain on those of a simpler one, at the same readings.

    Attributes:
        logs: In the log score of each reading.
        before: The errors of the simpler, and `after` those of the other.
        site: The number of each reading's site. Its readings do not count as independent.
        added: How many more parameters were fitted. Each flatters the score by about 1.
        in_logs: Whether the errors are those of log10.
        tried: Of how many like it the trial is one. Together they get one chance to be lucky.
    """

    logs: Array
    before: Array
    after: Array
    site: Array
    added: int
    in_logs: bool = False
    tried: int = 1

    @classmethod
    def of(cls, new: Trial, old: Trial, tried: int = 1) -> "Gain":
        site = new.fit.site[new.held.rows]
        return cls(
            new.logs - old.logs,
            old.errors,
            new.errors,
            site,
            new.size - old.size,
            new.over_decades,
            tried,
        )

    def _in_standard_errors(self, gains: Array, allowance: float = 0.0) -> float:
        site = np.unique(self.site, return_inverse=True)[1]
        sums = np.bincount(site, gains - gains.mean())
        error = np.sqrt(np.sum(sums**2) * len(sums) / max(len(sums) - 1, 1))
        return float((gains.sum() - allowance) / (error + 1e-100))

    @property
    def score(self) -> float:
        return self._in_standard_errors(self.logs, max(self.added, 0))

    @property
    def accuracy(self) -> float:
        """The same for the squared error."""
        allowance = 2 * max(self.added, 0) * np.mean(self.after**2)
        return self._in_standard_errors(self.before**2 - self.after**2, allowance)

    @property
    def harms(self) -> bool:
        """Better intervals are no reason to make the map itself worse."""
        worse = self._in_standard_errors(self.before**2 - self.after**2) < -1
        return worse or self.share > 1 + 2 * TIE

    @property
    def is_clear(self) -> bool:
        sure = -special.stdtrit(max(len(np.unique(self.site)) - 1, 1), _CHANCE / self.tried)
        by_score = self.score > sure and self.logs.sum() - self.added > 1
        by_score &= self.logs.mean() > TIE
        by_error = self.accuracy > sure and self.score > -1 and self.share < 1 - TIE
        return not self.harms and bool(by_score or by_error)

    @property
    def share(self) -> float:
        """What is left of the RMSE."""
        return float(np.sqrt(np.mean(self.after**2) / (np.mean(self.before**2) or 1)))

    @property
    def sharpens(self) -> bool:
        """Whether the map itself gains. Wild readings rule the RMSE, and hide what others gain."""
        before, after = (float(np.abs(own).mean()) for own in (self.before, self.after))
        return self.share < 1 - TIE or after < 0.9 * before

    def __str__(self) -> str:
        before, after = (np.sqrt(np.mean(own**2)) for own in (self.before, self.after))
        name = "RMSE in log10" if self.in_logs else "RMSE"
        return f"{name} {before:.4g} to {after:.4g}, log score {self.logs.mean():+.3f}"


def is_better(new: Trial, old: Trial, comparable: bool, tried: int = 1) -> bool:
    """If their evidence is `comparable`, it decides a case that held-out sites leave open.

    Sites inside a network say little about a trend, which matters beyond it. The evidence would
    count a site's readings at several times as independent, so it is used for one time only.
    """
    gain = Gain.of(new, old, tried)
    parameters = new.size + new.fit.likelihood.x.shape[1] - 1
    if len(gain.logs) < _READINGS_EACH * parameters and gain.share > _PLAIN_TO_SEE:
        return False
    comparable &= len(np.unique(steps_of(new.fit.readings))) == 1
    if gain.is_clear or gain.harms or not comparable or gain.logs.sum() < -1:
        return gain.is_clear
    repeats = len(gain.site) / len(np.unique(gain.site))
    return bool((new.fit.log_evidence - old.fit.log_evidence) / repeats > _DECISIVE + np.log(tried))


@contextmanager
def aside(study: Study) -> Iterator[Study]:
    """A copy whose trials say nothing, and leave the study itself to say what it reads."""
    reader = study.reader.quietly()
    teller = logging.getLogger("bayeskrig")
    level = teller.level
    if not teller.isEnabledFor(logging.DEBUG):
        teller.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BayeskrigWarning)
            yield replace(study, reader=reader)
    finally:
        teller.setLevel(level)
