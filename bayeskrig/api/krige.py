"""One field from one set of readings."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from bayeskrig.api.kriged import Kriged
from bayeskrig.errors import InputError
from bayeskrig.io.tables.table import TableLike
from bayeskrig.kriging.inference.conditioning import condition
from bayeskrig.kriging.priors import Prior
from bayeskrig.run.locator import Places
from bayeskrig.study.checks import Inference, choice
from bayeskrig.study.domains import domain_for
from bayeskrig.study.recipe import Covariances, Recipe
from blackbox.domains.domain import Domain


def krige(
    table: TableLike,
    domain: Domain | None = None,
    *,
    method: Literal["kriging", "spde"] = "kriging",
    covariance: Covariances = None,
    drift: int = 0,
    covariates: Sequence[str] = (),
    varying: Sequence[str] = (),
    cycles: Sequence[float] = (),
    noise: float | None = None,
    transform: str | float | None = None,
    prior: Prior | None = None,
    inference: Inference | None = None,
    neighbours: int | None = None,
    seed: int = 0,
) -> Kriged:
    """Fit a kriging model to the readings of one time, or with a space-time covariance, of all.

    Args:
        table: Columns x, value and perhaps y, z and time; a file's path; or (coordinates, values).
        domain: Where to predict by default, or else a grid around the readings. Distances are its
            own: around a periodic axis, or along a surface.
        method: "spde" works on sparse matrices, as "kriging" too does above 5,000 readings if it
            can.
        covariance: By default Matérn, with its smoothness inferred. Of a list, the evidence
            chooses. The names that `--covariance` takes will do.
        drift: The degree of the polynomial mean.
        covariates: Columns that enter the mean as external drift.
        varying: Covariates whose coefficient varies in space, as a random field.
        cycles: Periods of sinusoids in the mean, in days if the times are dates.
        noise: The sd of a measurement, in the original units; estimated by default.
        transform: "log", "sqrt", a Box-Cox exponent, or "boxcox" to infer that.
        prior: Priors, or fixed values, for the kriging parameters.
        inference: "bayes" averages over the parameters, by quadrature if it can and else by
            "mcmc". "mode", "ml" and "reml" plug in the best. In space and time the default is
            "mode".
        neighbours: Predict from so many nearest readings, with a drift of their own.
        seed: For MCMC.
    """
    recipe = Recipe(**{name: value for name, value in locals().items() if name != "method"})
    survey, pooled = recipe.survey, recipe.timed
    if not pooled and survey.times[0] != survey.times[-1]:
        raise InputError(
            f"{survey.source} holds {len(np.unique(survey.times))} times, and krige makes one map. "
            "Select one time, drop the time column to pool them, give a covariance in space and "
            "time such as Autoregressive(), or use interpolate."
        )
    region = domain_for(survey, domain, 6400)
    spde = choice("method", method, ("kriging", "spde")) == "spde"
    model = replace(
        recipe.model(region, "spacetime" if pooled and not spde else method), extent=None
    )
    readings = recipe.scale.readings(recipe.together(survey) if pooled else survey.readings)
    places = Places(survey, recipe.external, region, recipe.clock if pooled else None)
    return Kriged(condition(model, readings), places, recipe.scale)
