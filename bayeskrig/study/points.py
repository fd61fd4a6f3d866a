"""The points at which predictions are asked for."""

from dataclasses import dataclass

import numpy as np

from bayeskrig.errors import InputError
from bayeskrig.io.tables.clocks import read_times
from bayeskrig.io.tables.covariates import Covariates
from bayeskrig.io.tables.observations import Survey
from bayeskrig.io.tables.reader import as_table
from bayeskrig.io.tables.roles.account import columns_of, counted, tell
from bayeskrig.io.tables.supports import with_layers
from bayeskrig.io.tables.table import TableLike
from bayeskrig.io.tables.times import same_kind
from bayeskrig.kriging.data import Sites
from blackbox.contract import Array
from blackbox.domains.domain import Domain


@dataclass(frozen=True)
class Points:
    """Sites, each at a time of its own."""

    times: Array
    sites: Sites

    @classmethod
    def read(
        cls, at: TableLike, survey: Survey, covariates: Covariates, domain: Domain | None = None
    ) -> "Points":
        table = with_layers(as_table(at, "the points", like=survey.table), domain)
        said = columns_of(table, [*covariates.names, *(["variable"] if survey.quantities else [])])
        tell([f"read {table.source}: {counted(len(table), 'point')}", *said[:1]])
        if not survey.timed or (len(survey.all_times) == 1 and not table.has("time")):
            times = np.full(len(table), survey.all_times[0])
        elif table.has("time"):
            what = f"the times in {table.source}"
            times = same_kind(read_times(table, required=True), survey.all_times, what)
        else:
            raise InputError(f"{table.source} needs a time column, as the observations have one")
        return cls(times, survey.sites_of(table, covariates, times))
