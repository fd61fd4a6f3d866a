"""A table whose column `variable` says which part of a model's state each row is a reading of."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.io.tables.clocks import read_times
from bayeskrig.io.tables.table import Table
from bayeskrig.kriging.transform import Transform
from bayeskrig.options.source import Dates
from blackbox.contract import Array
from blackbox.errors import nearest_hint


@dataclass(frozen=True)
class Quantity:
    """A variable, or a parameter that is a field and so is `constant`.

    The name is empty for the one field of a model that has no variables. One that is not `placed`
    needs no coordinates, and can be read only if it is `single`: one number.
    """

    name: str
    transform: Transform
    constant: bool = False
    placed: bool = True
    single: bool = True


def variable_numbers(table: Table, quantities: Sequence[Quantity]) -> Array:
    """That of each row. An empty cell means the first. If that has no name, any one will do."""
    if not table.has("variable"):
        return np.zeros(len(table), int)
    names = table.text("variable")
    known = {"": 0} | {own.name: number for number, own in enumerate(quantities)}
    others = names[~names.isin(known)]
    if len(others) and not quantities[0].name:
        known[others.mode()[0]] = 0
    numbers = np.asarray(names.map(known).fillna(-1), int)
    if (numbers < 0).any():
        hint = nearest_hint(names[numbers < 0].iloc[0], known.keys() - {""})
        table.refuse(numbers < 0, "variable", f"is no variable or field that can be read. {hint}")
    several = ~np.array([own.single for own in quantities])[numbers]
    table.refuse(several, "variable", "is many numbers with no place. Give its Variable points.")
    return numbers


def with_places(
    table: Table,
    numbers: Array,
    quantities: Sequence[Quantity],
    axes: Sequence[str],
    nodes: Array | None,
) -> Table:
    """A reading that needs no place is put at the middle of the `nodes`, or of the other rows."""
    free = ~np.array([own.placed for own in quantities])[numbers]
    if not free.any():
        return table
    blank = np.full(len(table), np.nan)
    points = np.column_stack([table.numbers(axis) if table.has(axis) else blank for axis in axes])
    nodes = points[np.isfinite(points).all(axis=1)] if nodes is None else nodes
    if not len(nodes):
        raise InputError(f"no row of {table.source} has a place, so the model needs a domain")
    points[free & np.isnan(points).any(axis=1)] = middle_of(nodes)
    return table.with_points(dict(zip(axes, points.T, strict=True)))


def middle_of(nodes: Array) -> Array:
    """The node that is nearest to their mean."""
    return np.asarray(nodes[np.argmin(((nodes - nodes.mean(axis=0)) ** 2).sum(axis=1))])


def with_times(table: Table, numbers: Array, quantities: Sequence[Quantity]) -> Table:
    """A reading of a constant holds at any time. So one that has none, or that comes before all the
    other readings, is taken in with the first of those."""
    constant = np.array([own.constant for own in quantities])[numbers]
    if not constant.any() or not table.has("time"):
        return table
    times = read_times(table)
    others = times[~constant & ~np.isnan(times)]
    if not len(others):
        return table
    early = constant & ~(times >= others.min())
    timed = table.with_columns(time=np.where(early, others.min(), times))
    # These times have been read, so they must not be converted a second time.
    dates: Dates | None = None if times.dtype.kind == "M" else "number"
    options = replace(table.options, dates=dates, timezone=None)
    return replace(timed, options=options, further={**table.further, "time zone": ()})


def part_of(table: Table, rows: Array, first: bool, noise: float | None) -> Table:
    """One variable's rows. The unit to convert to is meant for the first, and so is the `noise`."""
    own = table[rows]
    if not first:
        own = replace(own, options=replace(own.options, units=None))
    if own.has("noise") and noise is None and own.missing("noise").all():
        return replace(own, roles={r: name for r, name in own.roles.items() if r != "noise"})
    return own
