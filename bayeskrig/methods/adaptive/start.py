"""The adaptive filter's first memory."""

from dataclasses import replace

import numpy as np

from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.methods.adaptive.external import External
from bayeskrig.methods.adaptive.fields import Field
from bayeskrig.methods.adaptive.hyperparameters.belief import Belief
from bayeskrig.methods.adaptive.hyperparameters.settings import first_belief, told
from bayeskrig.methods.adaptive.memory import Memory, scale_of
from bayeskrig.methods.setup import Setup, Use
from bayeskrig.methods.state_space import StateSpace

PRIOR_WIDTH = 2.5  # stated priors are often wrong: this is their sd once heavy tails are added


def from_nothing(nodes: int, parameters: int, external: External, members: int) -> Memory:
    mean, sd = external.prior()
    root = np.diag(np.concatenate([np.full(parameters, PRIOR_WIDTH), sd]))
    zero = Field.known(np.zeros(nodes), len(root), members)
    belief = first_belief(parameters)
    if external.precomputed:  # its error is not that of one step, but all that it gets wrong
        belief = told(belief, error=(-2.5, 2.0), level=(-8.0, 2.0), margin=(-3.0, 1.0))
    return Memory(
        field=zero,
        error=zero,
        coefficients=np.concatenate([np.zeros(parameters), mean]),
        root=root,
        belief=belief,
        former=np.zeros(0),
        history=np.zeros(nodes),
        tally=np.zeros(3),
        clock=np.zeros(2),
        merit=np.array(np.inf),
        units=np.zeros((2, 0)),
        past=np.zeros((0, nodes, 1 + len(root) + members)),
        past_times=np.zeros(0),
        past_variance=np.zeros((0, nodes)),
    )


def from_kriging(memory: Memory, posterior: Posterior, space: StateSpace, setup: Setup) -> Memory:
    """The first map, and what its kriging shows of the noise and of the scale of the features."""
    nodes = Sites(space.nodes.points, np.tile(memory.units[0, :-1], (len(space.nodes), 1)))
    maps = posterior.draw(nodes, setup.streams(0, Use.MAPS))[0].T
    chunks = [nodes[i : i + 4096] for i in range(0, len(nodes), 4096)]
    mean = np.concatenate([posterior.predict(chunk).mean for chunk in chunks])
    field = replace(memory.field, mean=mean, spread=maps - maps.mean(axis=1, keepdims=True))

    reach = sum(s.weights.sum() * np.log(s.range * s.covariance.reach) for s in posterior.slices)
    belief = told(
        with_noise(memory.belief, posterior, scale_of(memory.tally)),
        reach=(reach - np.log(setup.kriging.extent or 1) - 0.3, 0.7),
        error=(-3.5, 3.0),
    )
    return replace(memory, field=field, belief=belief)


def with_noise(belief: Belief, posterior: Posterior, scale: float) -> Belief:
    """With what kriging the first readings shows of the noise."""
    noise = np.log(posterior.scales * posterior.nuggets / scale + 1e-12)
    typical = posterior.weights @ noise
    return told(belief, noise=(typical, np.sqrt(posterior.weights @ (noise - typical) ** 2 + 0.25)))
