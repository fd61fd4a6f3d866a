"""The covariates of a table's rows: its own columns, or else a gridded file's variables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayeskrig.io.grids.archive import Archive
from bayeskrig.io.tables.table import Table
from bayeskrig.io.tables.times import same_kind
from blackbox.contract import Array


@dataclass(frozen=True)
class Covariates:
    names: Sequence[str] = ()
    archive: Archive | None = None

    def __len__(self) -> int:
        return len(self.names)

    @property
    def gridded(self) -> bool:
        """Whether they are known everywhere, and not only in the tables."""
        return all(self.archive is not None and self.archive.has(name) for name in self.names)

    def at(self, time: Array, points: Array) -> Array:
        """(points, covariates), from the gridded file."""
        columns = [self.archive.sample(n, time, points) for n in self.names if self.archive]
        return np.reshape(columns, (len(self), len(points))).T

    def of(self, table: Table, times: Array, points: Array) -> Array:
        """(rows, covariates), with NaN where neither source has a value."""
        values = np.full((len(table), len(self)), np.nan)
        placed = ~np.isnan(times) & ~np.isnan(points).any(axis=1)
        for name, column in zip(self.names, values.T, strict=True):
            if self.archive is None or table.has(name):
                column[:] = table.numbers(name)
            else:
                self.archive.require(name)
            if self.archive is not None and self.archive.has(name):
                when, wanted = times, placed & np.isnan(column)
                if self.archive.times is not None:
                    what = f"the times in {table.source}"
                    when = same_kind(times, self.archive.times, what, f"in {self.archive.source}")
                for time in np.unique(when[wanted]):
                    rows = wanted & (when == time)
                    column[rows] = self.archive.sample(name, time, points[rows])
        return values
