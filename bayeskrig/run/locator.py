"""The places at which a fitted model is asked about, and how its answers there are laid out."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayeskrig.errors import InputError, warn
from bayeskrig.io.grids.layout import Layout, add_cf_attributes
from bayeskrig.io.tables.covariates import Covariates
from bayeskrig.io.tables.observations import Survey
from bayeskrig.io.tables.reader import as_table
from bayeskrig.io.tables.table import TableLike
from bayeskrig.io.tables.times import Clock, as_times, label, same_kind
from bayeskrig.kriging.data import Sites
from bayeskrig.run.places import AtNodes
from bayeskrig.study.memory import require_memory
from bayeskrig.study.points import Points
from blackbox.contract import Array
from blackbox.domains.domain import Domain

At = Domain | TableLike | None


@dataclass(frozen=True)
class Located:
    """Sites, and how answers at them are laid out. A map is empty where it is not `inside`."""

    sites: Sites
    layout: Layout
    inside: Array | None = None


@dataclass(frozen=True)
class Locator:
    """Finds the places that a fit is asked about. It has a `clock` only in space and time."""

    survey: Survey
    covariates: Covariates
    domain: Domain
    clock: Clock | None = None

    def locate(
        self, at: At, times: Sequence[Any] | None = None, covariates: bool = True
    ) -> Located:
        """Without `covariates`, they are not looked for, and are all 0."""
        if times is not None and self.clock is None:
            raise InputError("times need a covariance in space and time")
        needed = self.covariates if covariates else Covariates()
        if at is None or isinstance(at, Domain):
            located = self._nodes(at or self.domain, needed)
        else:
            located = self._points(at, needed, own_times=times is None)
        if not covariates:
            zeros = np.zeros((len(located.sites), len(self.covariates)))
            located = replace(located, sites=replace(located.sites, covariates=zeros))
        if self.clock is None or located.sites.times is not None:
            return located
        when = self.survey.all_times
        if times is not None:
            when = same_kind(as_times(np.ravel(times), "times", self.survey.table), when, "times")
        require_memory(at if isinstance(at, Domain) else None, times=len(when))
        count = len(located.sites)
        rows = np.tile(np.arange(count), len(when))
        return Located(
            sites=replace(located.sites[rows], times=np.repeat(self.clock(when), count)),
            layout=located.layout.over("time", when),
            inside=None if located.inside is None else located.inside[rows],
        )

    def _nodes(self, domain: Domain, needed: Covariates) -> Located:
        require_memory(domain)
        if not needed.gridded or needed.timed:
            raise InputError(
                f"the drift needs {', '.join(needed.names)} at every point, so "
                "predict at a table that has those columns"
            )
        if domain.points.shape[1] != len(self.survey.axes):
            raise InputError(
                f"the readings have coordinates {', '.join(self.survey.axes)}, but the domain "
                f"has {domain.points.shape[1]} dimension(s)"
            )
        if domain is not self.domain:
            embedded = self.domain.embed(self.domain.points[:1]).size
            if domain.embed(domain.points[:1]).size > max(embedded, len(self.survey.axes)):
                raise InputError(
                    "for distances that wrap around, give this domain to the fit itself"
                )
        nodes = AtNodes.of(domain, self.survey, needed)
        values = needed.at(np.zeros(()), nodes.points)
        known = nodes.inside & ~np.isnan(values).any(axis=1)
        return Located(Sites(nodes.points, np.nan_to_num(values)), nodes.layout, known)

    def _points(self, at: TableLike, needed: Covariates, own_times: bool) -> Located:
        if isinstance(at, list | np.ndarray) and np.ndim(at) == 1 and len(self.survey.axes) > 1:
            raise InputError("points need a row each, so one point is written [[x, y]]")
        if self.clock is not None and own_times:
            points = Points.read(at, self.survey, needed)
            sites = replace(points.sites, times=self.clock(points.times))
            return Located(sites, Layout.scattered("point", sites.points, time=points.times))
        table = as_table(at, "the points", like=self.survey.table)
        if self.clock is None and self.survey.timed and table.has("time"):
            own = self.survey.times[0]
            if (Points.read(table, self.survey, Covariates()).times != own).any():
                warn(f"this fit is of the time {label(own)}, whatever the points' times")
        sites = self.survey.sites_of(table, needed, np.zeros(len(table)))
        return Located(sites, Layout.scattered("point", sites.points))

    def dataset(
        self,
        rows: dict[str, Array],
        located: Located,
        target: str,
        over: tuple[str, Sequence[str]] | None = None,
    ) -> xr.Dataset:
        """`over` is a dimension and its labels, along which the sites repeat.

        A row with two axes is one between pairs of those labels.
        """
        if located.inside is not None:
            inside = np.tile(located.inside, len(over[1]) if over else 1)
            rows = {name: np.where(inside, row, np.nan) for name, row in rows.items()}
        layout = located.layout
        if over:
            layout = layout.over(over[0], np.array(over[1], object))
        variables = {
            name: layout.variable(name, row, target, *["other"] * (row.ndim - 1))
            for name, row in rows.items()
        }
        data = xr.Dataset(variables | layout.extras, layout.coords)
        if over and "other" in data.dims:
            data = data.assign_coords(other=data[over[0]].values)
        return add_cf_attributes(data, self.survey.unit, self.survey.geography)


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
