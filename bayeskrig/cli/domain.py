"""The flags that give a domain, where there is no config to do it."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from cyclopts import Parameter

from bayeskrig.errors import InputError

if TYPE_CHECKING:
    from blackbox import Axis, Domain

_GEOGRAPHIC = {"lon": "x", "longitude": "x", "lat": "y", "latitude": "y"}


@Parameter(name="*", group="The domain")
@dataclass(frozen=True, kw_only=True)
class Where:
    grid: tuple[str, ...] = ()
    "AXIS=START:STOP:SIZE[:periodic] for each axis, as x=0:500:51. By default it fits the sites."
    mesh: Path | None = None
    "A triangle mesh, flat or curved, in place of a grid."

    def domain(self) -> "Domain | None":
        from bayeskrig.io.grids.meshes import read_mesh
        from blackbox import Grid

        if self.mesh is not None and self.grid:
            raise InputError("there is both a --grid and a --mesh. Keep one.")
        if not self.grid:
            return None if self.mesh is None else read_mesh(self.mesh)
        axes = dict(map(_axis, self.grid))
        if sorted(axes) != list("xyz")[: len(self.grid)] or len(axes) < len(self.grid):
            raise InputError("give --grid once for each axis: x, y and perhaps z.")
        return Grid(**axes)


def _axis(text: str) -> tuple[str, "Axis"]:
    from blackbox import Axis

    name, _, numbers = text.partition("=")
    try:
        start, stop, size = numbers.removesuffix(":periodic").split(":")
        ends = float(start), float(stop), int(size)
    except ValueError:
        raise InputError(f"--grid takes AXIS=START:STOP:SIZE, not {text!r}") from None
    name = name.strip().lower()
    return _GEOGRAPHIC.get(name, name), Axis(*ends, periodic=numbers.endswith(":periodic"))
