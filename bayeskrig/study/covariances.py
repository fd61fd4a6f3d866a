"""Covariances by the names that configs and flags give them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import Any

from bayeskrig.errors import InputError
from bayeskrig.kriging.covariances import families, spacetime
from bayeskrig.kriging.covariances.autoregressive import Autoregressive
from bayeskrig.kriging.covariances.base import Covariance
from bayeskrig.kriging.covariances.families import Family, Matern
from bayeskrig.sparse.spde.covariances import AdvectionDiffusion, Nonstationary
from bayeskrig.study.checks import choice

_PLAIN = {
    "exponential": families.Exponential(),
    "gaussian": families.Gaussian(),
    "spherical": families.Spherical(),
}
_SHAPED = {"matern": Matern, "powered-exponential": families.PoweredExponential}
_TIMED: dict[str, Any] = {
    "autoregressive": Autoregressive,
    "advected": partial(Autoregressive, velocity=None),
    "separable": spacetime.Separable,
    "product-sum": spacetime.ProductSum,
    "metric": spacetime.Metric,
    "gneiting": spacetime.Gneiting,
    "advection-diffusion": AdvectionDiffusion,
}


def named_covariances(
    names: str | Sequence[str] | None,
    smoothness: float | None = None,
    anisotropy: bool = False,
    great_circle: bool = False,
) -> list[Covariance] | None:
    """A name may be a sum, as in "exponential+gaussian". None stands for the default.

    `smoothness` is also the powered exponential's power, and that of a space-time covariance's
    Matérn.
    """
    names = [names] if isinstance(names, str) else list(dict.fromkeys(names or ["matern"]))
    if names == ["matern"] and smoothness is None and not (anisotropy or great_circle):
        return None
    terms = [[term.strip() for term in name.split("+")] for name in names]
    for term in (term for own in terms for term in own):
        choice("covariance", term, [*_SHAPED, *_PLAIN, *_TIMED, "nonstationary"])
    if smoothness is not None and all(term in _PLAIN for own in terms for term in own):
        raise InputError(f"the {names[0]} covariance takes no smoothness")
    shape: dict[str, Any] = {"great_circle": great_circle}
    shape |= {"angle": None, "ratio": None} if anisotropy else {}

    def one(name: str) -> Covariance:
        if name in _PLAIN:
            return replace(_PLAIN[name], **shape)
        if name == "nonstationary":
            turning = {"angle": None, "ratio": None} if anisotropy else {}
            return Nonstationary(Matern(smoothness, great_circle=great_circle), **turning)
        rough = 0.5 if great_circle and smoothness is None else smoothness
        family: Family = _SHAPED.get(name, Matern)(rough, **shape)
        return _TIMED[name](family) if name in _TIMED else family

    return [reduce(add, map(one, own)) for own in terms]


def as_covariances(given: Any) -> Any:
    """Python takes the names too."""
    named = isinstance(given, str) or (
        isinstance(given, list | tuple) and given and all(isinstance(own, str) for own in given)
    )
    return named_covariances(given) if named else given


def name_of(covariance: Covariance) -> str:
    """For telling apart those that are compared."""
    if isinstance(covariance, Autoregressive) and covariance.velocity != ():
        return "advected"
    names = {kind: name for name, kind in (_TIMED | _SHAPED).items()}
    names |= {type(family): name for name, family in _PLAIN.items()}
    names[Nonstationary] = "nonstationary"
    return names.get(type(covariance)) or "+".join(map(name_of, covariance.parts))
