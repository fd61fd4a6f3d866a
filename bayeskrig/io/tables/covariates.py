"""The covariates of a table's rows: its own columns, or else a gridded file's variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bayeskrig.io.grids.archive import Fields
from bayeskrig.io.tables.table import Table
from bayeskrig.io.tables.times import same_kind
from blackbox.contract import Array


@dataclass(frozen=True)
class Covariates:
    """`archive` is a precomputed model's file. A covariate may have one of its own, in `files`.

    If they are `filled`, a blank gets a value from the nearest rows that have one.
    """

    names: Sequence[str] = ()
    archive: Fields | None = None
    files: Mapping[str, Fields] = field(default_factory=dict)
    filled: bool = False

    def __len__(self) -> int:
        return len(self.names)

    def _file(self, name: str) -> Fields | None:
        file = self.files.get(name, self.archive)
        return file if file is not None and file.has(name) else None

    @property
    def gridded(self) -> bool:
        """Whether they are known everywhere, and not only in the tables."""
        return all(map(self._file, self.names))

    @property
    def timed(self) -> bool:
        files = filter(None, map(self._file, self.names))
        return any(file.times is not None for file in files)

    def at(self, time: Array, points: Array) -> Array:
        """(points, covariates), from the gridded files."""
        columns = [file.sample(n, time, points) for n in self.names if (file := self._file(n))]
        return np.reshape(columns, (len(self), len(points))).T

    def of(self, table: Table, times: Array, points: Array) -> Array:
        """(rows, covariates), with NaN where neither source has a value."""
        values = np.full((len(table), len(self)), np.nan)
        placed = ~np.isnan(times) & ~np.isnan(points).any(axis=1)
        for name, column in zip(self.names, values.T, strict=True):
            file = self._file(name)
            if table.has(name) or (file is None and self.archive is None):
                column[:] = table.numbers(name)
            elif file is None and self.archive is not None:
                self.archive.require(name)
            if file is None:
                continue
            wanted = placed & np.isnan(column)
            when = np.zeros(len(times))
            if file.times is not None:
                when = same_kind(
                    times, file.times, f"the times in {table.source}", f"in {file.source}"
                )
            for time in np.unique(when[wanted]):
                rows = wanted & (when == time)
                column[rows] = file.sample(name, time, points[rows])
        return values


def covariate_file(entry: str) -> tuple[str, Path | None]:
    """A covariate's name, and its file if it is written as dem.tif or as elevation=dem.tif."""
    name, equals, rest = str(entry).partition("=")
    path = Path(rest if equals else name)
    if path.suffix.lower() not in (".tif", ".tiff", ".nc"):
        return entry, None
    return (name.strip() if equals else path.stem), path
