"""The table of methods, and the one check of a study against it."""

from collections.abc import Sequence, Set
from typing import NamedTuple

from bayeskrig.errors import InputError, warn
from bayeskrig.methods.adaptive.description import ADAPTIVE
from bayeskrig.methods.description import ALWAYS_TAKEN, OF_MAPS, Description, Feature
from bayeskrig.methods.faye.method import FAYE
from bayeskrig.methods.history.method import HISTORY
from bayeskrig.methods.kriging import KRIGING_ALONE
from bayeskrig.methods.model_alone import MODEL_ALONE
from bayeskrig.methods.shared import SHARED
from bayeskrig.methods.sitewise import SITEWISE
from bayeskrig.methods.spacetime import SPACETIME, SPDE
from bayeskrig.methods.spline import SPLINE

METHODS = {
    method.name: method
    for method in (
        ADAPTIVE,
        FAYE,
        KRIGING_ALONE,
        MODEL_ALONE,
        HISTORY,
        SHARED,
        SPACETIME,
        SPDE,
        SPLINE,
        SITEWISE,
    )
}

# Why an option is refused, where there is more to say than which methods take it.
_NOT_TAKEN = {
    "smoother": "the smoother needs the adaptive method, a simulator and no covariates",
    "keep_members": "{name} draws each time's members afresh, so they make no trajectories",
    "smoothing": "a smoothing is for the method 'spline'",
    "cycles": "cycles need the method 'spacetime', or a covariance in space and time",
}


class Proposal(NamedTuple):
    """A method, and the features of the study that it is asked to take."""

    method: Description
    features: Set[str]


def names_for(command: str) -> list[str]:
    return [name for name, method in METHODS.items() if command in method.commands]


def filter_names() -> list[str]:
    """Those whose maps use no later reading."""
    return [name for name in names_for("run") if not METHODS[name].looks_ahead]


def vet(proposals: Sequence[Proposal]) -> None:
    """Refuse what a method cannot take, and warn of each option that no method will use."""
    for proposal in proposals:
        for reason in refusals(*proposal).values():
            raise InputError(reason)
    if not proposals:
        return
    unused = set.intersection(*(ignored(*proposal) for proposal in proposals))
    first = proposals[0]
    for rule in first.method.ignores:
        names = sorted(rule.options & unused)
        if names and rule.applies(first.features):
            warn(
                f"the method {first.method.name!r} {rule.reason}, so it ignores "
                f"{', '.join(names)}{rule.caveat}"
            )


def refusals(method: Description, features: Set[str]) -> dict[tuple[str, ...], str]:
    """Each set of features that the method cannot take, and why."""
    found = {rule.when: rule.reason for rule in method.refuses if rule.applies(features)}
    if Feature.WHOLE_RUNS in features and method.needs_model and not method.looks_ahead:
        found[Feature.WHOLE_RUNS,] = (
            f"{method.name} must restart the model. Use the method 'history'."
        )
    for feature in {Feature.QUANTITY, Feature.DEPTH} & set(features):
        if not method.takes >= OF_MAPS:
            able = ", ".join(name for name, other in METHODS.items() if other.takes >= OF_MAPS)
            found[feature,] = (
                f"the method {method.name!r} cannot take {feature}. These can: {able}."
            )
    options = features - set(Feature)
    for name in sorted(options - ALWAYS_TAKEN - method.takes - ignored(method, features)):
        found.setdefault((name,), _why_not(method, name))
    if "barrier" in features & method.takes:  # the user may never have named this method
        return {key: f"a barrier needs {method.name!r}, and {why}" for key, why in found.items()}
    return found


def ignored(method: Description, features: Set[str]) -> set[str]:
    """The given options that would have no effect."""
    rules = [rule for rule in method.ignores if rule.applies(features)]
    return {name for rule in rules for name in rule.options & features}


def _why_not(method: Description, option: str) -> str:
    if option in _NOT_TAKEN:
        return _NOT_TAKEN[option].format(name=method.name)
    others = ", ".join(name for name, other in METHODS.items() if option in other.takes)
    return f"the method {method.name!r} takes no {option}. These do: {others}."
