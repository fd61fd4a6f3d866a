"""Readings that are means: over a period, a well screen, a pixel or a polygon.

These roles are used only when they are named, since a column called `start` or `top` may well
mean something else.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayeskrig.errors import InputError, warn
from bayeskrig.io.tables.clocks import read_times
from bayeskrig.io.tables.columns import bare
from bayeskrig.io.tables.geography import Geography
from bayeskrig.io.tables.table import ABSENT, Table
from bayeskrig.io.tables.times import Clock, is_dates
from bayeskrig.kriging.covariances.averaged import thinned
from bayeskrig.kriging.data import Sites
from bayeskrig.options.spelling import setting
from blackbox.contract import Array
from blackbox.domains.cells import Cells
from blackbox.domains.domain import Domain, on_sphere

_POINTS = 64  # stand for a footprint: 8 × 8 on a pixel, and 4 × 4 × 4 if it has a screen too
_LATTICE = 16 * _POINTS  # or more lie in a polygon, before they are thinned
_LIKELY = {
    "start": {"start", "starttime", "startdate", "periodstart"},
    "top": {"top", "screentop", "topofscreen"},
}


@dataclass(frozen=True)
class Supports:
    """For each row of the `table`: the `footprints` (n, k, axes) about its centre, and the `starts`
    of its period. The table has the centres as its coordinates."""

    table: Table
    footprints: Array | None
    starts: Array | None

    @classmethod
    def read(cls, table: Table, axes: int | None) -> "Supports":
        """`axes` is the number that the domain has, if there is one."""
        starts = None
        if "start" in table.roles:
            starts = read_times(replace(table, roles={"time": table.name("start")}))
        screened = table.roles.keys() & {"top", "bottom"}
        if not screened and "footprint" not in table.roles:
            return cls(table, None, starts)
        if screened and axes not in (None, 3):
            raise InputError("a well screen needs a domain with x, y and z")
        axes = axes or (3 if screened or table.has("z") else 2 if table.has("y") else 1)
        footprints = np.zeros((len(table), _POINTS, max(axes, 2)))
        heights = np.zeros(len(table))
        if screened:
            table, heights = _screens(table)
        if "footprint" in table.roles:
            table, footprints[..., :2] = _areas(table, axes == 1, heights > 0)
        if screened:
            wide = np.reshape(footprints.any(axis=(1, 2)), (-1, 1))
            levels = np.where(wide, _lattice(3)[:, 2], _lattice(1)[:, 0])
            footprints[..., 2] = heights[:, None] * levels
        return cls(table, footprints[..., : 3 if screened else axes], starts)

    def given_to(self, sites: Sites, rows: Array, times: Array, geography: Geography) -> Sites:
        """Those `rows` of the table, which end at those `times`. Periods of dates are in days."""
        if self.footprints is not None:
            footprints = self.footprints[rows][..., : sites.points.shape[1]]
            offsets = footprints
            if geography.spherical:
                ends = on_sphere((sites.points[:, None] + footprints).reshape(-1, 2))
                offsets = ends.reshape(len(rows), -1, 3) - on_sphere(sites.points)[:, None]
            radii = np.sqrt((offsets**2).sum(axis=2).mean(axis=1))
            sites = replace(sites, footprints=footprints, radii=radii)
        if self.starts is None:
            return sites
        clock = Clock(times[0], relative=True)
        return replace(sites, periods=clock(times) - clock(self.starts_of(rows, times)))

    def starts_of(self, rows: Array, times: Array) -> Array:
        """A reading with no start is of an instant."""
        assert self.starts is not None
        given = ~np.isnan(self.starts[rows])
        if not given.any():
            return times
        if not self.table.has("time") or is_dates(self.starts) != is_dates(times):
            raise InputError(
                f"{self.table.source}: a period needs a time for its end, and a start of the same "
                "kind: both dates, or both numbers"
            )
        late = np.zeros(len(self.table), bool)
        late[rows] = self.starts[rows] > times
        self.table.refuse(late, "start", "is after the row's time, which must be the period's end.")
        return np.where(given, self.starts[rows], times)


def with_layers(table: Table, domain: Domain | None) -> Table:
    """On layered cells, a row with a `layer` and no z is at the middle of that layer."""
    layered = isinstance(domain, Cells) and domain.points.shape[1] == 3 and len(domain.shape) > 1
    if not layered or not table.has("layer") or not (table.has("x") and table.has("y")):
        return table
    assert isinstance(domain, Cells)
    centres = domain.points.reshape(domain.shape[0], -1, 3)
    layer = table.numbers("layer")
    z = table.numbers("z") if table.has("z") else np.full(len(table), np.nan)
    places = table.matrix(["x", "y"])
    wanted = np.isnan(z) & ~np.isnan(layer) & ~np.isnan(places).any(axis=1)
    wrong = wanted & ~np.isin(layer, np.arange(1, len(centres) + 1))
    table.refuse(wrong, "layer", f"is no layer. They count from 1 to {len(centres)}.")
    plan = Cells(centres[0, :, :2], domain.sides[: centres.shape[1], :2])
    heights = plan.interpolation(places[wanted]) @ centres[..., 2].T
    z = z.copy()
    z[wanted] = heights[np.arange(len(heights)), layer[wanted].astype(int) - 1]
    return table.with_columns(z=z)


def warn_of_unnamed_supports(table: Table) -> None:
    used = {bare(name) for name in table.roles.values()}
    names = {bare(name): str(name) for name in table.frame.columns if bare(name) not in used}
    for role, what in (("start", "a period"), ("top", "a well screen")):
        for name in sorted(_LIKELY[role] & names.keys()) * (role not in table.roles):
            also = ", and the bottom likewise" if role == "top" else ""
            ends = [names[own] for own in names if own in (name.replace("start", "end"), "end")]
            if role == "start" and ends and not table.has("time"):
                also = f" and {setting('columns', 'time', ends[0])}"
            warn(
                f"{table.source}: the column {names[name]!r} is not used. If each reading is a "
                f"mean over {what}, say so with {setting('columns', role, names[name])}{also}."
            )


def _lattice(dimensions: int) -> Array:
    """The midpoints of equal parts of a unit box about the origin."""
    side = round(_POINTS ** (1 / dimensions))
    numbers = np.indices([side] * dimensions).reshape(dimensions, -1).T
    return np.asarray((numbers + 0.5) / side - 0.5)


def _screens(table: Table) -> tuple[Table, Array]:
    """The table with each screen's middle as its z, and their lengths."""
    for role in {"top", "bottom"} - table.roles.keys():
        raise InputError(
            f"a well screen needs its {role} too. Name it with {setting('columns', role)}."
        )
    top, bottom = table.matrix(["top", "bottom"]).T
    table.refuse(np.isnan(top) & ~np.isnan(bottom), "top", ABSENT)
    table.refuse(np.isnan(bottom) & ~np.isnan(top), "bottom", ABSENT)
    z = table.numbers("z") if table.has("z") else np.full(len(table), np.nan)
    middles = np.where(np.isnan(top), z, (top + bottom) / 2)
    return table.with_columns(z=middles), np.nan_to_num(np.abs(top - bottom))


def _areas(table: Table, on_a_line: bool, screened: Array) -> tuple[Table, Array]:
    """The table with each polygon's centroid as its x and y, and the offsets (n, k, 2)."""
    text = table.text("footprint").str.lower().mask(table.missing("footprint"), "0")
    drawn = np.asarray(text.str.contains("polygon"))
    pair = text.mask(drawn, "0").str.extract(r"^([^x×]*?)\s*(?:[x×]\s*(.*))?$")
    sides = np.column_stack([table.parse(pair[0]), table.parse(pair[1].fillna(pair[0]))])
    forms = "is no footprint. Write a pixel's side, such as 30 or 30x20, or a polygon in WKT."
    table.refuse(~(sides >= 0).all(axis=1) | (drawn & on_a_line), "footprint", forms)
    unit = np.where(screened[:, None, None], _lattice(3)[:, :2], _lattice(1 if on_a_line else 2))
    offsets = sides[:, None] * unit
    if on_a_line:
        offsets[..., 1] = 0
    if not drawn.any():
        return table, offsets
    blank = np.full(len(table), np.nan)
    centres = np.column_stack([table.numbers(a) if table.has(a) else blank for a in "xy"])
    for polygon in text[drawn].unique():
        rows = np.asarray(text == polygon)
        points = _within(polygon)
        table.refuse(rows & (points is None), "footprint", "is no valid polygon with an area.")
        assert points is not None
        centres[rows] = points.mean(axis=0)
        offsets[rows] = points - points.mean(axis=0)
    return table.with_points({"x": centres[:, 0], "y": centres[:, 1]}), offsets


def _within(text: str) -> Array | None:
    """Points that each stand for an equal share of a polygon."""
    import shapely

    polygon = shapely.from_wkt(text, on_invalid="ignore")
    if polygon is None or not polygon.is_valid or not polygon.area > 0:
        return None
    low, high = np.reshape(polygon.bounds, (2, 2))
    filled = polygon.area / np.prod(high - low)
    side = min(int(np.sqrt(1.2 * _LATTICE / filled)) + 1, 2000)
    points = low + (high - low) * (np.indices((side, side)).reshape(2, -1).T + 0.5) / side
    points = points[shapely.intersects_xy(polygon, *points.T)]
    if not len(points):
        return None
    evenly = np.linspace(0, len(points) - 1, _LATTICE).round().astype(int)
    return np.asarray(thinned(points[evenly][None], _POINTS)[0])
