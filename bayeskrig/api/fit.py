"""What `krige`, `spline`, `blue`, `cokrige` and `decompose` return."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from html import escape
from math import nan
from typing import Any

import xarray as xr

from bayeskrig.errors import InputError
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.transform import Summary, Transform
from bayeskrig.kriging.unknowns import is_number
from bayeskrig.options.study import Target
from bayeskrig.run.build import summary_for
from bayeskrig.run.locator import At, Locator
from bayeskrig.signatures import short_signature
from blackbox.contract import Array

Rows = dict[str, Array]


class Fit(ABC):
    """A model that is fitted to readings, and can be asked about any place."""

    def __init__(
        self, locator: Locator, transform: Transform, variables: Sequence[str] = ()
    ) -> None:
        self._locator = locator
        self._transform = transform
        self._variables = list(variables)

    def __repr__(self) -> str:
        found = {n: v.item() for n, v in self.parameters.items() if not v.ndim}
        shown = [f"{n} {v:.3g}" for n, v in found.items() if not str(n).endswith("_sd")]
        return f"<{type(self).__name__}: {', '.join(self._variables + shown)}>"

    def _repr_html_(self) -> str:
        """For a notebook."""
        survey = self._locator.survey
        found = {str(n): v.item() for n, v in self.parameters.items() if not v.ndim}
        rows = [
            f"<tr><td>{escape(name)}</td><td>{value:.3g}</td>"
            f"<td>{found.get(f'{name}_sd', nan):.2g}</td></tr>"
            for name, value in found.items()
            if not name.endswith("_sd")
        ]
        scale = " The parameters are on the transformed scale." if self._transform.skews else ""
        about = (
            f"A fit to {len(survey.times):,} readings at {len(survey.places()[0]):,} places.{scale}"
        )
        header = "<tr><th>Parameter</th><th>Estimate</th><th>sd</th></tr>"
        return f"<p>{about}</p><table>{header}{''.join(rows).replace('>nan<', '><')}</table>"

    @property
    @abstractmethod
    def parameters(self) -> xr.Dataset:
        """What was fitted, on the transformed scale. `noise` is the sd of a measurement."""

    @short_signature
    def predict(
        self,
        at: At = None,
        *,
        times: Sequence[Any] | None = None,
        target: Target = "field",
        quantiles: Sequence[float] | None = None,
        threshold: float | None = None,
    ) -> xr.Dataset:
        """Predict the field, with its uncertainty, in the original units.

        Args:
            at: A domain, or a table or array of points. By default it is the fit's own domain.
            times: In space and time, when to take each point; by default the readings' times. A
                table of points may have a time column instead.
            target: The noise-free "field", or a new "measurement" of it.
            quantiles: Others to give, in place of 0.05 and 0.95. 0.975 is called `q975`.
            threshold: Adds `exceedance`, the chance of being above this value.

        Returns:
            Maps of the `mean`, `sd`, `q05` and `q95`, and under a transform the median `q50`.
            Several variables lie along the dimension `variable`.

        Raises:
            InputError: If the points lack a coordinate or a covariate that the fit uses.

        Examples:
            >>> import bayeskrig as bk
            >>> fit = bk.krige(([0, 1, 2, 3, 4, 5], [3.1, 3.9, 5.2, 5.8, 7.1, 8.0]))
            >>> sorted(fit.predict([2.5], quantiles=[0.975], threshold=5))
            ['exceedance', 'mean', 'q975', 'sd']
        """
        summary = self._summary(target, quantiles, threshold)
        located = self._locator.locate(at, times)
        sites = located.sites
        over = ("variable", self._variables) if self._variables else None
        maps = self._locator.dataset(self._rows(summary, sites), located, target, over)
        facts = {"threshold": threshold, "transform": self._transform.exponent}
        return maps.assign_attrs({name: own for name, own in facts.items() if own is not None})

    @abstractmethod
    def _rows(self, summary: Summary, sites: Sites) -> Rows:
        """A value for each site; with several variables, for each site of each in turn."""

    def _summary(
        self, target: str, quantiles: Sequence[float] | None, threshold: float | None
    ) -> Summary:
        summary = summary_for(self._locator.survey, self._transform, target, threshold)
        if quantiles is None:
            return summary
        if is_number(quantiles) or not all(is_number(p) and 0 < p < 1 for p in quantiles):
            raise InputError(f"quantiles must be a list of numbers between 0 and 1: {quantiles}")
        return replace(summary, quantiles=quantiles)


def named(summary: Summary, table: Array) -> Rows:
    return dict(zip(summary.names, table, strict=True))
