"""What the filter has learned, for the result file."""

import numpy as np

from bayeskrig.methods.adaptive.hyperparameters.belief import balanced_normals
from bayeskrig.methods.adaptive.hyperparameters.settings import Frame, Settings
from bayeskrig.methods.adaptive.memory import Memory
from bayeskrig.methods.simulation import Simulation
from bayeskrig.methods.state import DRAWS
from blackbox.contract import Array


def describe(
    memory: Memory,
    simulation: Simulation | None,
    frame: Frame,
    rng: np.random.Generator,
    noise_known: bool,
) -> dict[str, Array]:
    """Posterior draws under `draws/`, those of the model's parameters under `parameters/`."""
    draws = memory.coefficients + balanced_normals(rng, DRAWS, len(memory.root)) @ memory.root.T
    settings = Settings(memory.belief.sample(rng, DRAWS), frame)
    count = len(simulation.parameters) if simulation else 0
    facts = {
        "draws/trust": draws[:, count],
        "draws/error_sd": np.sqrt(settings.error + settings.level),
        "draws/error_range": np.array([length for _, length in settings.kernels]),
        "draws/error_smoothness": np.array(
            [getattr(f, "smoothness", np.nan) for f, _ in settings.kernels]
        ),
        "draws/error_persistence": settings.persistence,
    }
    if not noise_known:
        facts["draws/noise"] = np.sqrt(settings.noise)
    if simulation:
        values = simulation.parameters.restore(draws[:, :count]).T
        names = simulation.parameters.uncertain
        facts |= {f"parameters/{name}": row for name, row in zip(names, values, strict=True)}
    return facts
