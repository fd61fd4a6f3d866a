"""Triangle meshes, from any format that meshio reads."""

import contextlib
import io
import os
from pathlib import Path

import numpy as np

from bayeskrig.errors import InputError, warn
from blackbox.contract import Array
from blackbox.domains.mesh import Mesh, triangle_areas
from blackbox.domains.surface import Surface


def read_mesh(path: str | os.PathLike[str]) -> Mesh | Surface:
    """Read a mesh of triangles or quadrilaterals. Its nodes keep the file's order.

    Quadrilaterals are halved. On a surface, nodes at one place are merged, and triangles that
    are repeated or have no area are dropped. A flat mesh loses only repeated triangles, since a
    slit in it may be meant, and a simulator may count on its numbering.

    Args:
        path: A file in any format that meshio reads, such as .msh, .vtu or .stl.

    Returns:
        A `Mesh` if z is constant, and otherwise a `Surface`.

    Raises:
        InputError: If the file cannot be read, or has no triangles or quadrilaterals.

    Examples:
        >>> import meshio
        >>> import bayeskrig as bk
        >>> corners = [[0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0]]
        >>> meshio.write_points_cells("plate.vtu", corners, [("quad", [[0, 1, 2, 3]])])
        >>> bk.read_mesh("plate.vtu").triangles.shape
        (2, 3)
    """
    import meshio

    if not Path(path).is_file():
        raise InputError(f"the mesh {path} does not exist")
    try:
        # On a bad file meshio prints its complaint and exits.
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            found = meshio.read(path)
    except (Exception, SystemExit) as error:
        detail = "" if isinstance(error, SystemExit) else f": {error}"
        raise InputError(f"cannot read {path} as a mesh{detail}. Try Gmsh or VTU format.") from None
    triangles = []
    for block in found.cells:
        if block.type == "triangle":
            triangles.append(block.data)
        elif block.type == "quad":
            triangles += _halves(block.data, found.points)
        elif block.dim >= 2:
            raise InputError(f"{path} has {block.type} cells. Mesh it with linear triangles.")
    if not triangles:
        raise InputError(f"{path} has no triangles")
    used, renumbered = np.unique(np.vstack(triangles), return_inverse=True)
    if used[0] < 0 or used[-1] >= len(found.points):
        raise InputError(f"{path} has triangles on nodes that it does not list")
    points = found.points[used]
    if not np.isfinite(points).all():
        raise InputError(f"{path} has nodes whose coordinates are not finite")
    curved = np.ptp(points[:, 2:], axis=0).max(initial=0) > 1e-9 * np.ptp(points, axis=0).max()
    if len(used) < len(found.points):
        warn(f"{path}: dropped {len(found.points) - len(used)} nodes that no triangle uses")
    try:
        if curved:
            return Surface(*_mended(np.array(points, float), renumbered.reshape(-1, 3), str(path)))
        return Mesh(points[:, :2], _once(renumbered.reshape(-1, 3), path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _halves(quads: Array, points: Array) -> list[Array]:
    """One that is not convex is cut along the diagonal that lies inside it."""
    corners = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))[np.clip(quads, 0, len(points) - 1)]
    first, diagonal, last = (corners[:, k] - corners[:, 0] for k in (1, 2, 3))
    folded = (np.cross(first, diagonal) * np.cross(diagonal, last)).sum(axis=1) <= 0
    quads = np.where(folded[:, None], np.roll(quads, 1, axis=1), quads)
    return [quads[:, [0, 1, 2]], quads[:, [0, 2, 3]]]


def _once(triangles: Array, path: object) -> Array:
    """Gmsh writes a triangle again for each physical group that it is in."""
    first = np.sort(np.unique(np.sort(triangles), axis=0, return_index=True)[1])
    if len(first) < len(triangles):
        warn(f"{path}: dropped {len(triangles) - len(first)} repeated triangles")
    return np.asarray(triangles[first])


def _mended(points: Array, triangles: Array, path: str) -> tuple[Array, Array]:
    from scipy.sparse import coo_array, csgraph
    from scipy.spatial import KDTree

    sides = np.linalg.norm(np.diff(points[triangles], axis=1), axis=2)
    pairs = KDTree(points).query_pairs(1e-4 * np.median(sides), output_type="ndarray")
    same = coo_array((np.ones(len(pairs)), pairs.T), (len(points),) * 2)
    group = csgraph.connected_components(same, directed=False)[1]
    first = np.unique(group, return_index=True)[1]
    if len(first) < len(points):
        warn(f"{path}: merged {len(points) - len(first)} nodes with others at the same place")
    merged = first[group][triangles]
    distinct = merged[np.sort(np.unique(np.sort(merged), axis=0, return_index=True)[1])]
    corners = points[distinct]
    solid = triangle_areas(corners) > 1e-8 * (np.diff(corners, axis=1) ** 2).sum(axis=(1, 2))
    if solid.sum() < len(triangles):
        warn(f"{path}: dropped {len(triangles) - solid.sum()} triangles, repeated or of no area")
    if not solid.any():
        raise InputError(f"{path} has no triangle with an area")
    used, renumbered = np.unique(distinct[solid], return_inverse=True)
    return points[used], renumbered.reshape(-1, 3)
