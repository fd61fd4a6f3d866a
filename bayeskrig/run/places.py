"""Where a job's maps are drawn, and the extra points that it is asked about."""

from dataclasses import dataclass

import numpy as np

from bayeskrig.decide.totals import node_areas
from bayeskrig.errors import InputError, warn
from bayeskrig.io.grids.layout import Layout
from bayeskrig.io.tables.covariates import Covariates
from bayeskrig.io.tables.dates import read_times
from bayeskrig.io.tables.observations import Survey
from bayeskrig.io.tables.reader import as_table
from bayeskrig.io.tables.table import TableLike
from bayeskrig.io.tables.times import same_kind
from bayeskrig.kriging.data import Sites
from blackbox.contract import Array
from blackbox.domains.domain import Domain


@dataclass(frozen=True)
class NodeCanvas:
    """Fixed points, such as the nodes of a domain."""

    layout: Layout
    points: Array
    inside: Array
    covariates: Covariates
    areas: Array | None = None

    @classmethod
    def of(cls, domain: Domain, survey: Survey, covariates: Covariates) -> "NodeCanvas":
        inside = survey.geography.inside(domain.points)
        if not inside.any():
            raise InputError("no node lies inside the outline. Use a finer grid, or move it.")
        return cls(
            Layout.of(domain), domain.points, inside, covariates, node_areas(domain) * inside
        )

    def sites(self, time: Array) -> tuple[Array, Sites]:
        """Which of the layout's places can be mapped at a time, and those places."""
        sites = Sites(self.points, self.covariates.at(time, self.points))
        known = np.flatnonzero(self.inside & ~np.isnan(sites.covariates).any(axis=1))
        if not len(known):
            warn("the gridded file does not cover this time, so its map is left empty")
        return known, sites[known]

    def places(self, time: Array, recorded: Array) -> Array:
        return recorded


class SensorCanvas:
    """With no grid, the map is the field at each sensor that reported.

    With `everywhere` it is that at them all, if their covariates never change.
    """

    areas = None

    def __init__(self, survey: Survey, everywhere: bool = False) -> None:
        points, self._place = survey.places()
        covariates = survey.readings.sites.covariates
        first = np.unique(self._place, return_index=True)[1]
        self._steady = everywhere and bool((covariates == covariates[first][self._place]).all())
        names = np.empty(len(points), dtype=object)
        names[self._place] = survey.names
        self.layout, self._survey = Layout.scattered("site", points, site_name=names), survey

    def sites(self, time: Array) -> tuple[Array, Sites]:
        rows: Array | slice = self._survey.rows_at(time)
        if self._steady:
            rows = slice(None)
        places, first = np.unique(self._place[rows], return_index=True)
        return places, self._survey.readings.sites[rows][first]

    def places(self, time: Array, recorded: Array) -> Array:
        """Sites that came after a record was saved have renumbered its places."""
        return self.sites(time)[0]


Canvas = NodeCanvas | SensorCanvas


@dataclass(frozen=True)
class Requests:
    """Points, each at a time of its own."""

    times: Array
    sites: Sites

    @classmethod
    def read(cls, at: TableLike, survey: Survey, covariates: Covariates) -> "Requests":
        table = as_table(at, "the points", like=survey.table)
        if not survey.timed or (len(survey.all_times) == 1 and not table.has("time")):
            times = np.full(len(table), survey.all_times[0])
        elif table.has("time"):
            what = f"the times in {table.source}"
            times = same_kind(read_times(table, required=True), survey.all_times, what)
        else:
            raise InputError(f"{table.source} needs a time column, as the observations have one")
        return cls(times, survey.sites_of(table, covariates, times))
