"""The baseline with no data, for a precomputed model: its output as it stands."""

import numpy as np

from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.transform import Transform
from bayeskrig.methods.joint import matched_draws
from bayeskrig.methods.state import Method, Observations, State


class OutputAlone(Method):
    def __init__(self, transform: Transform) -> None:
        self.transform = transform

    def start(self) -> State:
        return State(-np.inf, memory={"nothing": np.zeros(0)})

    def step(self, state: State, observations: Observations) -> State:
        joint = matched_draws(self._output, lambda sites, rng, count: np.zeros((count, len(sites))))
        return State(
            observations.time,
            state.steps + 1,
            state.memory,
            self._output,
            self._output,
            joint=joint,
        )

    def _output(self, sites: Sites) -> Predictive:
        output = self.transform.simulated(sites.covariates[:, 0])
        return Predictive.normal(output, 0 * output, 0.0)
