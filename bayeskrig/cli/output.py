"""The files that `run` and `map` write, and the flags that say where."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from cyclopts import Parameter

from bayeskrig.cli.formats import FILES, Format, write_formats
from bayeskrig.cli.terminal import notes, say
from bayeskrig.errors import InputError, warn
from bayeskrig.io.files import Batch, replacing, require_replaceable, write_bytes
from bayeskrig.progress import stage

if TYPE_CHECKING:
    import xarray as xr

    from bayeskrig.io.gis.backdrops import Backdrop
    from bayeskrig.io.output.checkpoint import Checkpoint
    from bayeskrig.io.tables.observations import Survey
    from bayeskrig.io.tables.table import Table

CHECKPOINT = "checkpoint"
_FILES = (
    "result.nc",
    "predictions.csv",
    "report.html",
    "animation.gif",
    "result.vtu",
    "result.pvd",
)


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Output:
    out: Path | None = None
    "The folder to write to; by default `results`, beside the input."
    overwrite: bool = False
    "Replace a result that is already there."
    animation: bool = False
    "Also write the maps over time as animation.gif."
    no_report: bool = False
    "Do not write report.html."
    plan: Path | None = None
    "A site plan to draw on the report's map: GeoJSON, a shapefile, a GeoPackage or a GeoTIFF."
    format: tuple[Format, ...] = ()
    """Also write the maps as geotiff, their contours and the exceeded area as geojson or gpkg, or
    the tables as xlsx. Repeat the flag for several."""

    @property
    def _files(self) -> list[str]:
        return [*_FILES, *(name for own in self.format for name in FILES[own])]

    def folder(self, source: Path, points: Path | None) -> Path:
        folder = self.out or source.parent / "results"
        for given in (source, points):
            if given and given.resolve() in [(folder / name).resolve() for name in self._files]:
                raise InputError(f"{given} would be overwritten by the output. Change --out.")
        return folder

    @contextmanager
    def claim(self, folder: Path, resume: bool = False) -> Iterator["Checkpoint"]:
        """Make the folder, hold it against other runs, and see that nothing in it will be lost."""
        from bayeskrig.io.output.checkpoint import Checkpoint, locked

        if resume and self.overwrite:
            raise InputError("--resume keeps what is there, and --overwrite does not. Choose one.")
        checkpoint = Checkpoint(folder / CHECKPOINT)
        with locked(make_folder(folder)):
            taken = checkpoint.has_progress or any((folder / name).exists() for name in self._files)
            if taken and not (self.overwrite or (resume and checkpoint.begun)):
                more = "--resume to go on with it, " if checkpoint.begun else ""
                raise InputError(
                    f"{folder} already holds a result. Add {more}--overwrite to replace it, or "
                    "change --out."
                )
            for path in (*_earlier_files(folder), *(folder / name for name in self._files)):
                require_replaceable(path)
            yield checkpoint

    def backdrop(self, survey: "Survey") -> "Backdrop | None":
        """Read before the work, so that a bad file is refused in time."""
        from bayeskrig.io.gis.backdrops import read_backdrop

        if self.plan is None:
            return None
        if len(survey.axes) < 2 or survey.geography.surface is not None:
            raise InputError("a site plan needs a map over x and y")
        geography = survey.geography
        return read_backdrop(self.plan, survey.places()[0], geography.system, geography.wrap)

    def write(
        self,
        result: "xr.DataTree",
        points: "Table | None",
        folder: Path,
        backdrop: "Backdrop | None" = None,
    ) -> None:
        """A file that someone opened during the work is left alone, and a new one put beside it."""
        from bayeskrig.io.grids.netcdf import write_netcdf
        from bayeskrig.io.output.results import write_predictions
        from bayeskrig.io.output.vtk import write_vtk

        result.attrs["notes"] = "\n".join(notes)
        batch = Batch()
        with batch.file():
            write_netcdf(result, folder / "result.nc")
        for stale in _earlier_files(folder):
            if stale.name != "result.nc":
                batch.remove(stale)
        write_vtk(result, folder, batch)
        if points is not None:
            with batch.file():
                predicted = result["points"].to_dataset()
                write_predictions(points, predicted, folder / "predictions.csv")
        if not self.no_report:
            from bayeskrig.report.page import render

            with batch.file(), stage("drawing the report"):
                write_bytes(folder / "report.html", render(result, backdrop).encode())
        if self.animation:
            from bayeskrig.report.maps import animate

            with batch.file(), replacing(folder / "animation.gif") as scratch:
                animate(result, scratch)
        further = write_formats(self.format, result, points, folder, batch)
        batch.finish()
        # These may be the user's own, so they are never removed.
        for path in (folder / name for names in FILES.values() for name in names):
            if path.exists() and path not in further:
                warn(f"{path} is not from this run")
        usual = [folder / name for name in _FILES if (folder / name).exists()]
        say("wrote " + ", ".join(map(str, [*usual, *further])))


def _earlier_files(folder: Path) -> list[Path]:
    from bayeskrig.io.output.vtk import series_files

    named = [folder / name for name in _FILES]
    return [path for path in named if path.exists()] + series_files(folder)


def make_folder(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {folder} as a folder: {error.strerror}") from None
    return folder


def require_free(path: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    """That writing this file loses nothing."""
    if path.exists() and any(own.exists() and path.samefile(own) for own in inputs):
        raise InputError(f"{path} is an input, and would be lost. Write to another file.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} is already there. Add --overwrite to replace it.")
    make_folder(path.parent)
    require_replaceable(path)
