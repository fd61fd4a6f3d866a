"""Settling a map's options before it is made."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayeskrig.errors import InputError, RunError, warn
from bayeskrig.methods.description import OF_MAPS
from bayeskrig.options.spelling import flag, flags
from bayeskrig.study.auto.advice import advise
from bayeskrig.study.auto.choosing import FEWEST, Choice, Chooser
from bayeskrig.study.auto.columns import known_at_the_points, spare_columns
from bayeskrig.study.auto.trials import Gain, Trial, aside
from bayeskrig.study.features import require_possible
from bayeskrig.study.study import Study

_GLANCED_AT = 600  # readings, on which advice is based
_LAYERED = 10.0  # a ratio of ranges beyond which one range for all axes gives no sound map

logger = logging.getLogger(__name__)


def settled(study: Study) -> Study:
    """With the choices of `auto`, or else with what the readings plainly need. Advice is given."""
    if study.options.auto:
        study = chosen(study)
        logger.info(study.choices, extra={"plain": True})
    require_possible(study)
    if study.method.solver == "none":
        return study
    study = with_a_range_in_depth(study, advising=True)
    with aside(study) as quiet:
        trial = glance(quiet)
        lines = advise(quiet, trial)
    for line in lines:
        warn(line)
    return study


def chosen(study: Study, every_column: bool = False) -> Study:
    """With `every_column`, any may be a covariate: validation knows them all at its points."""
    with aside(study) as quiet:
        require_possible(quiet)
        columns = spare_columns(quiet)
        if not every_column:
            columns = {name: columns[name] for name in known_at_the_points(quiet, list(columns))}
        choices = Chooser(quiet, columns).choose()
    options: dict[str, Any] = {}
    for choice in choices:
        options |= choice.options
    used = {*options.get("covariates", ()), *options.get("axes", ())} & columns.keys()
    if any(np.isnan(columns[name]).any() for name in used):
        options["fill_blanks"] = True
    return replace(study.changing(**options), choices=_account(choices, options))


def _account(choices: Sequence[Choice], options: dict[str, Any]) -> str:
    if not choices:
        return "auto found nothing that does clearly better than plain kriging"
    lines = ["auto chose, by the readings at held-out sites:"]
    earlier: dict[str, Any] = {}
    for choice in choices:
        new = {
            name: value[len(earlier.get(name, ())) :] if isinstance(value, tuple) else value
            for name, value in choice.options.items()
        }
        lines.append(f"{flags(new)}: {choice.reason}")
        earlier |= choice.options
    return "\n  ".join([*lines, f"To repeat it: {flags(options)}"])


def with_a_range_in_depth(study: Study, advising: bool = False) -> Study:
    """In layered ground, one range for all three axes gives a flat map."""
    options = study.options
    open_to_it = study.method.takes >= OF_MAPS and not options.given & {
        "axes",
        "auto",
        "covariance",
        "prior",
    }
    solid = open_to_it and not study.filtering and len(study.survey.axes) == 3
    if not solid or study.survey.geography.spherical:
        return study
    with aside(study) as quiet:
        plain = glance(quiet)
        try:
            own = plain and plain.changing(axes=("z",))
            gain = Gain.of(own, plain) if own and plain else None
        except InputError:  # a surface, or a periodic grid
            return study
    if own is None or gain is None or not gain.is_clear:
        return study
    ratio = own.fit.parameters.take.found["z_ratio"]
    found = f"the range along z is about {ratio:.2g} times that across"
    if 1 / _LAYERED < ratio < _LAYERED:
        if advising and gain.share < 0.95:
            warn(f"{found}. To allow for that, use {flag('axes', 'z')}.")
        return study
    logger.info("%s, so z has a range of its own, as with %s", found, flag("axes", "z"))
    return study.changing(axes=("z",))


def glance(study: Study, most: int = _GLANCED_AT, in_time: bool = False) -> Trial | None:
    """A quick fit to some of the readings, if one can be made. One `in_time` takes seconds."""
    values = study.survey.readings.values
    too_few = len(values) < FEWEST or len(study.survey.places()[0]) < 5 or not np.ptp(values)
    too_slow = study.pools_times and not in_time
    if too_few or too_slow or study.transform.inferred or study.method.name == "spde":
        return None
    try:
        trial = Trial(study, most=most)
        return trial if np.isfinite(trial.logs).all() else None
    except (InputError, RunError, np.linalg.LinAlgError):
        return None
