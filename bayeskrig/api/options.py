"""Checks on the options that several jobs share."""

from collections.abc import Collection, Sequence

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.io.covariates import Covariates
from bayeskrig.io.observations import Survey
from bayeskrig.kriging import covariance as families
from bayeskrig.kriging.covariance import ANY_SMOOTHNESS, Covariance
from bayeskrig.kriging.drift import Drift
from bayeskrig.kriging.priors import Prior
from bayeskrig.kriging.problem import KrigingModel
from bayeskrig.kriging.transform import QUANTILES, Summary, Transform
from blackbox.contract import Array, nearest_hint

TARGETS = ("field", "measurement")
_PLAIN = {
    "exponential": families.Exponential(),
    "gaussian": families.Gaussian(),
    "spherical": families.Spherical(),
}


def choice(what: str, value: str, known: Collection[str]) -> str:
    if value not in known:
        raise InputError(f"unknown {what} {value!r}. {nearest_hint(str(value), known)}")
    return value


def whole_number(what: str, value: int, least: int) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def named_covariates(names: str | Sequence[str]) -> Covariates:
    return Covariates([names] if isinstance(names, str) else list(names))


def named_covariance(name: str | None, smoothness: float | None) -> Covariance | None:
    """From a config or flags. `smoothness` is also the powered exponential's power."""
    name = choice("covariance", name or "matern", ["matern", *_PLAIN, "powered-exponential"])
    if name == "matern":
        return None if smoothness is None else families.Matern(smoothness)
    if (name in _PLAIN) != (smoothness is None):
        needs = "takes no" if name in _PLAIN else "needs its power, as the"
        raise InputError(f"the {name} covariance {needs} smoothness")
    return _PLAIN[name] if smoothness is None else families.PoweredExponential(smoothness)


def kriging_model(
    points: Array, covariance: Covariance | None, drift: int, prior: Prior | None
) -> KrigingModel:
    """A polynomial drift is centred on the middle of the points' bounding box."""
    if not isinstance(covariance, Covariance | None):
        raise InputError(f"the covariance must be an object like Matern(1.5), not {covariance!r}")
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    return KrigingModel(
        ANY_SMOOTHNESS if covariance is None else [covariance],
        Drift(whole_number("the drift's degree", drift, 0), centre),
        prior or Prior(),
    )


def summary_for(
    survey: Survey, transform: Transform, target: str, threshold: float | None
) -> Summary:
    if threshold is not None and not (
        np.isfinite(threshold) and transform.accepts(np.array(threshold))
    ):
        raise InputError(
            f"the threshold must be a finite number that the transform takes, not {threshold}"
        )
    measurement = choice("target", target, TARGETS) == "measurement"
    quantiles = QUANTILES if transform.exponent is None else (*QUANTILES, 0.5)
    return Summary(transform, measurement, survey.typical_noise, quantiles, threshold)
