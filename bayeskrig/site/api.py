"""Every constituent at a site, in one report."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bayeskrig.execution.team import at_work
from bayeskrig.io.tables.table import TableLike
from bayeskrig.options.checks import whole_number
from bayeskrig.options.execution import Execution
from bayeskrig.options.source import Source
from bayeskrig.run.job import Progress
from bayeskrig.signatures import short_signature
from bayeskrig.site.assessment import Assessment, Brief, assess_site

PathLike = str | os.PathLike[str]


@short_signature
def assess(
    table: TableLike,
    *,
    sites: TableLike | None = None,
    limits: Mapping[str, Any] | PathLike | None = None,
    outline: PathLike | None = None,
    plan: PathLike | None = None,
    thickness: float | None = None,
    porosity: float | None = None,
    loss: float = 0.1,
    title: str | None = None,
    seed: int = 0,
    execution: Execution | None = None,
    progress: Progress | None = None,
) -> Assessment:
    """Say which wells exceed, which are getting worse, how each plume changes, and which wells can
    go. This is `bayeskrig assess`.

    Args:
        table: A row for each result, with a time, a site, a constituent and a value; a file's
            path; or a `Source`.
        sites: A table of the sites' coordinates, and perhaps their aquifers, if the first has none.
        limits: For each constituent a number, or text such as "5 ug/l"; or a file with the columns
            constituent, limit and perhaps unit.
        outline: A file of polygons, within which the maps are drawn. By default that is the hull
            of the wells.
        plan: A site plan to draw on the maps: GeoJSON, a shapefile, a GeoPackage or a GeoTIFF.
        thickness: The aquifer's saturated thickness, in the coordinates' unit, or with longitudes
            in metres.
        porosity: Its porosity, as a fraction. With the thickness, it gives each plume's mass.
        loss: By what share the maps' typical error may grow, to save on sampling.
        title: The heading of the report.
        seed: Every random number comes from this seed.
        execution: The workers that share the constituents, such as `Execution(jobs=4)`.
        progress: Called with the number of constituents done, and their total.

    Returns:
        The tables and the maps. Its method `save` writes them, with the report.

    Raises:
        InputError: If the table or an argument is unfit. A constituent that cannot be read or
            mapped only draws a warning.

    Examples:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import bayeskrig as bk
        >>> rng = np.random.default_rng(0)  # simulated: a plume that halves every two years
        >>> wells = pd.DataFrame(100 * rng.random((12, 2)), columns=["x", "y"])
        >>> dates = pd.DataFrame({"date": pd.date_range("2018", periods=8, freq="YS")})
        >>> rows = wells.assign(site=range(12)).merge(dates, how="cross")
        >>> logs = 7 - np.hypot(rows.x - 50, rows.y - 50) / 8 - 0.35 * (rows.date.dt.year - 2018)
        >>> rows = rows.assign(constituent="benzene", value=rng.lognormal(logs, 0.1))
        >>> found = bk.assess(rows, limits={"benzene": 5})
        >>> set(found.trends["trend"])
        {'falling'}
        >>> found.save("site")
    """
    source = table if isinstance(table, Source) else Source(table)
    given: dict[str, Any] = {"sites": sites, "outline": outline}
    source = replace(source, **{name: own for name, own in given.items() if own is not None})
    brief = Brief(
        limits=limits,
        plan=plan,
        thickness=thickness,
        porosity=porosity,
        loss=loss,
        title=title,
        seed=whole_number("the seed", seed, 0),
    )
    with at_work(execution):
        return assess_site(source, brief, progress)
