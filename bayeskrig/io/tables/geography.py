"""Longitude and latitude, coordinate systems, and the outline of a site."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bayeskrig.errors import InputError, warn
from bayeskrig.io.gis.outlines import read_outline
from bayeskrig.io.gis.systems import (
    LONGITUDE_LATITUDE,
    crs_named,
    differ,
    ground_shares,
    transformed,
)
from bayeskrig.io.tables.coordinates import in_unit, stated_length
from bayeskrig.io.tables.table import Table
from bayeskrig.options.spelling import setting
from blackbox.contract import Array
from blackbox.domains.surface import Surface

_DISTORTION = 0.01  # of areas. Within their zones, UTM and national grids have a tenth of it.


@dataclass(frozen=True)
class Geography:
    """If x is the longitude, it is wrapped to within 180° of `meridian`. `outline` is a shapely
    geometry in the same coordinates as the readings. Points are moved on to any `surface`."""

    meridian: float | None = None
    crs: Any = None
    outline: Any = None
    stated_unit: str = ""
    surface: Surface | None = None

    @classmethod
    def of(cls, table: Table, points: Array, middle: float | None) -> "Geography":
        """`middle` is that of the domain's x, if there is a domain."""
        own = table.stated.crs
        crs = own if table.options.crs is None else crs_named(table.options.crs)
        found = cls(crs=crs, stated_unit=stated_length(table))
        if table.in_degrees and own is None and crs is not None and not crs.is_geographic:
            raise InputError(
                f"{table.source} gives longitudes, but the crs {crs.name} is projected"
            )
        spherical = table.in_degrees if crs is None else crs.is_geographic
        if spherical:
            if points.shape[1] < 2:
                raise InputError(
                    f"{table.source} needs a longitude and a latitude. Name the two "
                    f"with {setting('columns', 'longitude')} and {setting('columns', 'latitude')}."
                )
            found = replace(found, meridian=0.0)
        points = found.converted(table, points)
        if spherical:
            found = replace(found, meridian=_centre(points[:, 0]) if middle is None else middle)
        if hasattr(table.options.outline, "geom_type"):  # a shape that is ready made
            found = replace(found, outline=table.options.outline)
        elif table.options.outline is not None:
            path = Path(table.options.outline)
            outline = read_outline(path, found.wrap(points), found.system, found.wrap)
            found = replace(found, outline=outline)
        return found

    @property
    def system(self) -> Any:
        """The coordinate system, if it is known. Longitudes are taken to be those of WGS 84."""
        return self.crs or (crs_named(LONGITUDE_LATITUDE) if self.spherical else None)

    @property
    def spherical(self) -> bool:
        return self.meridian is not None

    @property
    def length_unit(self) -> str:
        """That of distances and areas, if it is known."""
        if self.spherical:
            return "km"
        unit = self.stated_unit if self.crs is None else self.crs.axis_info[0].unit_name
        return "m" if unit.lower().removesuffix("s") in ("metre", "meter") else unit

    @property
    def rings(self) -> list[Any]:
        """The outline's closed lines."""
        import shapely

        lines = shapely.get_rings(shapely.get_parts(self.outline))
        return [shapely.get_coordinates(line).tolist() for line in lines]

    def wrap(self, points: Array) -> Array:
        if self.meridian is None:
            return points
        turns = np.round((points[:, 0] - self.meridian) / 360)
        return np.column_stack([np.round(points[:, 0] - 360 * turns, 10), points[:, 1:]])

    def place(self, table: Table, points: Array) -> Array:
        """A table's points, checked and wrapped."""
        if table.in_degrees and not self.spherical and None in (table.stated.crs, self.crs):
            raise InputError(f"{table.source} gives longitudes, but the observations do not")
        points = self.converted(table, points, telling=True)
        if self.spherical:
            table.refuse(np.abs(points[:, 1]) > 90, "y", "is no latitude. Are the columns swapped?")
            table.refuse(np.abs(points[:, 0]) > 720, "x", "is no longitude. Give degrees.")
        return (
            self.wrap(points) if self.surface is None else _projected(table, points, self.surface)
        )

    def converted(self, table: Table, points: Array, telling: bool = False) -> Array:
        """From the system or the unit that a table states, to this one."""
        if table.stated.crs is not None and differ(table.stated.crs, self.system):
            return transformed(points, table.stated.crs, self.system)
        if self.spherical:
            return points
        converted = in_unit(table, points, self.length_unit)
        if telling and converted is not points:
            warn(f"{table.source}: converted coordinates to {self.length_unit}")
        return converted

    def ground_shares(self, points: Array) -> Array | float:
        """What areas on the map are multiplied by, where a projection distorts them."""
        if self.crs is None or not self.crs.is_projected or points.shape[1] < 2:
            return 1.0
        probed = ground_shares(points[:: max(len(points) // 200, 1)], self.crs)
        if np.abs(probed - 1).max() < _DISTORTION:
            return 1.0
        logging.getLogger(__name__).info(
            "%s shows areas here at %.3g times their size. Areas and totals are those on the "
            "ground, and ranges are in the map's units.",
            self.crs.name,
            1 / np.median(probed),
        )
        return ground_shares(points, self.crs)

    def inside(self, points: Array) -> Array:
        if self.outline is None:
            return np.ones(len(points), dtype=bool)
        import shapely

        return np.asarray(shapely.intersects_xy(self.outline, *points[:, :2].T))

    def corners(self, points: Array) -> Array:
        """The points, and what else a grid around them must cover."""
        if self.outline is None or points.shape[1] != 2:
            return points
        return np.vstack([points, np.reshape(self.outline.bounds, (2, 2))])

    @cached_property
    def mapping(self) -> dict[str, Any]:
        """The attributes of a CF grid mapping, if the coordinate system is known."""
        return {} if self.system is None else dict(self.system.to_cf())


def _projected(table: Table, points: Array, surface: Surface) -> Array:
    """A point may be off by half a triangle, or by a hundredth of the surface's size."""
    given, moved = np.flatnonzero(np.isfinite(points).all(axis=1)), points.copy()
    places, index = np.unique(points[given], axis=0, return_inverse=True)
    cells, weights, gaps = surface.locate(places)
    limits = np.maximum(0.75 * np.sqrt(surface.areas[cells]), 0.01 * np.sqrt(surface.areas.sum()))
    if (far := np.flatnonzero(gaps > limits)).size:
        rows = [given[(index.ravel() == k).argmax()] for k in far[:10]]
        names = table.text("site").to_numpy() if table.has("site") else np.full(len(table), "")
        listed = (
            f"{(f'{names[row]!r} in ' if names[row] else '')}row {table.rows[row]} by {gap:.3g}"
            for row, gap in zip(rows, gaps[far], strict=False)
        )
        raise InputError(
            f"{table.source}: {len(far)} place(s) are off the surface: {', '.join(listed)}. "
            "Correct them, and check that the mesh has the same coordinates and units."
        )
    on = np.einsum("mc,mcd->md", weights, surface.points[surface.triangles[cells]])
    if (slightly := gaps > 1e-6 * limits).any():
        logging.getLogger(__name__).info(
            "%s: points were moved on to the surface, by up to %.2g", table.source, gaps.max()
        )
    moved[given] = np.where(slightly[:, None], on, places)[index.ravel()]
    return moved


def _centre(longitudes: Array) -> float:
    """The middle of them as they are written, unless they lie close about their own seam."""
    longitudes = np.unique(longitudes[np.isfinite(longitudes)])
    ring = np.unique(np.round(longitudes % 360, 9))
    gaps = np.round(np.diff(ring, append=ring[0] + 360), 6)
    seam = 360 - np.ptp(longitudes)
    if seam >= 0 and gaps.max() < max(seam + 1e-5, 90):
        return float((longitudes[0] + longitudes[-1]) / 2)
    centre = (ring[gaps.argmax()] + gaps.max() / 2 - 180) % 360
    # Across 180° they go on upwards, and across 0° they are signed.
    return float(centre if 90 < centre < 270 else (centre + 180) % 360 - 180)
