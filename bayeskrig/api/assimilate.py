"""The filter, from a table and a model to a result."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from bayeskrig.api.job import Progress
from bayeskrig.api.krige import Target
from bayeskrig.api.plan import Plan
from bayeskrig.filter.parameters import Distribution
from bayeskrig.io.tables import TableLike
from bayeskrig.kriging.covariance import Covariance
from bayeskrig.kriging.priors import Prior
from blackbox.contract import Model
from blackbox.domain import Domain


def assimilate(
    table: TableLike,
    model: Model | None = None,
    domain: Domain | None = None,
    *,
    parameters: Mapping[str, float | Distribution] | None = None,
    initial: tuple[Any, ArrayLike] | None = None,
    time_unit: str | None = None,
    method: str | None = None,
    members: int = 30,
    seed: int = 0,
    noise: float | None = None,
    transform: str | float | None = None,
    times: Sequence[Any] = (),
    smoother: bool | int = False,
    at: TableLike | None = None,
    target: Target = "field",
    covariance: Covariance | None = None,
    drift: int = 0,
    covariates: Sequence[str] = (),
    prior: Prior | None = None,
    progress: Progress | None = None,
) -> xr.DataTree:
    """Filter a table of readings through time. The map at a time uses no later reading.

    Args:
        table: Columns time, x, value and perhaps y, z and site; or a file's path.
        model: `step(field, start, stop, parameters)`, or what `create_model` returns.
        domain: The grid that the model runs on.
        parameters: For each of the model's parameters, a number or a prior.
        initial: (time, field) if the field is known at some time; else the first map is kriged.
        time_unit: What one unit of model time is, when times are dates.
        method: "adaptive" (the default), "faye", "kriging" (no model) or "model" (no data).
        members: Black-box runs in a batch.
        seed: Every random number comes from it.
        noise: The sd of a measurement, in the original units; estimated by default.
        transform: "log", "sqrt" or a Box-Cox exponent.
        times: Times to map besides those of the table, such as forecasts.
        smoother: Also revise each map with the next few times (4 if True), in `smoothed`.
        at: A table of times and points to predict at, for the group `points`.
        target: The noise-free "field", or a new "measurement" of it.
        covariance, drift, covariates: As for `krige`.
        prior: As for `krige`; `faye` uses it until it has advanced maps to match.
        progress: Called with the number of times done, and their total.
    """
    options = dict(locals())
    del options["progress"]
    return Plan(**options).job().run(progress)
