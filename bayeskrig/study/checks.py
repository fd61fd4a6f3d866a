"""Checks on the options that several jobs share."""

import inspect
from collections.abc import Collection, Iterable, Sequence
from typing import Any, Literal, get_args

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.io.tables.covariates import Covariates
from bayeskrig.io.tables.observations import Survey
from bayeskrig.kriging.covariances.base import Covariance
from bayeskrig.kriging.covariances.families import ANY_SMOOTHNESS
from bayeskrig.kriging.drift import Drift
from bayeskrig.kriging.priors import Prior
from bayeskrig.kriging.problem import KrigingModel
from bayeskrig.kriging.transform import QUANTILES, Summary, Transform
from bayeskrig.kriging.unknowns import is_number
from blackbox.contract import Array, nearest_hint
from blackbox.domains.domain import Domain, require_domain

TARGETS = ("field", "measurement")
Target = Literal["field", "measurement"]
Inference = Literal["bayes", "mcmc", "mode", "ml", "reml"]


def choice(what: str, value: str, known: Collection[str]) -> str:
    if value not in known:
        raise InputError(f"unknown {what} {value!r}. {nearest_hint(str(value), known)}")
    return value


def whole_number(what: str, value: int, least: int) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def listed(given: Any) -> list[Any]:
    """One name, number or time stands for a list of one. A string is never split."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def named_covariates(names: str | Sequence[str]) -> Covariates:
    return Covariates(listed(names))


def domain_of(model: object, domain: Domain | None) -> Domain | None:
    """The one that is given, or else the model's own, once each is seen to be what it should."""
    if model is not None and (not callable(model) or inspect.isclass(model)):
        raise InputError(
            "the model must be a function step(field, start, stop, parameters), or what "
            f"create_model returns, not {model!r}. With no model, give any domain as domain=."
        )
    own = getattr(model, "domain", None)
    if domain is None or not isinstance(own, Domain):
        return own if isinstance(own, Domain) else domain
    if not np.array_equal(own.points, require_domain(domain, "the run").points):
        raise InputError(f"the model was made for {own}, and not for {domain}")
    return domain


def kriging_model(
    points: Array,
    covariance: Covariance | Sequence[Covariance] | None,
    drift: int,
    prior: Prior | None,
    inference: str | None = None,
) -> KrigingModel:
    """A polynomial drift is centred on the middle of the points' bounding box."""
    given: list[Any] = list(covariance) if isinstance(covariance, list | tuple) else [covariance]
    if covariance is not None and not (given and all(isinstance(c, Covariance) for c in given)):
        raise InputError(f"the covariance must be an object like Matern(1.5), not {covariance!r}")
    if covariance is not None and len({own.timed for own in given}) > 1:
        raise InputError("covariances in space alone cannot be compared with those in time too")
    if not isinstance(prior, Prior | None):
        raise InputError(f"the prior must be a Prior(...), not {prior!r}")
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    return KrigingModel(
        ANY_SMOOTHNESS if covariance is None else given,
        Drift(whole_number("the drift's degree", drift, 0), centre),
        prior or Prior(),
        inference=inference and choice("inference", inference, get_args(Inference)),
    )


def summary_for(
    survey: Survey, transform: Transform, target: str, threshold: float | None
) -> Summary:
    if threshold is not None and not (
        is_number(threshold) and np.isfinite(threshold) and transform.accepts(np.array(threshold))
    ):
        raise InputError(
            f"the threshold must be one finite number that the transform takes, not {threshold!r}"
        )
    measurement = choice("target", target, TARGETS) == "measurement"
    quantiles = (
        (*QUANTILES, 0.5) if transform.exponent is not None or transform.inferred else QUANTILES
    )
    return Summary(transform, measurement, survey.typical_noise, quantiles, threshold)
