"""A config's priors, arrays, variables and cells, as the objects that Python would be given."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.io.config import ArrayTable, BeliefTable, CellsTable, FieldTable, VariableTable
from bayeskrig.io.grids import geotiff
from bayeskrig.io.grids.archive import open_fields
from bayeskrig.io.sheets.words import NO, YES
from bayeskrig.io.tables.reader import as_table
from bayeskrig.io.tables.table import Table
from bayeskrig.methods.simulator.parameters import Normal
from bayeskrig.study.study import Study
from blackbox.contract import Array
from blackbox.domains.cells import Cells
from blackbox.domains.domain import Domain
from blackbox.models.field_files import SUFFIXES, read_field
from blackbox.variables import RandomField, Variable


@dataclass(frozen=True)
class ConfiguredValues:
    """Paths start from the `folder`. The `study` knows the domain."""

    folder: Path
    study: Study

    def of(self, written: Any, shape: tuple[int, ...] | None = None) -> Any:
        """An array has the domain's shape, unless another is given."""
        if isinstance(written, BeliefTable):
            return Normal(written.mean, written.sd, exact=written.exact)
        if isinstance(written, ArrayTable) and shape is None and _is_image(written.path):
            return self._sampled(self.folder / written.path, written.variable)
        if isinstance(written, ArrayTable):
            return _array(self.folder / written.path, self.study.domain, written.variable, shape)
        if isinstance(written, FieldTable):
            return RandomField(
                self.of(written.mean, shape),
                self.of(written.sd, shape),
                range=self.of(written.range),
                smoothness=written.smoothness,
            )
        return written

    def _sampled(self, path: Path, name: str) -> Array:
        domain = self.study.domain
        image = open_fields(path, "xyz"[: domain.points.shape[1]], self.study.geography, name)
        image.require(name)
        return image.at_step(name, 0, domain.points).reshape(domain.shape)

    def initial(self, written: Any) -> Any:
        """With no value, the variables have their own."""
        return {} if written is None else self.of(written)

    def variables(self, tables: Mapping[str, VariableTable]) -> dict[str, Variable]:
        return {name: self._variable(written) for name, written in tables.items()}

    def _variable(self, written: VariableTable) -> Variable:
        points = None
        shape = None if written.shape is None else tuple(written.shape)
        if written.points is not None:
            points = _coordinates(as_table(self.folder / written.points, "the points"))
        bounds: Any = written.bounds or (None, None)
        return Variable(
            points=points,
            shape=shape,
            initial=self.of(written.initial, shape if points is None else (len(points),)),
            bounds=tuple(bounds),
            transform=written.transform,
            opaque=written.opaque,
        )


def _is_image(path: str) -> bool:
    return Path(path).suffix.lower() in geotiff.SUFFIXES


def _array(path: Path, domain: Domain, variable: str, shape: tuple[int, ...] | None) -> Array:
    if path.suffix not in SUFFIXES:
        raise InputError(f"the array {path} must end in {', '.join(SUFFIXES)}")
    try:
        return read_field(path, domain, variable, shape)
    except (OSError, ValueError, EOFError, TypeError) as error:
        raise InputError(f"cannot read {path}: {error}") from None


def _coordinates(table: Table) -> Array:
    return table.complete([axis for axis in "xyz" if axis == "x" or table.has(axis)])


def read_cells(written: CellsTable, folder: Path) -> Cells:
    if (written.path is None) == (written.x is None):
        raise InputError("[cells] takes either the path of a table, or edges in x, y and z")
    if written.path is None:
        assert written.x is not None
        cells = Cells.from_edges(written.x, written.y, written.z)
        active = None
    else:
        cells, active = _listed_cells(as_table(folder / written.path, "the cells"))
    if written.active is not None:
        active = _array(folder / written.active, cells, "active", None)
    if active is None:
        return cells
    if np.isnan(active).any():
        raise InputError("`active` must be a number for each cell: above 0 if the cell is active")
    shape = (*cells.shape, -1)
    return Cells(cells.points.reshape(shape), cells.sides.reshape(shape), active=active > 0)


def _listed_cells(table: Table) -> tuple[Cells, Array | None]:
    centres = _coordinates(table)
    sides = ["dx", "dy", "dz"][: centres.shape[1]]
    if not table.has("size") and not all(map(table.has, sides)):
        raise InputError(f"{table.source} needs the columns {', '.join(sides)}, or else a size")
    sizes = table.complete(sides) if all(map(table.has, sides)) else table.complete(["size"])[:, 0]
    return Cells(centres, sizes), _active(table) if table.has("active") else None


def _active(table: Table) -> Array:
    """Words such as yes and false will do, and so will MODFLOW's IDOMAIN."""
    words = table.text("active").str.lower()
    numbers = words.mask(words.isin(YES), "1").mask(words.isin(NO), "0")
    active = table.parse(numbers)
    table.refuse(np.isnan(active), "active", "is neither a number, nor true or false.")
    return active
