"""The baseline with no data: the black box runs free."""

import numpy as np

from bayeskrig.methods.joint import kriged_draws
from bayeskrig.methods.setup import Setup, Simulation, Use, krige
from bayeskrig.methods.state import Method, Observations, State


class ModelAlone(Method):
    """Each member keeps one draw of the parameters. With no initial field, the first map is kriged.

    The memory holds the `maps`, their `parameters`, and the `noise` variance if it was estimated.
    """

    def __init__(self, setup: Setup, simulation: Simulation) -> None:
        self.setup, self.simulation = setup, simulation

    def start(self) -> State:
        return self.simulation.start(self.setup.members)

    def step(self, state: State, observations: Observations) -> State:
        setup, simulation, time = self.setup, self.simulation, observations.time
        if not state.memory:
            posterior = krige(setup.model_at(0), setup.transform.readings(observations.readings))
            maps, sd = posterior.draw(simulation.nodes, setup.streams(0, Use.MAPS))
            memory = {"maps": setup.transform.inverse(maps), "noise": np.mean(sd**2)}
            return State(
                time,
                state.steps + 1,
                memory,
                posterior.predict,
                joint=kriged_draws(posterior),
                members=simulation.members(maps),
            )
        values = state.memory.get("parameters")
        if values is None:
            values = simulation.parameters.draw(setup.streams(0, Use.PARAMETERS))
        maps, kept = simulation.runner.advance(
            state.memory["maps"], state.time, time, simulation.parameters.named(values)
        )
        noise = np.asarray(state.memory.get("noise", 0.0))
        advanced = setup.transform.simulated(maps)
        forecast = simulation.ensemble_map(advanced, float(noise))
        refill = np.arange(setup.members) % len(kept)
        refill[kept] = np.arange(len(kept))  # those that did not fail keep their numbers
        memory = {"maps": maps[refill], "parameters": values[kept][refill], "noise": noise}
        return State(
            time,
            state.steps + 1,
            memory,
            forecast,
            forecast,
            joint=simulation.ensemble_draws(advanced),
            members=simulation.members(advanced[refill]),
        )
