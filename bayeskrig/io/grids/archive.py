"""Fields over time from a NetCDF, CSV or GeoTIFF file, read at any time and place."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from bayeskrig.errors import InputError, warn
from bayeskrig.io.gis.systems import LONGITUDE_LATITUDE, crs_named, differ, transformed
from bayeskrig.io.grids.conventions import crs_of, roles_of, with_dates
from bayeskrig.io.grids.geotiff import GeoTiff, is_geotiff
from bayeskrig.io.grids.netcdf import is_netcdf, open_group
from bayeskrig.io.tables.clocks import read_times
from bayeskrig.io.tables.columns import key
from bayeskrig.io.tables.geography import Geography
from bayeskrig.io.tables.reader import as_table
from bayeskrig.io.tables.times import as_times
from bayeskrig.io.units import conversion, is_unit, length_factor
from bayeskrig.sharing import Cached
from blackbox.contract import Array
from blackbox.domains.grid import Axis, Grid
from blackbox.errors import nearest_hint
from blackbox.models.cf import axis_of, without_invalid

_MOST_PIXELS = 1_000_000  # of an image whose own pixels are mapped


class Fields(ABC):
    """Variables at `times`, or None if they do not change. Between times they are linear, and
    beyond the times or the places they are NaN.

    `points` and `grid` are where the file has its values, if a map can be drawn there.
    """

    source: str
    times: Array | None
    points: Array | None
    units: dict[str, str]  # for each variable, by the key of its name
    _conversions: dict[str, tuple[float, float]]

    @property
    @abstractmethod
    def grid(self) -> Grid | None: ...

    @abstractmethod
    def _as_stored(self, name: str, step: int, points: Array) -> Array: ...

    def has(self, name: str) -> bool:
        return key(name) in self.units

    def require(self, name: str) -> None:
        if not self.has(name):
            raise InputError(
                f"{self.source} has no variable {name!r}. {nearest_hint(name, self.units)}"
            )

    def give_in(self, name: str, unit: str) -> None:
        """Convert a variable to a unit, if both are known."""
        own = self.units[key(name)]
        if not (is_unit(own) and is_unit(unit)) or (found := conversion(own, unit)) == (1, 0):
            return
        if found is None:
            warn(f"{self.source} has {name!r} in {own}, which cannot be converted to {unit}")
        else:
            warn(f"{self.source}: converted {name!r} from {own} to {unit}")
            self._conversions[key(name)] = found

    def at_step(self, name: str, step: int, points: Array) -> Array:
        factor, offset = self._conversions.get(key(name), (1, 0))
        return self._as_stored(key(name), step, points) * factor + offset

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


def open_fields(source: Any, axes: Sequence[str], geography: Geography, name: str) -> Fields:
    """In the readings' coordinates. An image has one variable, which gets the `name`."""
    if not isinstance(source, xr.Dataset) and is_geotiff(Path(source)):
        if len(axes) < 2:
            raise InputError(f"{source} is an image, so the readings need an x and a y")
        return Image(GeoTiff(Path(source)), geography, name)
    return Archive(source, axes, geography)


class Image(Fields):
    """A GeoTIFF. Its bands are times, or else variables that their descriptions name."""

    def __init__(self, image: GeoTiff, geography: Geography, name: str) -> None:
        self.source = str(image.path)
        self.points = None
        self._image = image
        self._geography = geography
        self._conversions = {}
        self._bands = {key(name): [0]}
        self.times = image.times if len(image.bands) > 1 else None
        if self.times is not None:
            self._bands = {key(name): np.argsort(self.times).tolist()}
            self.times = np.sort(self.times)
        elif len(image.bands) > 1:
            if not all(image.bands):
                raise InputError(
                    f"{self.source} has {len(image.bands)} bands. Describe each by its time or its "
                    "variable, or save one alone."
                )
            self._bands = {key(own): [band] for band, own in enumerate(image.bands)}
        self.units = dict.fromkeys(self._bands, image.unit)

    @cached_property
    def grid(self) -> Grid | None:
        image = self._image
        small = math.prod(image.shape) <= _MOST_PIXELS and min(image.shape) > 1
        if image.axes is None or not small or differ(image.crs, self._geography.system):
            return None
        x, y = image.axes
        ends = self._geography.wrap(np.array([[x.min(), y.min()], [x.max(), y.max()]]))
        if not np.isclose(np.diff(ends[:, 0])[0], np.ptp(x)):
            return None
        (west, south), (east, north) = ends.tolist()
        return Grid(Axis(west, east, len(x)), Axis(south, north, len(y)))

    def _as_stored(self, name: str, step: int, points: Array) -> Array:
        image = self._image
        places = transformed(points, self._geography.system, image.crs)
        if self._geography.spherical if image.crs is None else image.crs.is_geographic:
            middle = image.transform.c + image.transform.a * image.shape[1] / 2
            places = Geography(meridian=middle).wrap(places)
        return image.sample(self._bands[name][step], places)


class Archive(Fields):
    """Variables at fixed points: linear on an evenly spaced grid, and else those of the nearest."""

    points: Array

    def __init__(self, source: Any, axes: Sequence[str], geography: Geography) -> None:
        self._geography = geography
        self._conversions = {}
        in_memory = isinstance(source, xr.Dataset)
        self.source = "the model's dataset" if in_memory else str(source)
        if in_memory or is_netcdf(Path(source)):
            read = self._from_dataset(source if in_memory else open_group(Path(source)), axes)
        else:
            read = self._from_table(Path(source), axes)
        self._slice = Cached(read, 16)

    def _from_dataset(self, data: xr.Dataset, axes: Sequence[str]) -> Callable[[str, int], Array]:
        data = with_dates(data, self.source)
        roles = roles_of(data, self._geography.spherical)
        along = self._find_times(data, roles.get("time", "time"))
        coordinates = xr.broadcast(*(data[name] for name in self._axes_in(data, roles, axes)))
        points = np.column_stack([own.values.ravel().astype(float) for own in coordinates])
        crs = crs_named(LONGITUDE_LATITUDE) if "longitude" in roles else crs_of(data, None, roles)
        if differ(crs, self._geography.system) and not (
            crs.is_geographic and self._geography.spherical
        ):
            points = transformed(points, crs, self._geography.system)
        else:
            for k, own in enumerate(coordinates[:2]):
                points[:, k] *= length_factor(
                    own.attrs.get("units", ""), self._geography.length_unit
                )
        points = self._geography.wrap(points)
        order = np.lexsort(points.T)
        self.points = points[order]
        names = {key(name): name for name in data.data_vars}
        self.units = {own: str(data[name].attrs.get("units", "")) for own, name in names.items()}

        def read(name: str, step: int) -> Array:
            at = {dimension: steps[step] for dimension, steps in along.items()}
            values = data[names[name]].isel(at, missing_dims="ignore")
            values = values.squeeze([d for d in values.dims if values.sizes[d] == 1], drop=True)
            if extra := set(values.dims) - set(coordinates[0].dims):
                raise InputError(
                    f"{self.source}: {name} has the extra dimension {extra.pop()!r}. Select one "
                    "level of it."
                )
            whole = without_invalid(values).broadcast_like(coordinates[0])
            return np.asarray(whole.transpose(*coordinates[0].dims).values.ravel()[order], float)

        return read

    def _find_times(self, data: xr.Dataset, name: str) -> dict[str, Array]:
        """Returns their dimension, with where each lies along it."""
        self.times = None
        if (name not in data.variables and name not in data.dims) or data[name].ndim != 1:
            return {}
        times = as_times(data[name].values, f"{self.source}: time")
        if len(np.unique(times)) < len(times):
            raise InputError(f"{self.source} holds a time twice")
        self.times = np.sort(times)
        return {str(data[name].dims[0]): np.argsort(times)}

    def _axes_in(self, data: xr.Dataset, roles: dict[str, str], axes: Sequence[str]) -> list[str]:
        found = {key(name): str(name) for name in data.variables}
        vertical = [str(name) for name in data.coords if axis_of(data[name]) == "z"]
        found = ({"z": vertical[0]} if vertical else {}) | found | roles
        if "longitude" in roles:
            found |= {"x": roles["longitude"], "y": roles["latitude"]}
        elif "x" not in found and "lon" in found:
            found["x"] = found["lon"]
        for axis in axes:
            if axis not in found:
                raise InputError(
                    f"{self.source} has no coordinate {axis!r}. Give it the attribute "
                    f"axis = {axis.upper()!r}, or rename it."
                )
        return [found[axis] for axis in axes]

    def _from_table(self, path: Path, axes: Sequence[str]) -> Callable[[str, int], Array]:
        table = as_table(path, self.source)
        points = self._geography.wrap(self._geography.converted(table, table.complete(axes)))
        times = read_times(table, required=True) if table.has("time") else np.zeros(len(table))
        places, place = np.unique(points[:, ::-1], axis=0, return_inverse=True)
        steps, step_of = np.unique(times, return_inverse=True)
        repeated = np.ones(len(table), dtype=bool)
        repeated[np.unique(step_of * len(places) + place.ravel(), return_index=True)[1]] = False
        table.refuse(repeated, axes[0], "repeats an earlier row's time and place. Delete one.")
        self.points, self.times = places[:, ::-1], steps if table.has("time") else None
        self.units = {key(name): table.unit_of(str(name)) for name in table.frame.columns}
        numbers = Cached(table.numbers)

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

    def _as_stored(self, name: str, step: int, points: Array) -> Array:
        values = self._slice(name, step)
        tree, reach = self._tree
        distance, nearest = tree.query(points)
        found = values[nearest]
        if self.grid is not None:
            read, known = self.grid.interpolation(points), np.isfinite(values)
            weight = read @ known.astype(float)
            found = read @ np.where(known, values, 0) / np.where(weight > 1e-9, weight, np.nan)
        return np.where(distance <= reach[nearest], found, np.nan)
