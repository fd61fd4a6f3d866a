"""The ways in which a twin's truth differs from what its model believes."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bayeskrig.methods.simulator.parameters import Normal

SOURCE = "1.25 - ((x - 0.8)**2 + (y - 0.5)**2)"
TRUE = {"velocity_x": -0.09, "velocity_y": -0.09, "diffusivity": 0.001}
BELIEVED = {
    "velocity_x": Normal(-0.1, 0.01),
    "velocity_y": Normal(-0.1, 0.01),
    "diffusivity": Normal(0.006, 0.001),
}


@dataclass(frozen=True)
class Design:
    """How the truth is made and observed, and what the filter is told. By default, the paper's.

    `shaking` is the sd of a rough random field that the truth gains in each unit of time, and
    `patchy` the chance that a reading is lost. Unless `informed`, the filter is told neither the
    noise nor the initial field.
    """

    source: str = SOURCE
    parameters: Callable[[float], dict[str, float]] = lambda time: TRUE
    shaking: float = 0.0
    sensors: int = 60
    noise: float = 0.02
    patchy: float = 0.0
    believed: dict[str, Normal] = field(default_factory=lambda: BELIEVED)
    informed: bool = True


def _spot(rng: np.random.Generator) -> str:
    x, y, width = rng.uniform(0.35, 0.8), rng.uniform(0.35, 0.8), rng.uniform(0.05, 0.12)
    return f"{rng.uniform(0.5, 2)} * exp(-((x - {x})**2 + (y - {y})**2) / {2 * width**2})"


def _turning(rng: np.random.Generator) -> Callable[[float], dict[str, float]]:
    rate = rng.choice([-1, 1]) * rng.uniform(0.05, 0.12)

    def parameters(time: float) -> dict[str, float]:
        angle = 1.25 * np.pi + rate * np.floor(time)
        return TRUE | {"velocity_x": 0.127 * np.cos(angle), "velocity_y": 0.127 * np.sin(angle)}

    return parameters


VAGUE = {
    "velocity_x": Normal(0, 0.3),
    "velocity_y": Normal(0, 0.3),
    "diffusivity": Normal(0.01, 0.03),
}
KINDS: dict[str, Callable[[np.random.Generator], Design]] = {
    "paper": lambda rng: Design(),
    "sparse": lambda rng: Design(sensors=15, noise=0.05, patchy=0.2),
    "leak": lambda rng: Design(source=f"{SOURCE} + {_spot(rng)}"),
    "scarce": lambda rng: Design(source=f"{SOURCE} + {_spot(rng)}", sensors=15, noise=0.05),
    "spill": lambda rng: Design(source=f"{SOURCE} + (4 < t < 6) * {_spot(rng)}"),
    "wind": lambda rng: Design(parameters=_turning(rng)),
    "decay": lambda rng: Design(parameters=lambda time: TRUE | {"decay": 0.06}),
    "pulse": lambda rng: Design(source=f"({SOURCE}) * (1 + 0.3 * sin(t + {rng.uniform(0, 6)}))"),
    "rough": lambda rng: Design(shaking=0.15, noise=0.05),
    "vague": lambda rng: Design(believed=VAGUE),
    "blind": lambda rng: Design(shaking=0.5, noise=0.1, believed=VAGUE, informed=False, sensors=90),
}
