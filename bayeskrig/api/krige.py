"""One map from one set of readings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import xarray as xr

from bayeskrig.api.options import (
    TARGETS,
    choice,
    kriging_model,
    named_covariates,
    summary_for,
    whole_number,
)
from bayeskrig.api.region import domain_for, on_domain, require_few_readings, require_memory
from bayeskrig.errors import InputError
from bayeskrig.io.covariates import Covariates
from bayeskrig.io.layout import Layout, describe
from bayeskrig.io.observations import Survey, read_survey
from bayeskrig.io.reader import as_table
from bayeskrig.io.tables import TableLike
from bayeskrig.kriging.covariance import Covariance
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.inference import condition
from bayeskrig.kriging.likelihood import maximise
from bayeskrig.kriging.posterior import Posterior
from bayeskrig.kriging.priors import Prior
from bayeskrig.kriging.problem import MOST_READINGS
from bayeskrig.kriging.transform import QUANTILES, Summary, Transform
from blackbox.domain import Domain

Target = Literal["field", "measurement"]


def krige(
    table: TableLike,
    *,
    covariance: Covariance | None = None,
    drift: int = 0,
    covariates: Sequence[str] = (),
    noise: float | None = None,
    transform: str | float | None = None,
    prior: Prior | None = None,
    inference: Literal["bayes", "ml", "reml"] = "bayes",
    domain: Domain | None = None,
) -> "Kriged":
    """Fit a kriging model to the readings of one time.

    Args:
        table: Columns x, value and perhaps y and z; a file's path; or (coordinates, values).
        covariance: By default Matérn, with its smoothness inferred.
        drift: The degree of the polynomial mean.
        covariates: Columns that enter the mean as external drift.
        noise: The sd of a measurement, in the original units; estimated by default.
        transform: "log", "sqrt" or a Box-Cox exponent.
        prior: Priors, or fixed values, for the kriging parameters.
        inference: "bayes" averages over the parameters; "ml" and "reml" plug in the best.
        domain: Where to predict by default. Distances wrap around its periodic axes.
    """
    require_memory(domain)
    external, scale = named_covariates(covariates), Transform.named(transform)
    survey = read_survey(
        as_table(table, "the table"),
        domain=domain,
        covariates=external,
        noise=noise,
        transform=scale,
    )
    if survey.times[0] != survey.times[-1]:
        raise InputError(
            f"{survey.source} holds {len(np.unique(survey.times))} times, and krige makes one map. "
            "Select one time, drop the time column to pool them, or use assimilate."
        )
    scale = scale.suited_to(survey.readings.values)
    model = kriging_model(survey.readings.sites.points, covariance, drift, prior)
    require_few_readings(survey, MOST_READINGS)
    region = domain_for(survey, domain, 6400)
    model = replace(on_domain(model, region, scale), extent=None)
    readings, log_likelihood = scale.readings(survey.readings), None
    if choice("inference", inference, ("bayes", "ml", "reml")) != "bayes":
        fit = maximise(model, readings, restricted=inference == "reml")
        model, log_likelihood = fit.model, fit.log_likelihood
    summary = summary_for(survey, scale, "field", None)
    return Kriged(condition(model, readings), survey, external, summary, region, log_likelihood)


@dataclass(frozen=True, repr=False, eq=False)
class Kriged:
    """What `krige` returns. `log_likelihood` is that of an ML or REML fit, and otherwise None."""

    _posterior: Posterior
    _survey: Survey
    _covariates: Covariates
    _summary: Summary
    _domain: Domain
    log_likelihood: float | None

    def __repr__(self) -> str:
        found = self.parameters
        values = ", ".join(f"{n} {float(found[n]):.3g}" for n in ("range", "variance", "nugget"))
        return f"<Kriged {len(self._survey.readings)} readings: {values}>"

    def predict(
        self,
        where: Domain | TableLike | None = None,
        *,
        target: Target = "field",
        quantiles: Sequence[float] = (QUANTILES[0], 0.5, QUANTILES[1]),
        threshold: float | None = None,
    ) -> xr.Dataset:
        """`mean`, `sd` and quantiles (`q05`, the median `q50`, `q95`), in the original units.

        `where` is a domain, or a table or array of points; by default a grid around the readings.
        With a `threshold`, `exceedance` is the chance of being above it.
        """
        if not all(0 < p < 1 for p in quantiles):
            raise InputError(f"quantiles must lie between 0 and 1, not {list(quantiles)}")
        summary = summary_for(self._survey, self._summary.transform, target, threshold)
        summary, (sites, layout) = replace(summary, quantiles=quantiles), self._place(where)
        table = summary(self._posterior.predict, sites)
        if where is None or isinstance(where, Domain):
            table[:, ~self._survey.geography.inside(sites.points)] = np.nan
        variables = {
            n: layout.variable(n, row, target) for n, row in zip(summary.names, table, strict=True)
        }
        return describe(
            xr.Dataset(
                variables | layout.extras,
                layout.coords,
                {} if threshold is None else {"threshold": threshold},
            ),
            self._survey.unit,
            self._survey.geography,
        )

    def draw(
        self,
        where: Domain | TableLike | None = None,
        *,
        size: int = 1,
        target: Target = "field",
        seed: int = 0,
    ) -> xr.DataArray:
        """Joint draws of the whole map, along the dimension `draw`."""
        sites, layout = self._place(where)
        root = np.random.default_rng(whole_number("the seed", seed, 0))
        rngs, transform = root.spawn(whole_number("size", size, 1)), self._summary.transform
        maps, sd = self._posterior.draw(sites, rngs)
        if choice("target", target, TARGETS) == "measurement":
            sd = sd[:, None]
            if self._summary.noise is not None:
                sd = transform.noise(transform.inverse(maps), self._summary.noise)
            maps = maps + sd * np.array([rng.standard_normal(len(sites)) for rng in rngs])
        dims, values, _ = layout.variable("draws", transform.inverse(maps), target, "draw")
        return xr.DataArray(values, layout.coords, dims, name=target)

    @property
    def parameters(self) -> xr.Dataset:
        """Posterior means and sds on the transformed scale, and the weight of each covariance."""
        posterior, found = self._posterior, {}
        for name, values in (("range", posterior.ranges), ("nugget", posterior.nuggets)):
            mean = posterior.weights @ values
            found[name] = mean, posterior.weights @ (values - mean) ** 2
        found["variance"] = posterior.variance_moments()
        found["noise_variance"] = posterior.variance_moments(posterior.nuggets)
        shares: dict[str, float] = {}
        for part in posterior.slices:
            shares[repr(part.covariance)] = (
                shares.get(repr(part.covariance), 0) + part.weights.sum()
            )
        drift, covariance = posterior.drift_moments()
        return xr.Dataset(
            {name: mean for name, (mean, _) in found.items()}
            | {f"{name}_sd": np.sqrt(variance) for name, (_, variance) in found.items()}
            | {"drift": ("term", drift), "drift_covariance": (("term", "other_term"), covariance)}
            | {"weight": ("covariance", list(shares.values()))},
            {"covariance": list(shares)},
        )

    def _sites(self, points: TableLike) -> Sites:
        table = as_table(points, "the points", like=self._survey.table)
        return self._survey.sites_of(table, self._covariates, np.zeros(len(table)))

    def _place(self, where: Domain | TableLike | None) -> tuple[Sites, Layout]:
        if where is None:
            where = self._domain
        if not isinstance(where, Domain):
            sites = self._sites(where)
            return sites, Layout.scattered("point", sites.points)
        require_memory(where)
        if self._covariates:
            raise InputError(
                f"the drift needs {', '.join(self._covariates.names)} at every point, so "
                "predict at a table that has those columns"
            )
        if where.points.shape[1] != len(self._survey.axes):
            raise InputError(
                f"the readings have coordinates {', '.join(self._survey.axes)}, but the domain "
                f"has {where.points.shape[1]} dimension(s)"
            )
        flat = self._domain.embed(self._domain.points[:1]).size
        if where.embed(where.points[:1]).size > max(flat, len(self._survey.axes)):
            raise InputError("for distances that wrap around, give this domain to krige as domain=")
        return Sites.at(where.points), Layout.of(where)
