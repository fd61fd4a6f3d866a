from pathlib import Path
from typing import Any

from bayeskrig.cli.output import Output
from bayeskrig.cli.reading import Reading
from bayeskrig.cli.startup import do_without_dask
from bayeskrig.cli.terminal import progress_bar


def map_table(
    table: Path,
    /,
    *,
    method: str = "kriging",
    mesh: Path | None = None,
    noise: float | None = None,
    transform: str | None = None,
    covariance: str | None = None,
    smoothness: float | None = None,
    drift: int = 0,
    covariate: tuple[str, ...] = (),
    reading: Reading | None = None,
    output: Output | None = None,
) -> None:
    """Interpolate a table, with no model and no config.

    Parameters
    ----------
    table
        Columns x, y and value, and perhaps time, z and site.
    method
        How to interpolate.
    mesh
        A triangle mesh to map on, in place of a grid.
    noise
        The sd of a measurement; estimated by default.
    transform
        log, sqrt or a Box-Cox exponent.
    covariance
        matern (the default), exponential, gaussian, spherical or powered-exponential.
    smoothness
        Of the Matérn, where it is inferred by default; or the powered exponential's power.
    drift
        The degree of the polynomial mean.
    covariate
        A column to use as external drift. Repeat the flag for several.
    """
    do_without_dask()
    import json

    from bayeskrig.api.interpolate import interpolate
    from bayeskrig.api.options import named_covariance
    from bayeskrig.io.meshes import read_mesh

    output, reading = output or Output(), reading or Reading()
    options: dict[str, Any] = {
        "method": method,
        "noise": noise,
        "transform": transform,
        "drift": drift,
        "seed": output.seed or 0,
        "covariates": covariate,
    }
    family, points = named_covariance(covariance, smoothness), output.points()
    domain, folder = None if mesh is None else read_mesh(mesh), output.folder(table)
    given = {"table": str(table), "covariance": covariance, "smoothness": smoothness, "mesh": mesh}
    with output.claim(folder) as checkpoint:
        with progress_bar(method) as progress:
            options |= {"target": output.target, "threshold": output.threshold}
            result = interpolate(
                reading.source(table),
                domain,
                at=points,
                covariance=family,
                progress=progress,
                **options,
            )
        result.attrs["config"] = json.dumps(options | given | vars(reading), default=str)
        checkpoint.clear()
        output.write(result, points, folder)
