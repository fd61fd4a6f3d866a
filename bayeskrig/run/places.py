"""Where a map is drawn: at fixed nodes, or at the sensors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeskrig.decide.totals import node_areas
from bayeskrig.errors import warn
from bayeskrig.io.grids.layout import Layout
from bayeskrig.io.tables.covariates import Covariates
from bayeskrig.io.tables.geography import Geography
from bayeskrig.io.tables.observations import Survey
from bayeskrig.kriging.data import Sites
from blackbox.contract import Array
from blackbox.domains.cells import active_nodes
from blackbox.domains.domain import Domain


@dataclass(frozen=True)
class AtNodes:
    """The nodes of a domain, or any fixed points. `inside` masks those within the outline."""

    layout: Layout
    points: Array
    inside: Array
    covariates: Covariates
    domain: Domain | None = None
    geography: Geography = Geography()

    @classmethod
    def of(cls, domain: Domain, survey: Survey, covariates: Covariates) -> "AtNodes":
        inside = survey.geography.inside(domain.points) & active_nodes(domain)
        return cls(Layout.of(domain), domain.points, inside, covariates, domain, survey.geography)

    @cached_property
    def areas(self) -> Array | None:
        if self.domain is None:
            return None
        return np.asarray(
            node_areas(self.domain) * self.inside * self.geography.ground_shares(self.points)
        )

    def sites(self, time: Array) -> tuple[Array, Sites]:
        """Which of the layout's places can be mapped at a time, and those places."""
        sites = Sites(self.points, self.covariates.at(time, self.points))
        known = np.flatnonzero(self.inside & ~np.isnan(sites.covariates).any(axis=1))
        if not len(known):
            warn("the gridded file does not cover this time, so its map is left empty")
        return known, sites[known]

    def numbers(self, time: Array, recorded: Array) -> Array:
        """Where in the layout a saved record's places now are."""
        return recorded


@dataclass(frozen=True)
class AtSensors:
    """Where covariates are known only in the table, the map is the field at the sensors.

    Those are the ones that reported, or with `everywhere` all, if their covariates never change.
    """

    survey: Survey
    everywhere: bool = False
    areas = None

    @cached_property
    def _place(self) -> Array:
        """The number of each reading's place."""
        return self.survey.places()[1]

    @cached_property
    def layout(self) -> Layout:
        points = self.survey.places()[0]
        names = np.empty(len(points), dtype=object)
        names[self._place] = self.survey.names
        return Layout.scattered("site", points, site_name=names)

    @cached_property
    def _at_all(self) -> bool:
        covariates = self.survey.readings.sites.covariates
        first = np.unique(self._place, return_index=True)[1]
        return self.everywhere and bool((covariates == covariates[first][self._place]).all())

    def sites(self, time: Array) -> tuple[Array, Sites]:
        rows = slice(None) if self._at_all else self.survey.rows_at(time)
        numbers, first = np.unique(self._place[rows], return_index=True)
        sites = self.survey.readings.sites[rows][first]
        return numbers, Sites(sites.points, sites.covariates)

    def numbers(self, time: Array, recorded: Array) -> Array:
        """Sites that came after a record was saved have renumbered its places."""
        return self.sites(time)[0]


Places = AtNodes | AtSensors
