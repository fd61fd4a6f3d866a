"""The ingredients that every method shares."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from bayeskrig.errors import TooFewError, warn
from bayeskrig.execution.runner import Runner
from bayeskrig.kriging.data import Readings, Sites, extent
from bayeskrig.kriging.drift import Drift, DriftError
from bayeskrig.kriging.inference.conditioning import condition
from bayeskrig.kriging.prediction.draws import parameter_draws
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.problem import KrigingModel
from bayeskrig.kriging.transform import Transform
from bayeskrig.methods.joint import combinations, matched_draws
from bayeskrig.methods.parameters import ParameterSpace
from bayeskrig.methods.state import DRAWS, Joint, Map, State
from blackbox.contract import Array
from blackbox.domains.domain import Domain


class Use(IntEnum):
    """What a random stream is for."""

    PARAMETERS = 0
    MAPS = 1
    AHEAD = 2
    REPORT = 3
    CHAINS = 4
    THINNING = 5
    MEMBERS = 6


@dataclass(frozen=True)
class Setup:
    kriging: KrigingModel
    transform: Transform
    members: int
    seed: int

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


@dataclass(frozen=True)
class Stage:
    """A domain. `fixed` masks the nodes whose values a model imposes."""

    domain: Domain
    fixed: Array

    @cached_property
    def nodes(self) -> Sites:
        return Sites.at(self.domain.points)

    @cached_property
    def margin(self) -> Array:
        """1 on the domain's boundary, fading inwards over a twentieth of its extent."""
        points = self.domain.embed(self.domain.points)
        if not self.domain.boundary.any():
            return np.zeros(len(points))
        distance = KDTree(points[self.domain.boundary]).query(points)[0]
        return np.asarray(np.exp(-20 * distance / extent(points)))

    def contrast(self, fields: Array) -> Array:
        """Fields (n, k) less their means, and zero on the fixed nodes: what the trust scales."""
        return np.asarray(~self.fixed[:, None] * (fields - fields[~self.fixed].mean(axis=0)))

    def freedom(self, points: Array) -> Array:
        """1 away from the fixed nodes, falling to 0 on them."""
        held = self.domain.interpolation(points) @ self.fixed.astype(float)
        return np.where(self.domain.contains(points), np.where(held > 1 - 1e-9, 0, 1 - held), 1)


@dataclass(frozen=True)
class Simulation(Stage):
    """A black box on its domain."""

    runner: Runner
    parameters: ParameterSpace
    initial: tuple[float, Array] | None = None

    def start(self, members: int) -> State:
        """A state whose `maps` all equal the initial field, if there is one."""
        if self.initial is None:
            return State()
        return State(self.initial[0], memory={"maps": np.tile(self.initial[1], (members, 1))})

    def members(self, maps: Array) -> Callable[[Sites], Array]:
        return lambda sites: np.asarray(self.domain.interpolation(sites.points) @ maps.T).T

    def ensemble_draws(self, maps: Array) -> Joint:
        """Normal draws with the mean and covariance of maps (K, nodes)."""
        departures = (maps - maps.mean(axis=0)).T
        pattern = combinations(lambda sites: self.domain.interpolation(sites.points) @ departures)
        return matched_draws(self.ensemble_map(maps, 0), pattern)

    def ensemble_map(self, maps: Array, noise_variance: float) -> Map:
        """The mean and spread of maps (K, nodes)."""

        def predict(sites: Sites) -> Predictive:
            values = self.domain.interpolation(sites.points) @ maps.T
            return Predictive.normal(
                values.mean(axis=1), values.var(axis=1, ddof=1), noise_variance
            )

        return predict


def krige(model: KrigingModel, readings: Readings) -> Posterior:
    """Kriging that a thin day cannot stop: it simplifies the drift, or falls back on priors."""
    try:
        return condition(model, readings)
    except DriftError:
        warn("the readings could not determine the whole drift, so a constant was used")
        return krige(replace(model, drift=Drift(external=False)), readings)
    except TooFewError:
        warn("the readings were too few or too alike for a likelihood fit, so priors were used")
        return krige(replace(model, inference=None), readings)


def kriging_draws(posterior: Posterior, rng: np.random.Generator) -> dict[str, Array]:
    """The kriging parameters (chains, draws), for the result file; and how well MCMC did."""
    draws = parameter_draws(posterior, rng, DRAWS)
    facts = {f"draws/{name}": values for name, values in draws.items()}
    if posterior.chains:
        facts["ess"] = np.array(min(posterior.chains.ess.values()))
        facts["r_hat"] = np.array(max(posterior.chains.r_hat.values()))
    return facts
