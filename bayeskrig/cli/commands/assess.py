from pathlib import Path
from typing import Any

from bayeskrig.cli.flags import as_written, with_flags
from bayeskrig.cli.formats import WORKBOOK, Format, require_libraries, write_site_formats
from bayeskrig.cli.output import make_folder
from bayeskrig.cli.terminal import printable, progress_bar, say
from bayeskrig.errors import InputError
from bayeskrig.io.files import require_replaceable


@with_flags("assess")
def assess(
    table: Path,
    /,
    *,
    out: Path | None = None,
    overwrite: bool = False,
    limit: tuple[str, ...] = (),
    limits: Path | None = None,
    plan: Path | None = None,
    thickness: float | None = None,
    porosity: float | None = None,
    loss: float = 0.1,
    title: str | None = None,
    seed: int = 0,
    format: tuple[Format, ...] = (),
    **flags: Any,
) -> None:
    """Assess every constituent at a site: exceedances, trends, plumes, and the wells that can go.

    Parameters
    ----------
    table
        A row for each result, with a time, a site, a constituent and a value.
    out
        The folder to write to; by default `results`, beside the table.
    overwrite
        Replace an assessment that is already there.
    limit
        A constituent's limit, as benzene=5 or "benzene=5 ug/l". Repeat the flag for several.
    limits
        A table of them, with the columns constituent, limit and perhaps unit.
    plan
        A site plan to draw on the maps: GeoJSON, a shapefile, a GeoPackage or a GeoTIFF.
    thickness
        The aquifer's saturated thickness, in the coordinates' unit, or with longitudes in metres.
    porosity
        Its porosity, as a fraction. With the thickness, it gives each plume's mass.
    loss
        By what share the maps' typical error may grow, to save on sampling.
    title
        The heading of the report.
    seed
        Every random number comes from this seed.
    format
        Also write each map as geotiff, its contours and exceeded area as geojson or gpkg, or the
        tables as xlsx. Repeat the flag for several.
    """
    from bayeskrig.io.output.checkpoint import locked
    from bayeskrig.options.execution import Execution
    from bayeskrig.options.source import Source
    from bayeskrig.options.spelling import spelt_as_flags
    from bayeskrig.site import api
    from bayeskrig.site.assessment import FILES, folder_names
    from bayeskrig.site.constituents import read_limits

    written = as_written("assess", flags)
    execution = Execution(jobs=written.pop("jobs", 1), scheduler=written.pop("scheduler", None))
    source = Source(table, **written)
    known = read_limits(limits)
    for word in limit:
        name, equals, value = word.rpartition("=")
        if not equals:
            raise InputError(f"the limit {word!r} must be written as NAME=VALUE")
        known[name.strip()] = value
    folder = out or table.parent / "results"
    inputs = [Path(own).resolve() for own in (table, source.sites, limits) if own]
    require_libraries(format)
    files = [*FILES, WORKBOOK] if "xlsx" in format else FILES
    with locked(make_folder(folder)), spelt_as_flags():
        for path in (folder / name for name in files):
            if path.resolve() in inputs:
                raise InputError(f"{path} would be overwritten by the output. Change --out.")
            require_replaceable(path)
        earlier = [*(folder / name for name in files), *folder.glob("*/result.nc")]
        if not overwrite and any(path.exists() for path in earlier):
            raise InputError(f"{folder} already holds a result. Add --overwrite, or change --out.")
        with progress_bar("assess") as progress:
            found = api.assess(
                source,
                limits=known,
                plan=plan,
                thickness=thickness,
                porosity=porosity,
                loss=loss,
                title=title,
                seed=seed,
                execution=execution,
                progress=progress,
            )
            found.save(folder)
            write_site_formats(format, found, folder)
    for path in sorted(folder.glob("*/result.nc")):
        if path.parent.name not in folder_names(found.results):
            say(f"warning: {path} is not from this run")
    print(printable(repr(found)))
    say(
        f"wrote {', '.join(str(folder / name) for name in files)}, and each constituent's result.nc"
    )
