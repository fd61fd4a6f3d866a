"""Twin experiments: a truth on a fine mesh, noisy sensors, and a model that is somewhat wrong."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig.api.assimilate import assimilate
from bayeskrig.api.options import choice
from bayeskrig.filter.parameters import Normal
from blackbox import Grid, Model
from blackbox.contract import Array
from blackbox.convection_diffusion import ConvectionDiffusion

SOURCE = "1.25 - ((x - 0.8)**2 + (y - 0.5)**2)"
TRUE = {"velocity_x": -0.09, "velocity_y": -0.09, "diffusivity": 0.001}
BELIEVED = {
    "velocity_x": Normal(-0.1, 0.01),
    "velocity_y": Normal(-0.1, 0.01),
    "diffusivity": Normal(0.006, 0.001),
}


@dataclass(frozen=True)
class Twin:
    """`truth` is on (time, y, x). `unseen` masks the nodes that are scored: no sensor, no wall."""

    table: pd.DataFrame
    grid: Grid
    model: Model
    options: dict[str, Any]
    truth: xr.DataArray
    unseen: Array

    def run(self, **options: Any) -> xr.DataTree:
        """`assimilate`, with the case's own options unless they are given."""
        options = {"model": self.model, "domain": self.grid, **self.options, **options}
        return assimilate(options.pop("table", self.table), **options)

    def errors(self, maps: xr.DataArray) -> Array:
        """Errors (times, scored nodes), from the second time on."""
        return np.asarray((maps - self.truth).values[1:, self.unseen])


@dataclass(frozen=True)
class Recipe:
    """How the truth is made, and how it is observed."""

    source: str = SOURCE
    parameters: Callable[[float], dict[str, float]] = lambda time: TRUE
    sensors: int = 60
    noise: float = 0.02


KINDS: dict[str, Callable[[np.random.Generator], Recipe]] = {"paper": lambda rng: Recipe()}


def make_twin(kind: str = "paper", *, seed: int = 0, size: int = 24) -> Twin:
    """Nine times on a `size` × `size` grid, with the truth solved on at least 185 × 185 nodes."""
    rng = np.random.default_rng(seed)
    recipe = KINDS[choice("kind of twin", kind, KINDS)](rng)
    grid, finer = Grid((0, 1, size), (0, 1, size)), max(-(-184 // (size - 1)), 2)
    axis = (0.0, 1.0, (size - 1) * finer + 1)
    nature = ConvectionDiffusion(Grid(axis, axis), source=recipe.source)
    times, field, fields = np.arange(1.0, 10), np.zeros(nature.fixed.shape), []
    for time in times:
        field = nature(field, time - 1, time, recipe.parameters(time - 0.5))
        fields.append(field[::finer, ::finer])
    coords = {"time": times, "y": grid.axes["y"].nodes, "x": grid.axes["x"].nodes}
    truth = xr.DataArray(np.array(fields), coords, ("time", "y", "x"))

    model = ConvectionDiffusion(grid, source=SOURCE)
    unseen = ~model.fixed
    nodes = rng.choice(np.flatnonzero(unseen), recipe.sensors, replace=False)
    unseen.flat[nodes] = False
    values = truth.values.reshape(len(times), -1)[:, nodes]
    table = pd.DataFrame(
        {
            "time": np.repeat(times, len(nodes)),
            "site": [f"S{i:02d}" for i in range(len(nodes))] * len(times),
            "x": np.tile(grid.points[nodes, 0], len(times)),
            "y": np.tile(grid.points[nodes, 1], len(times)),
            "value": (values + recipe.noise * rng.standard_normal(values.shape)).ravel(),
        }
    )
    options = {"parameters": BELIEVED, "noise": recipe.noise, "initial": (0, 0), "seed": seed}
    return Twin(table, grid, model, options, truth, unseen)
