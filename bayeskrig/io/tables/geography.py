"""Longitude and latitude, coordinate systems, and the outline of a site."""

import json
import logging
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.io.tables.columns import bracketed
from bayeskrig.io.tables.table import Table
from bayeskrig.io.tables.text import read_text
from bayeskrig.options.spelling import setting
from blackbox.contract import Array
from blackbox.domains.surface import Surface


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
        crs = None if table.options.crs is None else _crs(table.options.crs)
        stated = {bracketed(table.name("x"))}
        if table.has("coordinate_unit"):
            stated = set(table.text("coordinate_unit")) - {""}
        found = cls(
            crs=crs, stated_unit=stated.pop() if len(stated) == 1 and stated != {"x"} else ""
        )
        if _names_longitude(table) and crs is not None and not crs.is_geographic:
            raise InputError(
                f"{table.source} gives longitudes, but the crs {crs.name} is projected"
            )
        if _names_longitude(table) or (crs is not None and crs.is_geographic):
            if points.shape[1] != 2:
                raise InputError(f"{table.source} needs a longitude and a latitude, and no z")
            found = replace(found, meridian=_centre(points[:, 0]) if middle is None else middle)
        if table.options.outline is not None:
            found = replace(
                found, outline=found._read_outline(Path(table.options.outline), found.wrap(points))
            )
        return found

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
        return np.column_stack([np.round(points[:, 0] - 360 * turns, 10), points[:, 1]])

    def place(self, table: Table, points: Array) -> Array:
        """A table's points, checked and wrapped."""
        if _names_longitude(table) and not self.spherical:
            raise InputError(f"{table.source} gives longitudes, but the observations do not")
        if self.spherical:
            table.refuse(np.abs(points[:, 1]) > 90, "y", "is no latitude. Are the columns swapped?")
            table.refuse(np.abs(points[:, 0]) > 720, "x", "is no longitude. Give degrees.")
        return (
            self.wrap(points) if self.surface is None else _projected(table, points, self.surface)
        )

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
        crs = self.crs or (_crs("EPSG:4326") if self.spherical else None)
        return {} if crs is None else dict(crs.to_cf())

    def _read_outline(self, path: Path, points: Array) -> Any:
        import shapely

        try:
            shapes = shapely.get_parts(
                shapely.from_geojson(json.dumps(json.loads(read_text(path))))
            )
        except (ValueError, shapely.errors.GEOSException) as error:
            raise InputError(f"cannot read {path} as GeoJSON: {error}") from None
        polygons = [shape for shape in shapely.get_parts(shapes) if shape.geom_type == "Polygon"]
        if not polygons or points.shape[1] < 2:
            raise InputError(f"{path} holds no polygon, or the readings have no y")
        moves = [self.wrap]
        if self.crs is not None and not self.spherical:  # GeoJSON's own system is lon-lat
            from pyproj import Transformer

            project = Transformer.from_crs("EPSG:4326", self.crs, always_xy=True).transform
            moves.append(lambda points: np.column_stack(project(*points.T)))
        for move in moves:
            moved = shapely.transform(polygons, move)
            if np.isfinite(shapely.get_coordinates(moved)).all():
                outline = shapely.union_all(shapely.make_valid(moved))
                if outline.envelope.intersects(shapely.multipoints(points[:, :2]).envelope):
                    return outline
        raise InputError(
            f"the outline {path} lies apart from the readings. If it is in longitude and latitude "
            f"and they are not, give their coordinate system in {setting('crs')}."
        )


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
            f"{f'{names[row]!r} in ' * bool(names[row])}row {table.rows[row]} by {gap:.3g}"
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


def _names_longitude(table: Table) -> bool:
    return table.has("x") and table.roles.get("longitude") == table.roles["x"]


def _crs(name: str) -> Any:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return CRS.from_user_input(name)
    except CRSError:
        raise InputError(f"unknown crs {name!r}. Use a code such as 'EPSG:27700'.") from None


def _centre(longitudes: Array) -> float:
    """Opposite the widest gap between them, and between -180 and 180."""
    ring = np.unique(np.round(longitudes % 360, 9))
    gaps = np.round(np.diff(ring, append=ring[0] + 360), 6)
    return float((ring[gaps.argmax()] + gaps.max() / 2) % 360 - 180)
