from pathlib import Path
from typing import Any

from bayeskrig.cli.domain import Where
from bayeskrig.cli.kriging import Kriging
from bayeskrig.cli.output import Output
from bayeskrig.cli.reading import Reading, by_flags
from bayeskrig.cli.terminal import progress_bar


def map_table(
    table: Path,
    /,
    *,
    method: str | None = None,
    ahead: int = 0,
    where: Where | None = None,
    kriging: Kriging | None = None,
    reading: Reading | None = None,
    output: Output | None = None,
) -> None:
    """Interpolate a table, with no model and no config.

    Parameters
    ----------
    table
        Columns x, y and value, and perhaps time, z and site.
    method
        kriging (each time alone), spde (on sparse matrices), spacetime (all times together),
        sitewise (a forecast for each site, then kriging) or spline (the default on a curved mesh).
        Otherwise kriging, unless forecasts or other flags need spacetime.
    ahead
        Also forecast so many times past the last, at the usual interval.
    """
    import json

    from bayeskrig.api.interpolate import interpolate

    output, reading, kriging = output or Output(), reading or Reading(), kriging or Kriging()
    options: dict[str, Any] = {"ahead": ahead, "times": output.time, "seed": output.seed or 0}
    options |= {"target": output.target, "threshold": output.threshold}
    model, points = kriging.options(), output.points()
    where = where or Where()
    domain, folder = where.domain(), output.folder(table)
    with output.claim(folder) as checkpoint, by_flags():
        with progress_bar(method or "map") as progress:
            result = interpolate(
                reading.source(table),
                domain,
                method=method,
                at=points,
                progress=progress,
                **(options | model),
            )
        given = {"table": str(table), "method": result.attrs["method"]} | vars(where)
        config = given | options | vars(kriging) | vars(reading)
        result.attrs["config"] = json.dumps(config, default=str)
        checkpoint.clear()
        output.write(result, points, folder)
