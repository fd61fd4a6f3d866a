"""What the adaptive filter takes, and which of its two forms a study gets."""

from bayeskrig.methods.adaptive.method import Adaptive
from bayeskrig.methods.description import (
    COVARIANCE,
    IN_SPACE_ONLY,
    NOTHING_TO_START,
    RUNNING,
    SIMULATOR,
    Description,
    Feature,
    Ignores,
    refuse,
)
from bayeskrig.methods.setup import MOST_NODES, MOST_READINGS_AT_A_TIME, Setup
from bayeskrig.methods.state import Method

DEFAULT_LAG = 4  # later times that revise each map


def _build(setup: Setup) -> Method:
    if not setup.large:
        smoother = setup.options.smoother
        return Adaptive(setup, lag=DEFAULT_LAG if smoother is True else int(smoother))
    from bayeskrig.methods.adaptive.two_scale.method import TwoScale  # slow to import

    return TwoScale(setup, MOST_READINGS_AT_A_TIME)


_OWN_INFERENCE = (
    "the adaptive method infers the covariance in its own way, its anisotropy included. So it "
    "takes no inference, no anisotropy, no sum, and no shape or transform that is to be inferred. "
    "Leave them out, fix them, or use 'faye'."
)
_SMOOTHER = "the smoother needs the adaptive method, a simulator and no covariates"
_TOO_LARGE = (
    f"with more than {MOST_NODES:,} nodes, or {MOST_READINGS_AT_A_TIME:,} readings at a time, the "
    "adaptive filter takes no smoother and no covariates"
)
_TOO_MANY = f"with more than {MOST_READINGS_AT_A_TIME:,} readings at a time, the adaptive filter"
ADAPTIVE = Description(
    name="adaptive",
    commands=("run",),
    build=_build,
    takes=COVARIANCE - {"anisotropy"}
    | SIMULATOR
    | {
        "drift",
        "prior",
        "covariates",
        "smoother",
        "keep_members",
        "runs_per_member",
        "trust_readings",
    },
    refuses=(
        IN_SPACE_ONLY,
        refuse("inference", reason=_OWN_INFERENCE),
        refuse(Feature.BOXCOX, reason=_OWN_INFERENCE),
        refuse(Feature.OPEN_SHAPE, reason=_OWN_INFERENCE),
        refuse("smoother", "covariates", reason=_SMOOTHER),
        refuse("smoother", Feature.PRECOMPUTED, reason=_SMOOTHER),
        *NOTHING_TO_START,
        *(
            refuse(feature, "covariates", reason=f"covariates do not go with {feature}")
            for feature in (Feature.VARIABLES, Feature.RANDOM_FIELDS)
        ),
        *(
            refuse(feature, Feature.LARGE, reason=f"{_TOO_MANY} cannot take {feature}")
            for feature in (
                Feature.VARIABLES,
                Feature.RANDOM_FIELDS,
                Feature.FOOTPRINTS,
                Feature.PERIODS,
            )
        ),
        refuse("smoother", Feature.LARGE, reason=_TOO_LARGE),
        refuse("covariates", Feature.LARGE, unless=(Feature.PRECOMPUTED,), reason=_TOO_LARGE),
    ),
    ignores=(
        Ignores(options={"prior"}, when=("initial",), reason="has no first map to krige"),
        Ignores(
            options=RUNNING | {"prior", "runs_per_member"},
            when=(Feature.PRECOMPUTED,),
            reason="only corrects the precomputed output",
        ),
    ),
    needs_model=True,
)
