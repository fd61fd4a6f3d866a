"""A study's table, read once however many methods use it."""

from dataclasses import dataclass, field
from functools import cached_property

from bayeskrig.io.tables.covariates import Covariates
from bayeskrig.io.tables.observations import Survey, read_survey
from bayeskrig.io.tables.reader import as_table
from bayeskrig.io.tables.table import Table, TableLike
from bayeskrig.kriging.transform import Transform
from bayeskrig.study.memory import require_memory
from blackbox.domains.domain import Domain


@dataclass(frozen=True)
class SurveyReader:
    """Rows with a blank covariate are left out, so each set of covariates has its own survey."""

    source: TableLike
    domain: Domain | None
    noise: float | None
    transform: str | float | None
    _surveys: dict[tuple[str, ...], Survey] = field(default_factory=dict, init=False)

    @cached_property
    def table(self) -> Table:
        return as_table(self.source, "the table")

    def read(self, covariates: Covariates) -> Survey:
        key = tuple(covariates.names)
        if key not in self._surveys:
            require_memory(self.domain)
            self._surveys[key] = read_survey(
                self.table,
                domain=self.domain,
                covariates=covariates,
                noise=self.noise,
                transform=Transform.named(self.transform),
            )
        return self._surveys[key]
