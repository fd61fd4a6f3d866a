"""A user's MODFLOW 6 folder, read once with flopy. Nothing is written to it."""

import contextlib
import io
import re
import shlex
import shutil
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from blackbox.contract import Array, Timing
from blackbox.domains.cells import Cells
from blackbox.errors import InputError
from blackbox.models.modflow.text import Block, blocks_of, lines_of, text_of

VARIABLES = {"gwf": "head", "gwt": "concentration"}  # for each kind of model
_SETTINGS = ("options", "nonlinear", "linear")  # blocks that come first in their files


class Package(NamedTuple):
    """Its `kind`, such as "npf"; the kind of `model` that it is in; and its file."""

    kind: str
    model: str
    file: str


@dataclass(frozen=True)
class Files:
    """A simulation.

    Attributes:
        blocks: Those of each of its files.
        name_files: That of each kind of model.
        shape: (layers, rows, columns), or (layers, cells).
        bottoms: Those of the cells, flat.
        steps: (time steps, 2): when each ends, and its stress period from 1.
    """

    blocks: Mapping[str, list[Block]]
    name_files: Mapping[str, str]
    packages: tuple[Package, ...]
    tdis: str
    shape: tuple[int, ...]
    bottoms: Array
    cells: Cells
    steps: Array
    timing: Timing

    @property
    def size(self) -> int:
        return len(self.bottoms)

    def of_kind(self, kind: str, model: str | None = None) -> list[Package]:
        return [own for own in self.packages if own.kind == kind and model in (None, own.model)]

    def has_option(self, package: Package, word: str) -> bool:
        options = lines_of(self.blocks[package.file], "options")
        return any(line.lower().split()[0] == word for line in options)

    def grid_array(self, package: Package, name: str) -> Array | None:
        """Flat, from the package's GRIDDATA."""
        for block in self.blocks[package.file]:
            if block.name == "griddata" and name in block.arrays:
                return block.arrays[name].values(self.size)
        return None

    def cell_of(self, words: list[str]) -> int:
        """From the first words of a line in a list."""
        index = [int(word) - 1 for word in words[: len(self.shape)]]
        return int(np.ravel_multi_index(index, self.shape))


def words_of(line: str) -> list[str]:
    """A file's name may be in quotes."""
    return [word.strip("'\"") for word in shlex.split(line, posix=False)]


def read_simulation(folder: Path) -> Files:
    try:
        import flopy
    except ImportError:
        raise InputError(
            'the modflow6 model needs flopy. Run pip install ".[modflow]" in the bayeskrig folder.'
        ) from None
    if not (folder / "mfsim.nam").is_file():
        raise InputError(f"{folder} has no mfsim.nam, so it is no MODFLOW 6 simulation")
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        try:
            simulation = flopy.mf6.MFSimulation.load(sim_ws=folder, verbosity_level=0)
            _check_models(simulation)
            simulation.set_all_data_internal()
            _write(simulation, Path(scratch))
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"flopy cannot read the simulation in {folder}: {error}") from error
        paths = (path for path in Path(scratch).rglob("*") if path.is_file())
        blocks = {
            path.relative_to(scratch).as_posix(): blocks_of(path.read_text("utf-8", "replace"))
            for path in paths
        }
        blocks = {name: _with_own_settings(own, folder / name) for name, own in blocks.items()}
        return _described(simulation, blocks)


def _with_own_settings(blocks: list[Block], original: Path) -> list[Block]:
    """Flopy drops a keyword that it does not know, so the options are taken as the user has them.

    MODFLOW has renamed the solver's HCLOSE to DVCLOSE, and now refuses the old name.
    """
    if not original.is_file():
        return blocks
    text = re.sub(
        r"(?i)\b(INNER|OUTER)_HCLOSE", r"\1_DVCLOSE", original.read_text("utf-8", "replace")
    )
    own = [block for block in blocks_of(text) if block.name in _SETTINGS]
    if "open/close" in text_of(own).lower():
        return blocks
    return [*own, *(block for block in blocks if block.name not in _SETTINGS)]


def _check_models(simulation: Any) -> None:
    models = [simulation.get_model(name) for name in simulation.model_names]
    kinds = sorted(model.model_type[:3].lower() for model in models)
    if kinds not in (["gwf"], ["gwf", "gwt"]):
        raise InputError(
            "modflow6 takes one flow model, and at most one transport model. This simulation has "
            f"{', '.join(kinds).upper() or 'none'}. Run it as an `executable`, with `whole_run`."
        )
    if any(model.get_package("disu") is not None for model in models):
        raise InputError("modflow6 takes DIS and DISV grids, and not DISU")
    if len({model.modelgrid.shape for model in models}) > 1:
        raise InputError("the flow and the transport model must have the same grid")


def _write(simulation: Any, scratch: Path) -> None:
    """Flopy writes a file where the simulation names it, so none may be named outside."""
    models = [simulation.get_model(name) for name in simulation.model_names]
    packages = [*simulation.sim_package_list, *(p for own in models for p in own.packagelist)]
    for name in [own.filename for own in packages] + [own.model_nam_file for own in models]:
        if Path(name).is_absolute() or ".." in Path(name).parts:
            raise InputError(f"the simulation names {name}, outside its folder. Move that file in.")
    settings = simulation.simulation_data
    settings.float_precision = 15
    settings.float_characters = 24
    simulation.set_sim_path(scratch)
    simulation.write_simulation(silent=True)


def _key(name: str) -> str:
    return Path(name.replace("\\", "/")).as_posix()


def _described(simulation: Any, blocks: dict[str, list[Block]]) -> Files:
    top = blocks["mfsim.nam"]
    listed = [words_of(line) for line in lines_of(top, "models")]
    name_files = {words[0][:3].lower(): _key(words[1]) for words in listed}
    packages = tuple(
        Package(words[0].lower().removesuffix("6"), model, _key(words[1]))
        for model, file in name_files.items()
        for words in map(words_of, lines_of(blocks[file], "packages"))
    )
    flow = next(words[2] for words in listed if words[0].lower().startswith("gwf"))
    grid = simulation.get_model(flow).modelgrid
    bottoms = np.reshape(grid.botm, grid.shape).astype(float)
    steps = _steps(simulation.tdis.perioddata.get_data().tolist())
    unit = str(simulation.tdis.time_units.get_data() or "unknown").lower()
    date = simulation.tdis.start_date_time.get_data()
    return Files(
        blocks=blocks,
        name_files=name_files,
        packages=packages,
        tdis=_key(words_of(lines_of(top, "timing")[0])[1]),
        shape=tuple(grid.shape),
        bottoms=bottoms.ravel(),
        cells=_cells(grid, bottoms),
        steps=steps,
        timing=Timing(
            float(steps[-1, 0]),
            None if unit in ("unknown", "undefined") else unit,
            str(date).upper() if date else None,
            _starts_steady([blocks[own.file] for own in packages if own.kind == "sto"]),
        ),
    )


def _starts_steady(storage: Sequence[Sequence[Block]]) -> bool:
    """From the blocks of each storage package. With none, every period is steady."""
    return all(
        any(own.label.split()[:1] == ["1"] and "steady-state" in own.text.lower() for own in blocks)
        for blocks in storage
    )


def _steps(periods: list[tuple[float, int, float]]) -> Array:
    steps = []
    start = 0.0
    for number, (length, count, growth) in enumerate(periods, 1):
        if not length > 0:
            raise InputError(f"stress period {number} has no length. Give it a short one.")
        shares = np.cumsum(float(growth) ** np.arange(count))
        steps += [(start + length * share / shares[-1], number) for share in shares.tolist()]
        start += length
    return np.array(steps)


def _cells(grid: Any, bottoms: Array) -> Cells:
    """In the world's coordinates. A model of one layer is a map, with no z."""
    plan = grid.shape[1:]
    tops = np.concatenate([np.reshape(grid.top, (1, *plan)), bottoms[:-1]])
    if grid.grid_type == "structured":
        sides = list(np.meshgrid(grid.delr, grid.delc))
    else:
        rings = (np.array(grid.get_cell_vertices(cell)) for cell in range(plan[0]))
        sides = [np.sqrt([_area(ring) for ring in rings])] * 2
    centres = [np.reshape(own, plan) for own in (grid.xcellcenters, grid.ycellcenters)]
    active = np.ones(grid.shape, bool) if grid.idomain is None else grid.idomain > 0
    active = np.reshape(active, grid.shape)
    if len(bottoms) == 1:
        return Cells(np.stack(centres, axis=-1), np.stack(sides, axis=-1), active=active[0])
    heights = ((tops + bottoms) / 2, tops - bottoms)
    places, sizes = (
        np.stack(np.broadcast_arrays(*flat, height), axis=-1)
        for flat, height in zip((centres, sides), heights, strict=True)
    )
    return Cells(places, sizes, active=active)


def _area(ring: Array) -> float:
    x, y = (ring - ring[0]).T
    return float(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2)


def find_program(name: str, folder: Path) -> str:
    found = shutil.which(str(folder / name)) or shutil.which(name)
    if found is None:
        raise InputError(
            f"the program {name!r} is neither in {folder} nor on the PATH. Install MODFLOW 6, or "
            "name it with the setting `executable`."
        )
    return str(Path(found).absolute())
