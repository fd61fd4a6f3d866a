"""One field from one set of readings."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from bayeskrig.api.kriged import Kriged
from bayeskrig.errors import InputError
from bayeskrig.execution.team import at_work
from bayeskrig.io.tables.table import TableLike
from bayeskrig.kriging.inference.conditioning import condition
from bayeskrig.kriging.priors import Prior
from bayeskrig.options.checks import choice
from bayeskrig.options.docstrings import documented_by
from bayeskrig.options.execution import Execution
from bayeskrig.options.study import Inference, Options
from bayeskrig.run.locator import Locator
from bayeskrig.study.auto.settle import with_a_range_in_depth
from bayeskrig.study.covariances import Covariances
from bayeskrig.study.domains import MAP_NODES, domain_for
from bayeskrig.study.features import require_possible
from bayeskrig.study.kriging_model import kriging_model_of
from bayeskrig.study.study import Study
from blackbox.domains.domain import Domain


@documented_by(Options)
def krige(
    table: TableLike,
    domain: Domain | None = None,
    *,
    method: Literal["kriging", "spde"] = "kriging",
    covariance: Covariances = None,
    smoothness: float | None = None,
    anisotropy: bool = False,
    axes: Sequence[str] = (),
    great_circle: bool = False,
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
    execution: Execution | None = None,
) -> Kriged:
    """Fit a kriging model to the readings of one time or, with a space-time covariance, of all.

    Args:
        table: The readings, with the columns x, value and perhaps y, z and time. It is a DataFrame,
            a file's path, a `Source`, or a pair of coordinates and values.
        domain: Where to predict by default, or else a grid around the readings. Distances are its
            own: around a periodic axis, or along a surface.
        method: "spde" works on sparse matrices, as "kriging" too does above 5,000 readings if it
            can.

    Returns:
        The fit. It can `predict` anywhere, `draw` maps, and show its `parameters` and `variogram`.

    Raises:
        InputError: If the table or an option is unfit, or if there are too few readings.

    Examples:
        >>> import numpy as np
        >>> import bayeskrig as bk
        >>> sites = np.random.default_rng(0).random((40, 2))
        >>> fit = bk.krige((sites, np.sin(3 * sites[:, 0])))  # simulated
        >>> round(fit.predict([[0.5, 0.5]])["mean"].item(), 1)  # the truth is sin(1.5)
        1.0
    """
    options = Options(
        covariance=covariance,
        smoothness=smoothness,
        anisotropy=anisotropy,
        axes=axes,
        great_circle=great_circle,
        drift=drift,
        covariates=covariates,
        varying=varying,
        cycles=cycles,
        noise=noise,
        transform=transform,
        prior=prior,
        inference=inference,
        neighbours=neighbours,
        seed=seed,
        execution=execution or Execution(),
        method=choice("method", method, ("kriging", "spde")),
    )
    study = Study.of(table, options, domain)
    survey = study.survey
    pooled = study.timed_covariance
    if not pooled and survey.times[0] != survey.times[-1]:
        raise InputError(
            f"{survey.source} holds {len(np.unique(survey.times))} times, and krige makes one map. "
            "Select one time, drop the time column to pool them, give a covariance in space and "
            "time such as Autoregressive(), or use interpolate."
        )
    if pooled and method == "kriging":
        study = study.changing(method="spacetime")
    if transform == "direction":
        raise InputError(
            "a direction takes two fits. Use interpolate, or krige its sine and cosine."
        )
    require_possible(study)
    study = with_a_range_in_depth(study)
    region = domain_for(survey, domain, MAP_NODES)
    # One fit has readings enough to set its own scales, so it does not take the domain's.
    model = replace(kriging_model_of(study, region), extent=None)
    readings = study.with_times(survey) if pooled else survey.readings
    with at_work(options.execution):
        posterior = condition(model, study.transform.readings(readings))
    locator = Locator(survey, study.covariates, region, study.clock if pooled else None)
    return Kriged(posterior, locator, study.transform)
