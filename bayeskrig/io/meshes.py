"""Triangle meshes, from any format that meshio reads."""

import contextlib
import io
import os
from pathlib import Path

import numpy as np

from bayeskrig.errors import InputError, warn
from blackbox.contract import SettingError
from blackbox.mesh import Mesh


def read_mesh(path: str | os.PathLike[str]) -> Mesh:
    """A flat mesh of triangles. Quadrilaterals are halved, and nodes keep the file's order."""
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
            triangles += [block.data[:, [0, 1, 2]], block.data[:, [0, 2, 3]]]
        elif block.dim >= 2:
            raise InputError(f"{path} has {block.type} cells. Mesh it with linear triangles.")
    if not triangles:
        raise InputError(f"{path} has no triangles")
    used, renumbered = np.unique(np.vstack(triangles), return_inverse=True)
    if used[0] < 0 or used[-1] >= len(found.points):
        raise InputError(f"{path} has triangles on nodes that it does not list")
    points = found.points[used]
    if np.ptp(points[:, 2:], axis=0).max(initial=0) > 1e-9 * np.ptp(points, axis=0).max():
        raise InputError(f"{path} is not flat. A mesh must lie in a plane of constant z.")
    if len(used) < len(found.points):
        warn(f"{path}: dropped {len(found.points) - len(used)} nodes that no triangle uses")
    try:
        return Mesh(points[:, :2], renumbered.reshape(-1, 3))
    except SettingError as error:
        raise InputError(f"{path}: {error}") from None
