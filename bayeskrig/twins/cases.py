"""Twin experiments: a truth on a fine mesh, noisy sensors, and a model that is somewhat wrong."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig.api.assimilate import assimilate
from bayeskrig.methods.description import SIMULATOR
from bayeskrig.options.checks import choice
from bayeskrig.twins.designs import KINDS, SOURCE, Design
from blackbox import Grid, Model
from blackbox.contract import Array
from blackbox.models.convection_diffusion import ConvectionDiffusion


@dataclass(frozen=True)
class Twin:
    """A simulated case.

    Attributes:
        table: The readings.
        domain: The grid of the model and of the truth.
        model: A simulator that is somewhat wrong.
        options: The other arguments for `assimilate`, such as the beliefs about the parameters.
        truth: The true field, on (time, y, x).
        unseen: True at the nodes that are scored, which have no sensor and are not on a wall.
    """

    table: pd.DataFrame
    domain: Grid
    model: Model
    options: dict[str, Any]
    truth: xr.DataArray
    unseen: Array

    def run(self, **options: Any) -> xr.DataTree:
        """Filter the case's readings with its model.

        Args:
            **options: Arguments of `assimilate`, which take the place of the case's own.

        Returns:
            What `assimilate` returns.

        Raises:
            InputError: If an option is unfit.
        """
        own = dict(self.options)
        if options.get("method") == "kriging":
            own = {name: value for name, value in own.items() if name not in SIMULATOR}
        options = {"model": self.model, "domain": self.domain, **own, **options}
        return assimilate(options.pop("table", self.table), **options)

    def errors(self, maps: xr.DataArray) -> Array:
        """Compare maps with the truth, at the nodes that are scored.

        Args:
            maps: Values on (time, y, x), such as a result's `mean`.

        Returns:
            The errors (times, scored nodes), from the second time on.

        Examples:
            >>> from bayeskrig.twins import make_twin
            >>> twin = make_twin("sparse")
            >>> filtered = twin.errors(twin.run()["mean"])
            >>> kriged = twin.errors(twin.run(method="kriging")["mean"])
            >>> bool(filtered.std() < kriged.std() / 5)
            True
        """
        return np.asarray((maps - self.truth).values[1:, self.unseen])


def make_twin(kind: str = "paper", *, seed: int = 0, size: int = 24) -> Twin:
    """Simulate a case whose truth is known, with nine times of readings and a model of them.

    Args:
        kind: One of `KINDS`. They differ in how the model is wrong, and in the sensors.
        seed: It places the sensors and draws the noise.
        size: The model's grid has so many nodes a side. The truth is solved on at least 185.

    Returns:
        The readings, the model and the truth.

    Raises:
        InputError: If there is no such kind.

    Examples:
        >>> from bayeskrig.twins import make_twin
        >>> list(make_twin("leak").table)
        ['time', 'site', 'x', 'y', 'value']
    """
    rng = np.random.default_rng(seed)
    design = KINDS[choice("kind of twin", kind, KINDS)](rng)
    grid = Grid((0, 1, size), (0, 1, size))
    truth = _truth(design, grid, rng)
    model = ConvectionDiffusion(grid, source=SOURCE)
    unseen = ~model.fixed
    nodes = rng.choice(np.flatnonzero(unseen), design.sensors, replace=False)
    unseen.flat[nodes] = False
    values = truth.values.reshape(len(truth), -1)[:, nodes]
    table = pd.DataFrame(
        {
            "time": np.repeat(truth["time"].values, len(nodes)),
            "site": [f"S{i:02d}" for i in range(len(nodes))] * len(truth),
            "x": np.tile(grid.points[nodes, 0], len(truth)),
            "y": np.tile(grid.points[nodes, 1], len(truth)),
            "value": (values + design.noise * rng.standard_normal(values.shape)).ravel(),
        }
    )
    table = table[rng.random(len(table)) >= design.patchy]
    options: dict[str, Any] = {"parameters": design.believed, "seed": seed}
    if design.informed:
        options |= {"noise": design.noise, "initial": (0, 0)}
    return Twin(table, grid, model, options, truth, unseen)


def _truth(design: Design, grid: Grid, rng: np.random.Generator) -> xr.DataArray:
    cells = grid.shape[0] - 1
    finer = max(-(-184 // cells), 2)
    axis = (0.0, 1.0, cells * finer + 1)
    nature = ConvectionDiffusion(Grid(axis, axis), source=design.source)
    times, field, fields = np.arange(1.0, 10), np.zeros(nature.fixed.shape), []
    for time in times:
        field = nature(field, time - 1, time, design.parameters(time - 0.5))
        if design.shaking:
            field += design.shaking * _rough(axis[2], rng)
        fields.append(field[::finer, ::finer])
    coords = {"time": times, "y": grid.axes["y"].nodes, "x": grid.axes["x"].nodes}
    return xr.DataArray(np.array(fields), coords, ("time", "y", "x"))


def _rough(size: int, rng: np.random.Generator) -> Array:
    """A sine series with unit variance and a Matérn spectrum, of smoothness 1 and range 0.06."""
    waves = np.pi * np.arange(1, size - 1)
    amplitudes = 1 / (1 + 0.06**2 * np.add.outer(waves**2, waves**2))
    sines = np.sin(np.outer(np.linspace(0, 1, size), waves))
    series = sines @ (amplitudes * rng.standard_normal(amplitudes.shape)) @ sines.T
    return np.asarray(2 * series / np.linalg.norm(amplitudes))
