"""A fitted kriging model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayeskrig.api.fit import Fit, Rows, named
from bayeskrig.errors import InputError
from bayeskrig.io.grids.layout import Layout
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.diagnostics.held_out import leave_out
from bayeskrig.kriging.diagnostics.variogram import variogram
from bayeskrig.kriging.prediction.draws import log_evidence
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.kriging.transform import Summary, Transform
from bayeskrig.kriging.unknowns import is_number
from bayeskrig.options.checks import choice, whole_number
from bayeskrig.options.study import Target
from bayeskrig.run.findings import parameters_of, samples_of, variogram_data
from bayeskrig.run.locator import At, Located, Locator, block_rule, shifted
from bayeskrig.signatures import short_signature
from blackbox.contract import Array

_BLOCK_DRAWS, _BLOCKS_DRAWN = 1000, 60


class Kriged(Fit):
    """The `Fit` that `krige` returns."""

    def __init__(self, posterior: Posterior, locator: Locator, transform: Transform) -> None:
        super().__init__(locator, transform)
        self._posterior = posterior

    def _rows(self, summary: Summary, sites: Sites) -> Rows:
        return named(summary, summary(self._posterior.predict, sites))

    @short_signature
    def average(
        self,
        at: At = None,
        *,
        block: ArrayLike,
        times: Sequence[Any] | None = None,
        quantiles: Sequence[float] | None = None,
        threshold: float | None = None,
    ) -> xr.Dataset:
        """Predict the field's average over a block about each point.

        Args:
            at: A domain, or a table or array of the blocks' centres.
            block: The sides of a rectangle, or the offsets (k, dimensions) of the block's points.
            times: In space and time, when to take each block; by default the readings' times.
            quantiles: Others to give, in place of 0.05 and 0.95.
            threshold: Adds `exceedance`, the chance that the average is above this value.

        Returns:
            The `mean`, `sd`, `q05` and `q95` of each average.

        Raises:
            InputError: If the points or the block do not have the readings' dimensions.

        Examples:
            >>> import bayeskrig as bk
            >>> fit = bk.krige(([0, 1, 2, 3, 4, 5], [3.1, 4.9, 4.2, 6.8, 6.1, 8.0]))
            >>> fit.average([2.5], block=3)["sd"].item() < fit.predict([2.5])["sd"].item()
            True
        """
        summary = self._summary("field", quantiles, threshold)
        located = self._locator.locate(at, times)
        sites = located.sites
        table = self._averages(summary, sites, *block_rule(block, sites.points.shape[1]))
        return self._locator.dataset(named(summary, table), located, "block average")

    def _averages(self, summary: Summary, sites: Sites, offsets: Array, weights: Array) -> Array:
        """The average of a transformed field has no closed form, so it is drawn."""
        posterior, transform = self._posterior, self._transform
        if not transform.skews:
            return summary(lambda own: posterior.predict(shifted(own, offsets), weights), sites)
        tables = []
        for start in range(0, len(sites), _BLOCKS_DRAWN):
            batch = shifted(sites[start : start + _BLOCKS_DRAWN], offsets)
            points = batch[
                np.unravel_index(np.arange(len(batch) * len(offsets)), batch.points.shape[:2])
            ]
            maps = posterior.draw(points, np.random.default_rng(start).spawn(_BLOCK_DRAWS))[0]
            averages = transform.inverse(maps).reshape(len(maps), -1, len(offsets)) @ weights
            tables.append(summary.of_draws(averages))
        return np.hstack(tables)

    @short_signature
    def draw(
        self,
        at: At = None,
        *,
        times: Sequence[Any] | None = None,
        draws: int = 1,
        target: Target = "field",
        seed: int = 0,
    ) -> xr.DataArray:
        """Draw whole maps from the posterior, each with the right correlation between its points.

        Args:
            at: A domain, or a table or array of points. By default it is the fit's own domain.
            times: In space and time, when to take each point; by default the readings' times.
            draws: How many maps to draw.
            target: The noise-free "field", or new "measurement"s of it.
            seed: Every random number comes from this seed.

        Returns:
            The maps, along the dimension `draw`.

        Raises:
            InputError: If the points lack a coordinate or a covariate that the fit uses.

        Examples:
            >>> import bayeskrig as bk
            >>> fit = bk.krige(([0, 1, 2, 3, 4, 5], [3.1, 4.9, 4.2, 6.8, 6.1, 8.0]))
            >>> fit.draw(bk.Grid((0, 5, 11)), draws=200).shape
            (200, 11)
        """
        located = self._locator.locate(at, times)
        sites = located.sites
        root = np.random.default_rng(whole_number("the seed", seed, 0))
        rngs, transform = root.spawn(whole_number("draws", draws, 1)), self._transform
        noisy, known = (
            choice("target", target, get_args(Target)) != "field",
            self._locator.survey.typical_noise,
        )
        maps = self._posterior.draw(sites, rngs, noisy=noisy and known is None)[0]
        if noisy and known is not None:
            sd = transform.noise(transform.inverse(maps), known)
            maps = maps + sd * np.array([rng.standard_normal(len(sites)) for rng in rngs])
        transform = transform.of_measurements if noisy else transform
        dims, values, _ = located.layout.variable("draws", transform.inverse(maps), target, "draw")
        return xr.DataArray(values, located.layout.coords, dims, name=target)

    @short_signature
    def slope(
        self, covariate: str, at: At = None, *, times: Sequence[Any] | None = None
    ) -> xr.Dataset:
        """Give the coefficient of a covariate, on the transformed scale.

        Args:
            covariate: Its name. If it is among the fit's `varying`, the coefficient is a map.
            at: A domain, or a table or array of points. By default it is the fit's own domain.
            times: In space and time, when to take each point; by default the readings' times.

        Returns:
            The coefficient's `mean`, `sd`, `q05` and `q95` at each point.

        Raises:
            InputError: If the fit has no such covariate, or its transform is "boxcox".

        Examples:
            >>> import numpy as np
            >>> import pandas as pd
            >>> import bayeskrig as bk
            >>> rng = np.random.default_rng(0)  # simulated: it is 6.5° colder for each km of height
            >>> table = pd.DataFrame(rng.random((50, 3)), columns=["x", "y", "height"])
            >>> table["value"] = table.x - 6.5 * table.height + rng.normal(0, 0.03, 50)
            >>> fit = bk.krige(table, covariates=["height"])
            >>> round(fit.slope("height", [[0.5, 0.5]])["mean"].item(), 1)
            -6.5
        """
        names = list(self._locator.covariates.names)
        column = names.index(choice("covariate", covariate, names))
        if self._transform.inferred:
            raise InputError("a slope has no one scale while the transform is inferred. Name it.")
        located = self._locator.locate(at, times, covariates=False)
        sites = located.sites
        known = self._locator.survey.readings.sites.covariates
        step = known[:, column].std() * (np.arange(len(names)) == column)

        def difference(own: Sites) -> Any:
            pair = shifted(own, np.zeros((2, 1)))
            pair = replace(pair, covariates=pair.covariates + known.mean(axis=0) + [0 * step, step])
            return self._posterior.predict(pair, np.array([-1, 1]) / step[column])

        rows = named(Summary(), Summary()(difference, sites))
        data = self._locator.dataset(rows, located, f"slope on {covariate}")
        for name in rows:
            data[name].attrs.pop("units", None)
        return data

    def leave_out(self, *, by: Literal["reading", "site"] = "reading") -> xr.Dataset:
        """Predict each reading from the others, to see whether the intervals are honest.

        The drift is estimated afresh each time, but the covariance's parameters are those of all
        the readings.

        Args:
            by: Leave out one "reading" at a time, or all those of a "site".

        Returns:
            The `mean`, `sd`, `q05` and `q95` of each reading, in the table's order. `value` is the
            reading, and `z` its error in sds on the transformed scale. So in a volume, the third
            coordinate is called `reading_z`.

        Raises:
            InputError: If `by` is neither of those.

        Examples:
            >>> import numpy as np
            >>> import bayeskrig as bk
            >>> rng = np.random.default_rng(0)
            >>> sites = rng.random((80, 2))
            >>> values = np.sin(5 * sites[:, 0]) + rng.normal(0, 0.1, 80)  # simulated
            >>> round(float(bk.krige((sites, values)).leave_out()["z"].std()))
            1
        """
        survey = self._locator.survey
        whole = choice("by", by, ("reading", "site")) == "site"
        predictive = leave_out(
            self._posterior, survey.site_index() if whole else np.arange(len(survey.times))
        )
        summary, readings = Summary(self._transform.of_measurements), survey.readings
        rows = named(summary, summary.of(predictive))
        z = (self._transform.forward(readings.values) - predictive.mean) / predictive.variance**0.5
        rows |= {"value": readings.values, "z": np.where(readings.below, np.nan, z)}
        labels = {"site": survey.names, "row": survey.rows}
        labels |= {"time": survey.times} if survey.timed else {}
        layout = Layout.scattered("reading", readings.sites.points, **labels)
        coords = {"reading_z" if name == "z" else name: own for name, own in layout.coords.items()}
        located = Located(readings.sites, replace(layout, coords=coords))
        data = self._locator.dataset(rows, located, "measurement")
        return data.isel(reading=np.argsort(survey.order))

    @short_signature
    def variogram(
        self, *, breaks: ArrayLike | None = None, direction: float | None = None, lag: float = 0.0
    ) -> xr.Dataset:
        """Compare the empirical variogram of the residuals with the model's.

        Args:
            breaks: The distances between which the bins lie.
            direction: Keep only the pairs within 22.5° of this, in radians clockwise from y.
            lag: In space and time, take the pairs that are so far apart in time.

        Returns:
            For each bin, on the transformed scale, Matheron's estimate `classical`, Cressie and
            Hawkins' `robust`, and the posterior's band `q05`, `q50` and `q95`.

        Raises:
            InputError: If the breaks do not increase, or a fit of one time is given a lag.

        Examples:
            >>> import bayeskrig as bk
            >>> fit = bk.krige(([0, 1, 2, 3, 4, 5], [0, 1, 2, 3, 4, 6]))
            >>> fit.variogram(breaks=[0.5, 1.5, 2.5])["classical"].values.round(3).tolist()
            [0.8, 2.625]
        """
        edges = None if breaks is None else np.asarray(breaks, float)
        if edges is not None and not (edges.ndim == 1 < len(edges) and (np.diff(edges) > 0).all()):
            raise InputError("the breaks must be two or more increasing distances")
        if not (is_number(lag) and lag >= 0) or (lag and self._locator.clock is None):
            raise InputError("a lag is a number (of days, with dates), for a space-time covariance")
        rng = np.random.default_rng(0)
        return variogram_data(variogram(self._posterior, rng, edges, direction, lag))

    @cached_property
    def posterior(self) -> xr.Dataset:
        """Draws of the parameters on (chain, draw), which ArviZ takes as they are."""
        return samples_of(self._posterior)

    @cached_property
    def parameters(self) -> xr.Dataset:
        """Each parameter and its sd, on the transformed scale, and the weight of each covariance.

        They are posterior means, or else the values plugged in. MCMC adds `ess` and `r_hat`.
        """
        return parameters_of(self._posterior, self.posterior)

    @property
    def log_likelihood(self) -> float | None:
        """The log likelihood of an ML or REML fit, on the transformed scale, or else None."""
        return self._posterior.log_likelihood

    @cached_property
    def log_evidence(self) -> float | None:
        """Compares covariances on the same readings, transform and drift. ML and REML have none."""
        return log_evidence(self._posterior)
