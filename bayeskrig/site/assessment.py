"""Assessing a site, and what comes of it."""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayeskrig.errors import BayeskrigWarning, InputError, warn
from bayeskrig.io.files import Batch, write_bytes
from bayeskrig.io.gis.backdrops import Backdrop, read_backdrop
from bayeskrig.io.grids.netcdf import write_netcdf
from bayeskrig.io.output.results import write_csv
from bayeskrig.io.tables.times import label
from bayeskrig.kriging.inference.mode import one_thread
from bayeskrig.kriging.unknowns import is_number
from bayeskrig.options.source import Source
from bayeskrig.report.site import Part, Site, render_site, site_findings
from bayeskrig.report.summary import as_html
from bayeskrig.run.job import Progress
from bayeskrig.sharing import shared_out
from bayeskrig.site import network, plumes, trends
from bayeskrig.site.constituents import (
    Constituent,
    constituents_of,
    read_limits,
    site_table,
    warn_of_nests,
)
from bayeskrig.site.mapping import Mapped, map_constituent, region_of

FILES = ("report.html", "trends.csv", "plumes.csv", "network.csv")
_RESERVED = re.compile(r"con|prn|aux|nul|com\d|lpt\d")  # on Windows


@dataclass(frozen=True, eq=False)
class Assessment:
    """What `assess` found.

    Attributes:
        trends: A row for each well and constituent, as in trends.csv.
        plumes: A row for each constituent and round, as in plumes.csv.
        network: A row for each well that is still sampled, and for a new one, as in network.csv.
        results: The maps of each constituent, laid out as `interpolate` returns them. With several
            aquifers, a name has its aquifer in brackets.
        unmapped: For each of the others, why it has no map.
    """

    trends: pd.DataFrame
    plumes: pd.DataFrame
    network: pd.DataFrame
    results: Mapping[str, xr.DataTree]
    unmapped: Mapping[str, str]
    _site: Site = field(repr=False)

    def __repr__(self) -> str:
        return "\n".join(site_findings(self._site))

    def _repr_html_(self) -> str:
        return as_html(site_findings(self._site))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write report.html, the three tables, and a folder with each constituent's result.nc.

        Args:
            folder: Where they go. It is made if need be.

        Raises:
            OSError: If a file cannot be written. The others are still saved.
        """
        folder = Path(folder)
        batch = Batch()
        folder.mkdir(parents=True, exist_ok=True)
        for name, result in zip(folder_names(self.results), self.results.values(), strict=True):
            (folder / name).mkdir(exist_ok=True)
            with batch.file():
                write_netcdf(result, folder / name / "result.nc")
        for name in ("trends", "plumes", "network"):
            table = getattr(self, name)
            rows = [list(map(_cell, row)) for row in table.to_numpy(dtype=object).tolist()]
            with batch.file():
                write_csv(list(table), rows, folder / f"{name}.csv")
        with batch.file():
            write_bytes(folder / "report.html", render_site(self._site).encode())
        batch.finish()


def _cell(value: Any) -> Any:
    return label(value.to_datetime64()) if isinstance(value, pd.Timestamp) else value


def folder_names(titles: Mapping[str, Any]) -> list[str]:
    """One for each, that is safe on any system, whatever a laboratory calls its constituents."""
    names: list[str] = []
    for title in titles:
        stem = re.sub(r"[^\w+]+", "-", title.casefold()).strip("-")[:60] or "constituent"
        stem += "-" if _RESERVED.fullmatch(stem) else ""
        copies = (stem if k == 1 else f"{stem}-{k}" for k in range(1, len(titles) + 2))
        names.append(next(name for name in copies if name not in names))
    return names


@dataclass(frozen=True, kw_only=True)
class Brief:
    """The arguments of `assess`, apart from the table."""

    limits: Any
    plan: Any
    thickness: float | None
    porosity: float | None
    loss: float
    title: str | None
    seed: int

    def __post_init__(self) -> None:
        if (self.thickness is None) != (self.porosity is None):
            raise InputError("a mass needs both the thickness and the porosity")
        for name, most in (("thickness", float("inf")), ("porosity", 1), ("loss", 1)):
            value = getattr(self, name)
            if value is not None and not (is_number(value) and 0 < value <= most):
                share = ", as a fraction such as 0.25" if most == 1 else ""
                raise InputError(f"the {name} must be above 0{share}, and not {value!r}")

    @property
    def depth(self) -> float | None:
        return (
            None
            if self.thickness is None or self.porosity is None
            else self.thickness * self.porosity
        )


def assess_site(source: Source, brief: Brief, progress: Progress | None) -> Assessment:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BayeskrigWarning)
        constituents = constituents_of(site_table(source), read_limits(brief.limits))
        read = [own for own in constituents if not own.problem]
        if read:
            warn_of_nests(read)
    notes = list(dict.fromkeys(str(own.message) for own in caught))
    for note in notes:
        warn(note)
    if not read:
        raise InputError(constituents[0].problem if constituents else "the table has no results")
    backdrop: Backdrop | None = None
    if brief.plan is not None:
        points = pd.concat([own.rows[["x", "y"]] for own in read]).to_numpy()
        backdrop = read_backdrop(
            Path(brief.plan), points, read[0].geography.system, read[0].geography.wrap
        )
    unmapped = {own.title: own.problem for own in constituents if own.problem}
    maps: list[tuple[Constituent, Mapped]] = []
    wells = []
    if progress:
        progress(0, len(read))
    regions = [(own, region_of([c for c in read if c.aquifer == own.aquifer])) for own in read]
    found = shared_out(_trends_and_maps, (source.round, brief.seed), regions)
    for done, (own, (rows, mapped)) in enumerate(zip(read, found, strict=True), 1):
        if progress and done < len(read):
            progress(done, len(read))
        wells += rows
        if isinstance(mapped, str):
            unmapped[own.title] = mapped
        else:
            maps.append((own, mapped))
    for title, reason in unmapped.items():
        warn(f"{title} has no map: {reason}")
    tables = _tables(wells, maps, read, brief)
    results = {own.title: mapped.result for own, mapped in maps}
    parts = [
        Part(
            own.title,
            own.name,
            own.aquifer,
            own.kind,
            own.unit,
            own.limit,
            own.rows,
            results.get(own.title),
        )
        for own in read
    ]
    site = Site(
        brief.title or "Site assessment", parts, *tables, unmapped, notes, brief.loss, backdrop
    )
    if progress:
        progress(len(read), len(read))
    return Assessment(*tables, results, unmapped, site)


def _trends_and_maps(
    settings: tuple[float | None, int], part: tuple[Constituent, Any]
) -> tuple[list[dict[str, Any]], Mapped | str]:
    """Of one constituent in its region, given the length of a round and the seed."""
    with one_thread():
        return trends.trends_of(part[0]), map_constituent(*part, *settings)


def _tables(
    wells: list[dict[str, Any]],
    maps: list[tuple[Constituent, Mapped]],
    read: list[Constituent],
    brief: Brief,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    by_well = pd.DataFrame(wells, columns=list(trends.COLUMNS))
    by_round = [row for own, mapped in maps for row in plumes.plumes_of(own, mapped, brief.depth)]
    solutes = by_well[
        ~by_well["constituent"].isin([own.name for own in read if own.kind == "head"])
    ]
    worrying = solutes[["status", "trend", "recent_trend"]].isin(["exceeds", "rising"]).any(axis=1)
    advice = []
    for aquifer in dict.fromkeys(own.aquifer for own, _ in maps):
        needed = set(solutes.loc[worrying & (solutes["aquifer"] == aquifer), "site"])
        with one_thread():
            own = [pair for pair in maps if pair[0].aquifer == aquifer]
            advice += network.network_of(own, needed, brief.loss)
    return (
        by_well,
        pd.DataFrame(by_round, columns=list(plumes.COLUMNS)),
        pd.DataFrame(advice, columns=list(network.COLUMNS)),
    )
