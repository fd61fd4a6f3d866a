"""Where a job's maps are drawn, and the extra points that it is asked about."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.io.layout import Layout
from bayeskrig.io.observations import Survey, read_sites
from bayeskrig.io.tables import TableLike, as_table
from bayeskrig.io.times import read_times, same_kind
from bayeskrig.kriging.data import Sites
from blackbox.contract import Array
from blackbox.domain import Domain


class NodeCanvas:
    """The nodes of a domain."""

    def __init__(self, domain: Domain) -> None:
        self.layout, self._sites = Layout.of(domain), Sites.at(domain.points)

    def sites(self, time: Array) -> tuple[Array, Sites]:
        """Which of the layout's places can be mapped at a time, and those places."""
        return np.arange(len(self._sites)), self._sites


class SensorCanvas:
    """With no grid, the map is the field at each sensor that reported."""

    def __init__(self, survey: Survey) -> None:
        points, self._place = survey.places()
        names = np.empty(len(points), dtype=object)
        names[self._place] = survey.names
        self.layout, self._survey = Layout.scattered("site", points, site_name=names), survey

    def sites(self, time: Array) -> tuple[Array, Sites]:
        rows = self._survey.rows_at(time)
        places, first = np.unique(self._place[rows], return_index=True)
        return places, self._survey.readings.sites[rows][first]


Canvas = NodeCanvas | SensorCanvas


@dataclass(frozen=True)
class Requests:
    """Points, each at a time of its own."""

    times: Array
    sites: Sites

    @classmethod
    def read(cls, at: TableLike, survey: Survey, covariates: Sequence[str]) -> "Requests":
        table = as_table(at, "the points")
        sites = read_sites(table, survey.axes, covariates)
        if not survey.timed or (len(survey.all_times) == 1 and not table.has("time")):
            return cls(np.full(len(table), survey.all_times[0]), sites)
        if not table.has("time"):
            raise InputError(f"{table.source} needs a time column, as the observations have one")
        times = read_times(table)
        table.refuse(np.isnan(times), "time", "is missing. Fill it in, or delete the row.")
        return cls(same_kind(times, survey.all_times, f"the times in {table.source}"), sites)
