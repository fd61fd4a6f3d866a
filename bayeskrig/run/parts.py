"""The variables and fields of a model's state, each as a group of the result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig.io.grids.layout import Layout
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.transform import Summary
from bayeskrig.methods.simulator.simulation import Simulation
from bayeskrig.methods.simulator.state_space import StateSpace
from bayeskrig.methods.state import Realisations
from bayeskrig.study.study import Study
from blackbox.contract import Array
from blackbox.domains.cells import ActiveCells, active_nodes

_COORDINATES = ("x", "y", "z", "time", "realisation")


@dataclass(frozen=True)
class MappedPart:
    """Attributes:
    group: Its path in the result. That is empty for the one field of a model with no variables.
    sites: Its nodes that lie within the outline.
    places: Where each of those is in the layout.
    summary: What is reported of it, at its nodes and at its readings.
    """

    group: str
    layout: Layout
    sites: Sites
    places: Array
    summary: Summary
    unit: str

    @classmethod
    def of(cls, study: Study, space: StateSpace, number: int, summary: Summary) -> "MappedPart":
        part = space.parts[number]
        name = study.state.quantities[number].name
        sites = space.nodes_of(number)
        places = np.arange(len(sites))
        if part.nodes is space.domain:
            layout = Layout.of(study.domain)
            places = np.flatnonzero(active_nodes(study.domain))
        elif part.placed:
            layout = Layout.scattered(f"{name}_point", sites.points)
            if number:  # a group inherits x and y from the root
                layout = replace(layout, coords={f"point_{n}": c for n, c in layout.coords.items()})
        else:
            shape = study.state.variables[name].shape_on(study.domain)
            layout = Layout(tuple(f"{name}_{axis}" for axis in range(len(shape))), shape, {})
        inside = study.survey.geography.inside(sites.points) | (not part.placed)
        group = f"{'fields' if part.parameter else 'variables'}/{name}" if name else ""
        unit = study.survey.of_variable(number).unit
        return cls(group, layout, sites[inside], places[inside], summary, unit)

    def spread(self, table: Array) -> Array:
        """(..., sites) on the whole layout, with NaN where there is nothing to draw."""
        whole = np.full((*table.shape[:-1], int(np.prod(self.layout.shape))), np.nan)
        whole[..., self.places] = table
        return whole


def realisations_of(
    simulation: Simulation, parts: Sequence[MappedPart], drawn: Realisations
) -> xr.Dataset:
    """Joint draws of the uncertain parameters. Fields are whole, whatever the outline."""
    numbers = zip(simulation.parameters.uncertain, drawn.numbers.T, strict=True)
    variables: dict[str, Any] = {
        f"model_{name}" if name in _COORDINATES else name: ("realisation", values)
        for name, values in numbers
    }
    coords: dict[str, Any] = {}
    for number, part in enumerate(simulation.space.parts):
        if part.parameter:
            layout = parts[number].layout
            coords |= layout.coords
            whole = np.full((len(drawn.states), int(np.prod(layout.shape))), np.nan)
            nodes = part.nodes
            active = nodes.cells.active if isinstance(nodes, ActiveCells) else slice(None)
            whole[:, active] = drawn.states[:, simulation.space.rows(number)]
            shaped = whole.reshape(-1, *layout.shape)
            variables[part.name] = (("realisation", *layout.dims), shaped)
    return xr.Dataset({name.replace("/", "_"): own for name, own in variables.items()}, coords)
