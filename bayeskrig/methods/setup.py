"""The ingredients that every method shares."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from bayeskrig.errors import TooFewError, warn
from bayeskrig.kriging.data import Readings
from bayeskrig.kriging.drift import Drift, DriftError
from bayeskrig.kriging.inference.conditioning import condition
from bayeskrig.kriging.prediction.draws import parameter_draws
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.kriging.priors import Prior
from bayeskrig.kriging.problem import KrigingModel
from bayeskrig.kriging.transform import Transform
from bayeskrig.methods.simulator.simulation import Simulation
from bayeskrig.methods.simulator.state_space import StateSpace, Transforms
from bayeskrig.methods.state import DRAWS
from bayeskrig.options.study import Options
from blackbox.contract import Array

# Beyond either of these, a study is large.
MOST_NODES = 20_000
MOST_READINGS_AT_A_TIME = 1500


class Use(IntEnum):
    """What a random stream is for."""

    PARAMETERS = 0
    MAPS = 1
    AHEAD = 2
    REPORT = 3
    CHAINS = 4
    THINNING = 5
    MEMBERS = 6
    PRIORS = 7


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What a method is built from.

    Attributes:
        transform: That of the first variable, and `other_transforms` those of the state's others.
        simulation: The black box, if there is one that can be run.
        precomputed: Whether the first covariate is a model's output.
        covariates: How many covariates each site has.
        large: Whether there are too many nodes or readings for dense matrices.
        all_readings: Those of every time, with their times, in the original units. A filter must
            not look ahead, so it gets None.
    """

    options: Options
    kriging: KrigingModel
    transform: Transform
    space: StateSpace
    other_transforms: tuple[Transform, ...] = ()
    simulation: Simulation | None = None
    precomputed: bool = False
    covariates: int = 0
    large: bool = False
    all_readings: Readings | None = None

    @property
    def transforms(self) -> Transforms:
        return Transforms((self.transform, *self.other_transforms), self.space.variable)

    def kriging_of(self, variable: int) -> KrigingModel:
        """What the user has said of the prior and the drift is about the first variable."""
        if not variable:
            return self.kriging
        logs = self.transforms.each[variable].exponent == 0
        return replace(self.kriging, prior=Prior(), drift=Drift(), scale=1.0 if logs else None)

    @property
    def members(self) -> int:
        return int(self.options.members)

    @property
    def seed(self) -> int:
        return int(self.options.seed)

    def streams(
        self, step: int, use: Use, count: int | None = None, hop: int = 0
    ) -> list[np.random.Generator]:
        """One stream for each member, whatever was drawn before and wherever the member runs."""
        return [
            np.random.default_rng(
                np.random.SeedSequence(self.seed, spawn_key=(step, use, hop, member))
            )
            for member in range(self.members if count is None else count)
        ]

    def stream(self, step: int, use: Use) -> np.random.Generator:
        return self.streams(step, use, 1)[0]

    def model_at(self, step: int) -> KrigingModel:
        """With that step's own seed for MCMC."""
        return replace(self.kriging, seed=(self.seed, step, Use.CHAINS))


def krige_with_fallback(model: KrigingModel, readings: Readings) -> Posterior:
    """Kriging that a thin day cannot stop: it simplifies the drift, or falls back on priors."""
    try:
        return condition(model, readings)
    except DriftError:
        warn("the readings could not determine the whole drift, so a constant was used")
        return krige_with_fallback(replace(model, drift=Drift(external=False)), readings)
    except TooFewError:
        warn("the readings were too few or too alike for a likelihood fit, so priors were used")
        return krige_with_fallback(replace(model, inference=None), readings)


def kriging_draws(posterior: Posterior, rng: np.random.Generator) -> dict[str, Array]:
    """The kriging parameters (chains, draws), for the result file; and how well MCMC did."""
    draws = parameter_draws(posterior, rng, DRAWS)
    facts = {f"draws/{name}": values for name, values in draws.items()}
    if posterior.chains:
        facts["ess"] = np.array(min(posterior.chains.ess.values()))
        facts["r_hat"] = np.array(max(posterior.chains.r_hat.values()))
    return facts
