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
from bayeskrig.options.checks import choice, listed
from bayeskrig.options.study import Options
from bayeskrig.sparse.spde.covariances import AdvectionDiffusion, Nonstationary

Covariances = Covariance | str | Sequence[Covariance] | Sequence[str] | None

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


def _named(
    names: Sequence[str], smoothness: float | None, anisotropy: bool, great_circle: bool
) -> list[Covariance] | None:
    """A name may be a sum, as in "exponential+gaussian". None stands for the default.

    `smoothness` is also the powered exponential's power, and that of a space-time covariance's
    Matérn.
    """
    names = list(dict.fromkeys(names or ["matern"]))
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


def covariances_of(options: Options) -> list[Covariance] | None:
    """Those that the options ask for, by name or as objects. None stands for the default."""
    given: list[Any] = [] if options.covariance is None else listed(options.covariance)
    if options.covariance is None or (given and all(isinstance(own, str) for own in given)):
        found = _named(given, options.smoothness, options.anisotropy, options.great_circle)
    elif not given or not all(isinstance(own, Covariance) for own in given):
        raise InputError(
            f"the covariance must be an object like Matern(1.5), not {options.covariance!r}"
        )
    elif options.given & {"smoothness", "anisotropy", "great_circle"}:
        raise InputError(
            "smoothness, anisotropy and great_circle go with a covariance's name. An object has "
            "its own, as in Matern(1.5, angle=None, ratio=None)."
        )
    else:
        found = given
    if found is not None and len({own.timed for own in found}) > 1:
        raise InputError("covariances in space alone cannot be compared with those in time too")
    return found


def name_of(covariance: Covariance) -> str:
    """For telling apart those that are compared."""
    if isinstance(covariance, Autoregressive) and covariance.velocity != ():
        return "advected"
    names = {kind: name for name, kind in (_TIMED | _SHAPED).items()}
    names |= {type(family): name for name, family in _PLAIN.items()}
    names[Nonstationary] = "nonstationary"
    return names.get(type(covariance)) or "+".join(map(name_of, covariance.parts))
