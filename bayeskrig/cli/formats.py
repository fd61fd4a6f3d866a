"""The further files that `--format` asks for."""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from bayeskrig.errors import InputError
from bayeskrig.io.files import Batch

if TYPE_CHECKING:
    import xarray as xr

    from bayeskrig.io.tables.table import Table
    from bayeskrig.run.job import Job
    from bayeskrig.site.assessment import Assessment

Format = Literal["geotiff", "geojson", "gpkg", "xlsx"]

WORKBOOK = "assessment.xlsx"
_IMAGES = ("mean", "sd", "q05", "q50", "q95", "exceedance")
FILES: dict[Format, tuple[str, ...]] = {
    "geotiff": tuple(f"{name}.tif" for name in _IMAGES),
    "geojson": ("contours.geojson", "exceeded_area.geojson"),
    "gpkg": ("result.gpkg",),
    "xlsx": ("result.xlsx", "predictions.xlsx"),
}


def require_libraries(formats: Collection[Format]) -> None:
    from bayeskrig.io.gis.libraries import gis_library

    for name, library in (("geotiff", "rasterio"), ("gpkg", "pyogrio")):
        if name in formats:
            gis_library(library, f"--format {name}")


def require_formats(formats: Collection[Format], job: "Job") -> None:
    """Find out before the work whether they can be written."""
    require_libraries(formats)
    flat = len(job.survey.axes) > 1 and job.survey.geography.surface is None
    if set(formats) - {"xlsx"} and (not flat or "site" in job.places.layout.dims):
        raise InputError(
            "a GIS file needs a map over x and y. This one is on a line, on a curved surface, or "
            "at the sensors alone, as it is when a covariate is known only in the table."
        )


def write_formats(
    formats: Collection[Format],
    result: "xr.DataTree",
    points: "Table | None",
    folder: Path,
    batch: Batch,
) -> list[Path]:
    """Returns those that this result has."""
    from bayeskrig.io.output.exports import save_as
    from bayeskrig.io.output.results import predictions_of
    from bayeskrig.io.output.workbooks import write_workbook

    written = []
    for path in (folder / name for own in dict.fromkeys(formats) for name in FILES[own]):
        needed = {"exceeded_area": "exceedance"}.get(path.stem, path.stem)
        if (needed in _IMAGES and needed not in result) or (needed == "predictions" and not points):
            continue
        with batch.file():
            if points is not None and needed == "predictions":
                table = predictions_of(points, result["points"].to_dataset())
                write_workbook({"predictions": table}, path)
            else:
                save_as(result, path, path.stem)
        written.append(path)
    return written


def write_site_formats(formats: Collection[Format], found: "Assessment", folder: Path) -> None:
    """The maps go in each constituent's folder, and the tables in one workbook."""
    from bayeskrig.io.output.workbooks import write_workbook
    from bayeskrig.site.assessment import folder_names

    batch = Batch()
    of_maps = [own for own in formats if own != "xlsx"]
    for name, result in zip(folder_names(found.results), found.results.values(), strict=True):
        write_formats(of_maps, result, None, folder / name, batch)
    if "xlsx" in formats:
        tables = {"trends": found.trends, "plumes": found.plumes, "network": found.network}
        with batch.file():
            write_workbook(tables, folder / WORKBOOK)
    batch.finish()
