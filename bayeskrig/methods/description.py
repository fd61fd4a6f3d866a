"""How a method describes itself: what it needs, what it takes, and how it is built."""

from collections.abc import Callable, Set
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

from bayeskrig.kriging.covariances.base import Covariance
from bayeskrig.methods.setup import Setup
from bayeskrig.methods.state import Method
from bayeskrig.options.declaration import declared
from bayeskrig.options.execution import Execution
from bayeskrig.options.study import Options


class Feature(StrEnum):
    """Something about a study that not every method can take. The value is its name in the docs.

    The name of any option that is given counts as a feature too.
    """

    NONDETECTS = "non-detects"
    SHARED_NOISE = "correlated noise"
    KNOWN_NOISE = "a known noise"
    WRAPPING = "longitudes, or a periodic axis"
    PRECOMPUTED = "a precomputed model"
    LARGE = "very many nodes or readings"
    BOXCOX = "the transform `boxcox`"
    LIKELIHOOD = "the inference `ml` or `reml`"
    AVERAGING = "the inference `bayes` or `mcmc`"
    OPEN_SHAPE = "a sum, or a shape to infer"
    TIMED = "a covariance in space and time"
    VARIABLES = "a model with variables"
    RANDOM_FIELDS = "a random field"
    FOOTPRINTS = "screens or footprints"
    PERIODS = "means over a period"
    QUANTITY = "the transform `logit`, `counts` or `direction`"
    DEPTH = "longitudes with a depth"
    WHOLE_RUNS = "a model that cannot be restarted"


WORKERS = frozenset({"jobs", "scheduler"})
ALWAYS_TAKEN = frozenset(
    {"method", "seed", "noise", "transform", "times", "ahead", "at", "target", "threshold", "title"}
    | {"auto", *WORKERS}
)
COVARIANCE = frozenset({"covariance", "smoothness", "anisotropy", "great_circle"})
KRIGING = COVARIANCE | {"drift", "prior", "inference", "neighbours"}
# These are for maps with no model. The transforms that only they take count as a feature.
OF_MAPS = frozenset({"axes", "heavy_tails", "lower_bound", "upper_bound", "fill_blanks"})
COVARIATES = frozenset({"covariates", "varying"})
RUNNING = frozenset({"time_unit", "time_origin", *(entry.name for entry in declared(Execution))})
SIMULATOR = RUNNING | {"members", "parameters", "variables", "initial"}


@dataclass(frozen=True, kw_only=True)
class Rule:
    """It applies to a study that has every feature in `when`, and none in `unless`."""

    when: tuple[str, ...] = ()
    unless: tuple[str, ...] = ()
    reason: str

    def applies(self, features: Set[str]) -> bool:
        return features >= set(self.when) and features.isdisjoint(self.unless)


@dataclass(frozen=True, kw_only=True)
class Ignores(Rule):
    """Where it applies, these options draw a warning. It reads:

    "the method NAME `reason`, so it ignores OPTIONS`caveat`".
    """

    options: Set[str]
    caveat: str = ""


def refuse(*when: str, unless: tuple[str, ...] = (), reason: str) -> Rule:
    return Rule(when=when, unless=unless, reason=reason)


@dataclass(frozen=True, kw_only=True)
class Description:
    """A row of the table of methods.

    Attributes:
        name: What users call it.
        commands: "run" if it uses a model or can do without later readings, and
            "map" if it needs no model.
        build: Makes the method from a study's ingredients.
        takes: The options that it uses, besides `ALWAYS_TAKEN`. Any other is refused.
        refuses: What cannot go together, with the message for each.
        ignores: Options that have no effect, but that a released version let pass.
        needs_model: Whether it uses the model.
        looks_ahead: Whether it uses the model and later readings too, and so is no filter.
        pools_times: Whether it kriges all times together, whatever the covariance.
        solver: "exact" never turns to the SPDE, "any" does for very many readings, and "spde"
            always does. "none" is for a method that does not krige.
        default_covariance: Its own choice of one, if it has any.
    """

    name: str
    commands: tuple[str, ...]
    build: Callable[[Setup], Method]
    takes: Set[str]
    refuses: tuple[Rule, ...] = ()
    ignores: tuple[Ignores, ...] = ()
    needs_model: bool = False
    looks_ahead: bool = False
    pools_times: bool = False
    solver: Literal["none", "exact", "any", "spde"] = "any"
    default_covariance: Callable[[Options], Covariance] | None = None


# Rules that several methods share.
ONE_BATCH = Ignores(
    options={"runs_per_member", "trust_readings"},
    reason="takes every reading at its word, and runs no member twice",
)
NO_SIMULATOR = Ignores(options=SIMULATOR - WORKERS, reason="runs no simulator")
IN_SPACE_ONLY = refuse(
    Feature.TIMED,
    reason="a covariance in space and time needs the method 'spacetime'. It is for `map`, and "
    "not for a filter.",
)
CENSORING = (
    refuse(
        "heavy_tails",
        Feature.BOXCOX,
        reason="with heavy tails, name the transform: its exponent cannot be inferred",
    ),
    refuse(
        Feature.NONDETECTS,
        Feature.LIKELIHOOD,
        reason="a likelihood fit takes no non-detects. Leave the inference out.",
    ),
    refuse(
        Feature.NONDETECTS,
        Feature.BOXCOX,
        reason="with non-detects, name the transform: its exponent cannot be inferred",
    ),
)
NOTHING_TO_START = (
    *(
        refuse(
            Feature.PRECOMPUTED,
            name,
            reason="a precomputed model takes no initial field and no parameters",
        )
        for name in ("initial", "parameters")
    ),
    *(
        refuse(Feature.PRECOMPUTED, feature, reason=f"a precomputed model cannot take {feature}")
        for feature in (Feature.VARIABLES, Feature.FOOTPRINTS, Feature.PERIODS)
    ),
)


def points_only(method: str, remedy: str) -> tuple[Rule, ...]:
    return tuple(
        refuse(feature, reason=f"{method} takes no {feature}. Use the method {remedy}.")
        for feature in (Feature.FOOTPRINTS, Feature.PERIODS)
    )
