"""A study's table, read once however many methods use it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayeskrig.errors import warn
from bayeskrig.io.tables.covariates import Covariates
from bayeskrig.io.tables.observations import Survey, axes_of, read_survey
from bayeskrig.io.tables.reader import as_table
from bayeskrig.io.tables.roles.account import account_of, tell
from bayeskrig.io.tables.roles.agencies import as_its_agency_means
from bayeskrig.io.tables.roles.headings import warn_of_headings
from bayeskrig.io.tables.roles.leftovers import review, warn_of_results_below_their_limit
from bayeskrig.io.tables.roles.timing import with_its_time
from bayeskrig.io.tables.supports import Supports, warn_of_unnamed_supports, with_layers
from bayeskrig.io.tables.table import Table, TableLike
from bayeskrig.io.tables.variables import (
    Quantity,
    part_of,
    variable_numbers,
    with_places,
    with_times,
)
from bayeskrig.kriging.data import Readings
from bayeskrig.kriging.solvers.choice import MOST_POOLED
from bayeskrig.study.memory import require_memory
from blackbox.contract import Array
from blackbox.domains.domain import Domain

_SHORTEST_TRACK = 20  # readings. Fewer cannot tell a change in time from one in space


@dataclass(frozen=True)
class SurveyReader:
    """Rows with a blank covariate are left out, so each set of covariates has its own survey.

    Attributes:
        timed: Whether the job needs a time for each reading.
        laid_grid: One that was laid over these readings before, whose longitudes they must keep.
        quiet: Whether the table is only glanced at, so that nothing is said of it.
        hidden: The positions in the table of any rows that validation holds out.
    """

    source: TableLike
    domain: Domain | None
    noise: float | None
    timed: bool = False
    laid_grid: Domain | None = None
    quiet: bool = False
    hidden: Array | None = None
    _surveys: dict[Any, Survey] = field(default_factory=dict, init=False)
    _accounts: list[list[str]] = field(default_factory=list, init=False)

    @cached_property
    def table(self) -> Table:
        table = as_table(self.source, "the table")
        if self.quiet:
            return table
        require_memory(self.domain)
        on_a_line = self.domain is not None and self.domain.points.shape[1] == 1
        if on_a_line and "x" in table.options.columns:
            table = replace(table, roles={r: n for r, n in table.roles.items() if r != "longitude"})
        return with_its_time(as_its_agency_means(table), self.timed)

    def quietly(self, hidden: Array | None = None) -> "SurveyReader":
        """Another for the same table, which is not read again."""
        hidden = self.hidden if hidden is None else hidden
        return replace(self, source=self.table, quiet=True, hidden=hidden)

    def read(self, covariates: Covariates, quantities: tuple[Quantity, ...]) -> Survey:
        key = (tuple(covariates.names), covariates.filled, quantities)
        if key not in self._surveys:
            self._surveys[key] = self._read(covariates, quantities)
        return self._surveys[key]

    def account_for(self, survey: Survey, used: Sequence[str]) -> None:
        """Once, say what was read and look at what was not. The `used` columns have other jobs."""
        if self.quiet or self._accounts:
            return
        used = [*used, *(["variable"] if survey.quantities else [])]
        used += ["layer"] if len(survey.axes) == 3 and survey.table.name("z") == "(z)" else []
        account = account_of(survey, used)
        tell(account)
        review(survey, used, free_of_axes=self.domain is None)
        warn_of_results_below_their_limit(survey)
        warn_of_headings(survey)
        self._accounts.append(account)

    @property
    def _middle(self) -> float | None:
        domain = self.domain or self.laid_grid
        if domain is None:
            return None
        return float(domain.points[:, 0].min() + domain.points[:, 0].max()) / 2

    def _read(self, covariates: Covariates, quantities: tuple[Quantity, ...]) -> Survey:
        layered = with_layers(self.table, self.domain)
        axes = None if self.domain is None else self.domain.points.shape[1]
        supports = Supports.read(layered, axes)
        table = supports.table
        if not covariates.names:
            warn_of_unnamed_supports(table)
        if quantities[0].name or len(quantities) > 1:
            survey = self._by_variable(table, covariates, quantities)
        else:
            transform = quantities[0].transform
            survey = read_survey(
                table,
                domain=self.domain,
                covariates=covariates,
                noise=self.noise,
                transform=transform,
                middle=self._middle,
                hidden=self.hidden,
            )
        sites = supports.given_to(
            survey.readings.sites, survey.order, survey.times, survey.geography
        )
        starts = None if supports.starts is None else supports.starts_of(survey.order, survey.times)
        if sites.footprints is not None and any(
            own.transform.exponent is not None for own in quantities
        ):
            warn("a mean over a screen or a footprint is taken on the transformed scale")
        return replace(survey, readings=replace(survey.readings, sites=sites), starts=starts)

    def _by_variable(
        self, table: Table, covariates: Covariates, quantities: tuple[Quantity, ...]
    ) -> Survey:
        """Each has its own unit and transform. The noise is that of the first that is read."""
        numbers = variable_numbers(table, quantities)
        nodes = None if self.domain is None else self.domain.points
        table = with_places(table, numbers, quantities, axes_of(table, self.domain), nodes)
        timed = with_times(table, numbers, quantities)
        surveys: dict[int, Survey] = {}
        for number in np.unique(numbers).tolist() or [0]:
            rows = np.flatnonzero(numbers == number)
            noise = None if surveys else self.noise
            own = read_survey(
                part_of(timed, rows, not number, noise),
                domain=self.domain,
                covariates=covariates,
                noise=noise,
                transform=quantities[number].transform,
                middle=next((own.geography.meridian for own in surveys.values()), self._middle),
            )
            surveys[number] = replace(own, order=rows[own.order])
        units = [surveys[k].unit if k in surveys else "" for k in range(len(quantities))]
        return replace(
            _joined(surveys), table=table, unit=units[0], units=tuple(units), quantities=quantities
        )


def _joined(surveys: dict[int, Survey]) -> Survey:
    """In the order of time, and within a time of variable. A noise that is not known is NaN."""
    parts: Sequence[Survey] = list(surveys.values())
    readings = [own.readings for own in parts]
    sites = readings[0].sites
    for own in readings[1:]:
        sites = sites.then(own.sites)
    variables = np.repeat(list(surveys), [len(own) for own in readings])
    noise = np.concatenate(
        [np.full(len(r), np.nan) if r.noise is None else r.noise for r in readings]
    )
    sensors = None
    if readings[0].sensors is not None:
        sensors = np.concatenate([own.sensors for own in readings]) * (max(surveys) + 1) + variables
    whole = replace(
        parts[0],
        all_times=np.unique(np.concatenate([own.all_times for own in parts])),
        readings=Readings(
            replace(sites, variables=variables),
            np.concatenate([own.values for own in readings]),
            None if np.isnan(noise).all() else noise,
            np.concatenate([own.below for own in readings]),
            sensors,
            readings[0].correlation,
        ),
        times=np.concatenate([own.times for own in parts]),
        names=np.concatenate([own.names for own in parts]),
        order=np.concatenate([own.order for own in parts]),
        outliers=np.concatenate([own.outliers for own in parts]),
    )
    return whole[np.argsort(whole.times, kind="stable")]


def is_a_track(survey: Survey) -> bool:
    """Whether a sensor moved, so that most times have one reading, and most places too."""
    count = len(survey.times)
    if not _SHORTEST_TRACK <= count <= MOST_POOLED or len(np.unique(survey.times)) < 0.9 * count:
        return False
    return len(survey.places()[0]) > count / 2
