"""The places at which a fitted model is asked about, and how its answers there are laid out."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayeskrig.api.canvas import Requests
from bayeskrig.api.region import require_memory
from bayeskrig.errors import InputError
from bayeskrig.io.covariates import Covariates
from bayeskrig.io.layout import Layout, describe
from bayeskrig.io.observations import Survey
from bayeskrig.io.reader import as_table
from bayeskrig.io.tables import TableLike
from bayeskrig.io.times import Clock, as_times, same_kind
from bayeskrig.kriging.data import Sites
from blackbox.contract import Array
from blackbox.domain import Domain

Where = Domain | TableLike | None


@dataclass(frozen=True)
class Places:
    """`domain` is the default. There is a `clock` only in space and time."""

    survey: Survey
    covariates: Covariates
    domain: Domain
    clock: Clock | None = None

    def __call__(
        self, where: Where, times: Sequence[Any] | None = None, covariates: bool = True
    ) -> tuple[Sites, Layout]:
        """Without `covariates`, they are not looked for, and are all 0."""
        if times is not None and self.clock is None:
            raise InputError("times need a covariance in space and time")
        external = self.covariates if covariates else Covariates()
        if where is None or isinstance(where, Domain):
            sites, layout = self._nodes(where or self.domain, external)
        elif self.clock is None or times is not None:
            table = as_table(where, "the points", like=self.survey.table)
            sites = self.survey.sites_of(table, external, np.zeros(len(table)))
            layout = Layout.scattered("point", sites.points)
        else:
            asked = Requests.read(where, self.survey, external)
            sites = replace(asked.sites, times=self.clock(asked.times))
            layout = Layout.scattered("point", sites.points, time=asked.times)
        if not covariates:
            sites = replace(sites, covariates=np.zeros((len(sites), len(self.covariates))))
        if self.clock is None or sites.times is not None:
            return sites, layout
        when = self.survey.all_times
        if times is not None:
            when = same_kind(as_times(np.ravel(times), "times", self.survey.table), when, "times")
        require_memory(where if isinstance(where, Domain) else None, times=len(when))
        each = sites[np.tile(np.arange(len(sites)), len(when))]
        return replace(each, times=np.repeat(self.clock(when), len(sites))), layout.over(
            "time", when
        )

    def _nodes(self, where: Domain, external: Covariates) -> tuple[Sites, Layout]:
        require_memory(where)
        if external:
            raise InputError(
                f"the drift needs {', '.join(external.names)} at every point, so "
                "predict at a table that has those columns"
            )
        if where.points.shape[1] != len(self.survey.axes):
            raise InputError(
                f"the readings have coordinates {', '.join(self.survey.axes)}, but the domain "
                f"has {where.points.shape[1]} dimension(s)"
            )
        if where is self.domain:
            return Sites.at(where.points), Layout.of(where)
        flat = self.domain.embed(self.domain.points[:1]).size
        if where.embed(where.points[:1]).size > max(flat, len(self.survey.axes)):
            raise InputError("for distances that wrap around, give this domain to krige as domain=")
        return Sites.at(where.points), Layout.of(where)

    def dataset(
        self, rows: dict[str, Array], where: Where, sites: Sites, layout: Layout, target: str
    ) -> xr.Dataset:
        """A map is left empty outside the outline."""
        if where is None or isinstance(where, Domain):
            inside = self.survey.geography.inside(sites.points)
            rows = {name: np.where(inside, row, np.nan) for name, row in rows.items()}
        variables = {name: layout.variable(name, row, target) for name, row in rows.items()}
        data = xr.Dataset(variables | layout.extras, layout.coords)
        return describe(data, self.survey.unit, self.survey.geography)


def block_rule(block: ArrayLike, dimensions: int) -> tuple[Array, Array]:
    """Offsets (k, dimensions) and weights (k,), from a block's sides or from its own points."""
    sides = np.asarray(block, float)
    if sides.ndim == 2 and sides.shape[1] == dimensions and sides.size and np.isfinite(sides).all():
        return sides, np.full(len(sides), 1 / len(sides))
    if sides.shape not in ((), (dimensions,)) or not ((sides > 0) & (sides < np.inf)).all():
        raise InputError(
            f"a block is {dimensions} positive side(s), or the offsets of its points in an array "
            f"of shape (points, {dimensions})"
        )
    rule = np.column_stack(np.polynomial.legendre.leggauss(4)) / 2
    product = np.array(list(itertools.product(rule, repeat=dimensions)))
    return product[..., 0] * sides, product[..., 1].prod(axis=1)


def shifted(sites: Sites, offsets: Array) -> Sites:
    """(m, k): each site with each offset. All else about a site holds across its block."""
    batch = sites[np.repeat(np.arange(len(sites))[:, None], len(offsets), axis=1)]
    return replace(batch, points=batch.points + offsets)
