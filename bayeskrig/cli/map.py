from pathlib import Path
from typing import Any

from bayeskrig.cli.output import Output
from bayeskrig.cli.terminal import progress_bar


def map_table(
    table: Path,
    /,
    *,
    method: str = "kriging",
    noise: float | None = None,
    transform: str | None = None,
    covariance: str | None = None,
    smoothness: float | None = None,
    drift: int = 0,
    covariate: tuple[str, ...] = (),
    output: Output | None = None,
) -> None:
    """Interpolate a table, with no model and no config.

    Parameters
    ----------
    table
        Columns x, y and value, and perhaps time, z and site.
    method
        How to interpolate.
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
    import json

    from bayeskrig.api.interpolate import interpolate
    from bayeskrig.api.options import named_covariance

    output = output or Output()
    options: dict[str, Any] = {
        "method": method,
        "noise": noise,
        "transform": transform,
        "drift": drift,
        "seed": output.seed or 0,
        "covariates": covariate,
    }
    family, points = named_covariance(covariance, smoothness), output.points()
    folder = output.folder(table)
    with progress_bar(method) as progress:
        result = interpolate(
            table, at=points, target=output.target, covariance=family, progress=progress, **options
        )
    options |= {"table": str(table), "covariance": covariance, "smoothness": smoothness}
    result.attrs.update(config=json.dumps(options))
    output.write(result, points, folder)
