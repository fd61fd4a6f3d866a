"""The places at which a fitted model is asked about, and how its answers there are laid out."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayeskrig.errors import InputError, warn
from bayeskrig.io.grids.layout import Layout, describe
from bayeskrig.io.tables.covariates import Covariates
from bayeskrig.io.tables.observations import Survey
from bayeskrig.io.tables.reader import as_table
from bayeskrig.io.tables.table import TableLike
from bayeskrig.io.tables.times import Clock, as_times, label, same_kind
from bayeskrig.kriging.data import Sites
from bayeskrig.run.places import Requests
from bayeskrig.study.memory import require_memory
from blackbox.contract import Array
from blackbox.domains.domain import Domain

At = Domain | TableLike | None


@dataclass(frozen=True)
class Places:
    """`domain` is the default. There is a `clock` only in space and time."""

    survey: Survey
    covariates: Covariates
    domain: Domain
    clock: Clock | None = None

    def __call__(
        self, at: At, times: Sequence[Any] | None = None, covariates: bool = True
    ) -> tuple[Sites, Layout]:
        """Without `covariates`, they are not looked for, and are all 0."""
        if times is not None and self.clock is None:
            raise InputError("times need a covariance in space and time")
        if isinstance(at, list | np.ndarray) and np.ndim(at) == 1 and len(self.survey.axes) > 1:
            raise InputError("points need a row each, so one point is written [[x, y]]")
        external = self.covariates if covariates else Covariates()
        if at is None or isinstance(at, Domain):
            sites, layout = self._nodes(at or self.domain, external)
        elif self.clock is None or times is not None:
            table = as_table(at, "the points", like=self.survey.table)
            if self.clock is None and self.survey.timed and table.has("time"):
                own = self.survey.times[0]
                if (Requests.read(table, self.survey, Covariates()).times != own).any():
                    warn(f"this fit is of the time {label(own)}, whatever the points' times")
            sites = self.survey.sites_of(table, external, np.zeros(len(table)))
            layout = Layout.scattered("point", sites.points)
        else:
            asked = Requests.read(at, self.survey, external)
            sites = replace(asked.sites, times=self.clock(asked.times))
            layout = Layout.scattered("point", sites.points, time=asked.times)
        if not covariates:
            sites = replace(sites, covariates=np.zeros((len(sites), len(self.covariates))))
        if self.clock is None or sites.times is not None:
            return sites, layout
        when = self.survey.all_times
        if times is not None:
            when = same_kind(as_times(np.ravel(times), "times", self.survey.table), when, "times")
        require_memory(at if isinstance(at, Domain) else None, times=len(when))
        each = sites[np.tile(np.arange(len(sites)), len(when))]
        return replace(each, times=np.repeat(self.clock(when), len(sites))), layout.over(
            "time", when
        )

    def _nodes(self, at: Domain, external: Covariates) -> tuple[Sites, Layout]:
        require_memory(at)
        if external:
            raise InputError(
                f"the drift needs {', '.join(external.names)} at every point, so "
                "predict at a table that has those columns"
            )
        if at.points.shape[1] != len(self.survey.axes):
            raise InputError(
                f"the readings have coordinates {', '.join(self.survey.axes)}, but the domain "
                f"has {at.points.shape[1]} dimension(s)"
            )
        if at is self.domain:
            return Sites.at(at.points), Layout.of(at)
        flat = self.domain.embed(self.domain.points[:1]).size
        if at.embed(at.points[:1]).size > max(flat, len(self.survey.axes)):
            raise InputError("for distances that wrap around, give this domain to the fit itself")
        return Sites.at(at.points), Layout.of(at)

    def dataset(
        self,
        rows: dict[str, Array],
        at: At,
        sites: Sites,
        layout: Layout,
        target: str,
        over: tuple[str, Sequence[str]] | None = None,
    ) -> xr.Dataset:
        """A map is left empty outside the outline.

        `over` is a dimension and its labels, along which the sites repeat. A row with two axes is
        one between pairs of those labels.
        """
        if at is None or isinstance(at, Domain):
            inside = np.tile(
                self.survey.geography.inside(sites.points), len(over[1]) if over else 1
            )
            rows = {name: np.where(inside, row, np.nan) for name, row in rows.items()}
        if over:
            layout = layout.over(over[0], np.array(over[1], object))
        variables = {
            name: layout.variable(name, row, target, *["other"] * (row.ndim - 1))
            for name, row in rows.items()
        }
        data = xr.Dataset(variables | layout.extras, layout.coords)
        if over and "other" in data.dims:
            data = data.assign_coords(other=data[over[0]].values)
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
