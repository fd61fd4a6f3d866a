"""A map for each time in a table, with no model."""

from collections.abc import Sequence

import xarray as xr

from bayeskrig.api.canvas import NodeCanvas, Requests, SensorCanvas
from bayeskrig.api.job import Job, Progress
from bayeskrig.api.krige import Target
from bayeskrig.api.options import (
    choice,
    kriging_model,
    named_covariates,
    summary_for,
    whole_number,
)
from bayeskrig.api.region import domain_for, on_domain, require_few_readings, require_memory
from bayeskrig.filter.kriging_alone import EachAlone
from bayeskrig.filter.setup import Setup
from bayeskrig.io.observations import read_survey
from bayeskrig.io.reader import as_table
from bayeskrig.io.results import provenance
from bayeskrig.io.tables import TableLike
from bayeskrig.io.times import Clock
from bayeskrig.kriging.covariance import Covariance
from bayeskrig.kriging.priors import Prior
from bayeskrig.kriging.problem import MOST_READINGS
from bayeskrig.kriging.transform import Transform
from blackbox.domain import Domain


def interpolate(
    table: TableLike,
    domain: Domain | None = None,
    *,
    method: str = "kriging",
    at: TableLike | None = None,
    target: Target = "field",
    threshold: float | None = None,
    covariance: Covariance | None = None,
    drift: int = 0,
    covariates: Sequence[str] = (),
    noise: float | None = None,
    transform: str | float | None = None,
    prior: Prior | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> xr.DataTree:
    """Krige each time of a table from its own readings. This is `bayeskrig map`.

    The options are those of `krige` and `assimilate`, and the result is laid out as the latter's.
    A table needs no time column, and its result then has no time dimension.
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
    scale, points = scale.suited_to(survey.readings.values), survey.readings.sites.points
    domain = domain_for(survey, domain, min(max(80_000 // len(survey.all_times), 400), 6400))
    require_memory(domain, times=len(survey.all_times))
    require_few_readings(survey, MOST_READINGS)
    kriging = on_domain(kriging_model(points, covariance, drift, prior), domain, scale)
    return Job(
        EachAlone(Setup(kriging, scale, members=0, seed=whole_number("the seed", seed, 0))),
        survey,
        Clock(survey.all_times[0]),
        survey.all_times,
        SensorCanvas(survey) if external else NodeCanvas.of(domain, survey, external),
        summary_for(survey, scale, target, threshold),
        None if at is None else Requests.read(at, survey, external),
        provenance(method=choice("method", method, ["kriging"]), target=target, seed=seed),
        forecasts=False,
    ).run(progress)
