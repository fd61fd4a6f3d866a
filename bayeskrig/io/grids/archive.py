"""Fields over time from a NetCDF or CSV file, read at any time and place."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from bayeskrig.errors import InputError
from bayeskrig.io.grids.netcdf import is_netcdf, open_netcdf
from bayeskrig.io.tables.columns import assign_roles, key
from bayeskrig.io.tables.dates import read_times
from bayeskrig.io.tables.reader import as_table
from bayeskrig.io.tables.times import as_times
from blackbox.contract import Array
from blackbox.domains.grid import Axis, Grid
from blackbox.errors import nearest_hint


class Archive:
    """Variables on fixed `points`, at `times`, or None if they do not change.

    Between times the values are linear. In space they are linear on an evenly spaced grid, and
    otherwise those of the nearest point. Beyond the times or the points they are NaN.
    """

    def __init__(
        self, source: Any, axes: Sequence[str], wrap: Callable[[Array], Array] = np.asarray
    ) -> None:
        """`wrap` brings longitudes into the observations' convention."""
        self._wrap = wrap
        in_memory = isinstance(source, xr.Dataset)
        self.source = "the model's dataset" if in_memory else str(source)
        self.times: Array | None
        if in_memory or is_netcdf(Path(source)):
            read = self._from_dataset(source if in_memory else open_netcdf(Path(source)), axes)
        else:
            read = self._from_table(Path(source), axes)
        self._slice = lru_cache(maxsize=16)(read)

    def _from_dataset(self, data: xr.Dataset, axes: Sequence[str]) -> Callable[[str, int], Array]:
        data = data.rename({name: key(name) for name in {*data.variables, *data.dims}})
        roles = assign_roles(data.variables, {}, self.source)
        data = data.rename({roles[r]: r for r in (*axes, "time") if roles.get(r, r) != r})
        for axis in axes:
            if axis not in data.variables:
                raise InputError(
                    f"{self.source} has no coordinate {axis!r}. Rename the one it has."
                )
        self.times = None
        if "time" in data.dims:
            self.times = as_times(data["time"].values, f"{self.source}: time")
            if len(np.unique(self.times)) < len(self.times):
                raise InputError(f"{self.source} holds a time twice")
            data, self.times = data.isel(time=np.argsort(self.times)), np.sort(self.times)
        coordinates = xr.broadcast(*(data[axis] for axis in axes))
        points = self._wrap(np.column_stack([c.values.ravel().astype(float) for c in coordinates]))
        order = np.lexsort(points.T)
        self.points, self.names = points[order], [str(name) for name in data.data_vars]

        def read(name: str, step: int) -> Array:
            values = data[name].isel(time=step, missing_dims="ignore")
            values = values.squeeze([d for d in values.dims if values.sizes[d] == 1], drop=True)
            if extra := set(values.dims) - set(coordinates[0].dims):
                raise InputError(
                    f"{self.source}: {name} has the extra dimension {extra.pop()!r}. Select one "
                    "level of it."
                )
            whole = values.broadcast_like(coordinates[0]).transpose(*coordinates[0].dims)
            return np.asarray(whole.values.ravel()[order], float)

        return read

    def _from_table(self, path: Path, axes: Sequence[str]) -> Callable[[str, int], Array]:
        table = as_table(path, self.source)
        points = self._wrap(table.complete(axes))
        times = read_times(table, required=True) if table.has("time") else np.zeros(len(table))
        places, place = np.unique(points[:, ::-1], axis=0, return_inverse=True)
        steps, step_of = np.unique(times, return_inverse=True)
        repeated = np.ones(len(table), dtype=bool)
        repeated[np.unique(step_of * len(places) + place.ravel(), return_index=True)[1]] = False
        table.refuse(repeated, axes[0], "repeats an earlier row's time and place. Delete one.")
        self.points, self.times = places[:, ::-1], steps if table.has("time") else None
        self.names = [key(name) for name in table.frame.columns]
        numbers = lru_cache(table.numbers)

        def read(name: str, step: int) -> Array:
            values, rows = np.full(len(places), np.nan), step_of == step
            values[place.ravel()[rows]] = numbers(name)[rows]
            return values

        return read

    @cached_property
    def grid(self) -> Grid | None:
        """The grid that the points form, if they form one."""
        nodes = [np.unique(column) for column in self.points.T]
        if np.prod([len(n) for n in nodes]) != len(self.points) or min(map(len, nodes)) < 2:
            return None
        axes = [Axis(float(n[0]), float(n[-1]), len(n)) for n in nodes]
        even = (
            np.abs(n - a.nodes).max() < 0.01 * a.spacing for n, a in zip(nodes, axes, strict=True)
        )
        return Grid(*axes) if all(even) else None

    @cached_property
    def _tree(self) -> tuple[KDTree, Array]:
        """With how far each point's value reaches."""
        tree = KDTree(self.points)
        return tree, tree.query(self.points, k=min(5, len(self.points)))[0].reshape(tree.n, -1)[
            :, -1
        ]

    def has(self, name: str) -> bool:
        return key(name) in self.names

    def require(self, name: str) -> None:
        if not self.has(name):
            raise InputError(
                f"{self.source} has no variable {name!r}. {nearest_hint(name, self.names)}"
            )

    def at_step(self, name: str, step: int, points: Array) -> Array:
        values, (tree, reach) = self._slice(key(name), step), self._tree
        distance, nearest = tree.query(points)
        found = values[nearest]
        if self.grid is not None:
            read, known = self.grid.interpolation(points), np.isfinite(values)
            weight = read @ known.astype(float)
            found = read @ np.where(known, values, 0) / np.where(weight > 1e-9, weight, np.nan)
        return np.where(distance <= reach[nearest], found, np.nan)

    def sample(self, name: str, time: Any, points: Array) -> Array:
        if self.times is None:
            return self.at_step(name, 0, points)
        if not self.times[0] <= time <= self.times[-1]:
            return np.full(len(points), np.nan)
        after = int(np.searchsorted(self.times, time))
        later = self.at_step(name, after, points)
        if self.times[after] == time:
            return later
        share = (self.times[after] - time) / (self.times[after] - self.times[after - 1])
        return np.asarray(later + share * (self.at_step(name, after - 1, points) - later))
