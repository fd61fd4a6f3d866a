"""Lattices and meshes laid over readings, fine among them and ever coarser beyond."""

from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, Delaunay, KDTree

from bayeskrig.kriging.data import extent
from bayeskrig.sparse.elements import Lattice
from blackbox.contract import Array
from blackbox.domains.domain import EARTH_RADIUS
from blackbox.domains.grid import Axis, Grid
from blackbox.domains.mesh import Triangulation, triangle_areas
from blackbox.domains.surface import QUARTERS, icosahedron

_GROWTH, _EVEN = 1.6, 2  # of the padding's cells, after so many of the usual size
_SPARSEST = 8  # nodes to a reading, in a lattice that is worth the name


def lattice_of(points: Array) -> Grid | None:
    """The grid of which the points are nodes, like the pixels of an image, if they fill enough."""
    axes = []
    for column in points.T:
        values = np.unique(column)
        gaps = np.diff(values)
        if len(values) < 3:
            return None
        # Gaps that together make up little of the span are rounding error.
        usual = np.sort(gaps)[np.searchsorted(np.sort(gaps).cumsum(), gaps.sum() / 20)]
        values = values[np.append(True, gaps > 0.03 * usual)]
        steps = np.round(np.diff(values) / np.quantile(np.diff(values), 0.25, method="lower"))
        axis = Axis(float(values[0]), float(values[-1]), max(int(steps.sum()), 1) + 1)
        position = (column - axis.start) / axis.spacing
        if np.abs(position - position.round()).max() > 0.01:
            return None
        axes.append(axis)
    return (
        Grid(*axes) if np.prod([float(a.size) for a in axes]) <= _SPARSEST * len(points) else None
    )


def padded(grid: Grid, cover: Array, factor: float, pad: float) -> Lattice:
    """The grid's lattice, `factor` times as coarse, spread over `cover` and `pad` beyond it."""
    axes, periods = [], []
    for axis, values in zip(grid.axes.values(), cover.T, strict=True):
        step = axis.spacing * min(factor, 2 ** np.floor(np.log2(max(axis.size / 4, 1))))
        periods.append(axis.size * axis.spacing if axis.periodic else None)
        if period := periods[-1]:
            axes.append(axis.start + np.arange(0, period - step / 2, step))
            continue
        first, last = (np.array([values.min(), values.max()]) - axis.start) / step
        core = axis.start + step * np.arange(np.floor(first + 0.01), np.ceil(last - 0.01) + 1)
        widths = step * _GROWTH ** np.maximum(np.arange(60) - _EVEN + 1, 0)
        beyond = widths.cumsum()[: np.searchsorted(widths.cumsum(), pad) + 1]
        axes.append(np.concatenate([core[0] - beyond[::-1], core, core[-1] + beyond]))
    return Lattice(axes, periods)


def graded(points: Array, cover: Array, nodes: int, spherical: bool) -> Triangulation:
    """About so many nodes. Triangles are small where the `points` crowd, and modest over `cover`.

    On the sphere it is the whole of it, in space. In the plane it reaches well past the points.
    """
    size, centre = extent(np.vstack([points, cover])), (cover.min(axis=0) + cover.max(axis=0)) / 2
    if spherical:
        corners, faces = icosahedron()
        first = _on_earth(corners)[faces]
    else:
        angles = np.pi / 3 * np.arange(7)
        ring = centre + 2.5 * size * np.column_stack([np.cos(angles), np.sin(angles)])
        first = np.array([[centre, *ring[k : k + 2]] for k in range(6)])
    crowd, around = KDTree(np.unique(points, axis=0)), KDTree(cover)
    neighbour = int(np.clip(6 * crowd.n / nodes, 2, 200))
    reach = np.median(around.query(cover[:: len(cover) // 500 + 1], 2)[0][:, 1])

    def need(triangles: Array) -> Array:
        """Larger for those that should be split first. A part never has more than its whole."""
        centres, side = triangles.mean(axis=1), np.sqrt(2.31 * triangle_areas(triangles))
        local = crowd.query(centres, [min(neighbour, crowd.n)])[0][:, 0]
        local = np.maximum(local * np.sqrt(6 * crowd.n / nodes / neighbour), size / 4000)
        away = np.maximum(around.query(centres)[0] - reach, 0)
        even = 2.5 * size / np.sqrt(nodes) + away / 2
        wanted = np.minimum(np.maximum(local - side / 2, local / 3), even)
        return np.asarray(side / wanted, np.float32).astype(float)  # so that equals stay equal

    leaves, needs = first, need(first)
    while len(leaves) < 2 * nodes:
        count = min(np.sum(needs >= needs.max() / 2), (2 * nodes - len(leaves)) // 3 + 1)
        split = np.argsort(-needs, kind="stable")[:count]
        parents = leaves[split]
        middles = (parents + np.roll(parents, -1, axis=1)) / 2
        six = np.concatenate([parents, _on_earth(middles) if spherical else middles], axis=1)
        parts = six[:, QUARTERS].reshape(-1, *parents.shape[1:])
        own = np.minimum(need(parts), np.repeat(needs[split], 4) * 0.9)
        leaves, needs = (
            np.vstack([np.delete(leaves, split, 0), parts]),
            np.append(np.delete(needs, split), own),
        )
    corners = leaves.reshape(-1, points.shape[1])
    # Ties, in the order of the nodes and among diagonals, must not be broken by rounding error.
    standard = corners / EARTH_RADIUS if spherical else (corners - centre) / size
    standard = np.round(standard * 2**30) / 2**30
    standard, first_seen = np.unique(standard + 0.0, axis=0, return_index=True)
    triangles = ConvexHull(standard).simplices if spherical else Delaunay(standard).simplices
    return _mesh_of(corners[first_seen], triangles)


def within(polygon: Any, nodes: int) -> Triangulation:
    """About so many nodes, evenly inside a shapely polygon and along its edges."""
    import shapely

    side = np.sqrt(polygon.area / nodes / 0.87)
    left, bottom, right, top = polygon.bounds
    x, y = np.meshgrid(np.arange(left, right + side, side), np.arange(bottom, top, 0.87 * side))
    x[::2] += side / 2
    inner = shapely.contains_xy(polygon.buffer(-side / 3), x, y)
    rim = shapely.get_coordinates(shapely.segmentize(polygon.simplify(side / 50), side / 2))
    vertices = np.unique(np.vstack([np.column_stack([x[inner], y[inner]]), rim]), axis=0)
    triangles = Delaunay(vertices - vertices.mean(axis=0)).simplices
    # A wall may be thinner than a triangle, so it is not enough that the middle is inside.
    allowed = polygon.simplify(side / 50).buffer(1e-6 * side)
    shapely.prepare(allowed)
    inside = shapely.covers(allowed, shapely.polygons(vertices[triangles]))
    return _mesh_of(vertices, triangles[inside])


def _mesh_of(vertices: Array, triangles: Array) -> Triangulation:
    """Without slivers, or the nodes that no triangle uses."""
    corners = vertices[triangles]
    solid = triangle_areas(corners) > 1e-6 * (np.diff(corners, axis=1) ** 2).sum(axis=(1, 2))
    used, triangles = np.unique(triangles[solid], return_inverse=True)
    return Triangulation(vertices[used], triangles.reshape(-1, 3), vertices.shape[1])


def _on_earth(points: Array) -> Array:
    return np.asarray(EARTH_RADIUS * points / np.linalg.norm(points, axis=-1, keepdims=True))
