"""A map for each time in a table, with no model."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig.api.spline import spline_maker
from bayeskrig.errors import InputError
from bayeskrig.io.output.results import provenance
from bayeskrig.io.tables.observations import Survey
from bayeskrig.io.tables.table import TableLike
from bayeskrig.io.tables.times import as_times, following, same_kind
from bayeskrig.kriging.priors import Prior
from bayeskrig.methods.kriging import EachAlone, EachSplined
from bayeskrig.methods.setup import Setup
from bayeskrig.methods.spacetime import Pooled, SiteBySite
from bayeskrig.methods.state import Method
from bayeskrig.run.job import Job, Progress
from bayeskrig.run.places import Canvas, NodeCanvas, Requests, SensorCanvas
from bayeskrig.study.checks import Inference, Target, choice, listed, summary_for, whole_number
from bayeskrig.study.domains import domain_for
from bayeskrig.study.memory import require_memory
from bayeskrig.study.recipe import Covariances, Recipe
from blackbox.contract import Array
from blackbox.domains.domain import Domain
from blackbox.domains.surface import Surface

MAP_METHODS = ("kriging", "spde", "spacetime", "sitewise", "spline")


def interpolate(
    table: TableLike,
    domain: Domain | None = None,
    *,
    method: str | None = None,
    times: Sequence[Any] = (),
    ahead: int = 0,
    at: TableLike | None = None,
    target: Target = "field",
    threshold: float | None = None,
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
    smoothing: float | str | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> xr.DataTree:
    """Map each time of a table. This is `bayeskrig map`.

    Args:
        method: "kriging" uses each time's own readings, and "spacetime" those of all times, later
            ones too. "sitewise" is "kriging", but forecasts each site and kriges the forecasts.
            "spde" is either of the first two on sparse matrices, as the covariance says; "kriging"
            turns to it by itself for a time with over 5,000 readings.
            The default is "kriging", unless an option or a time with no readings needs "spacetime".
            "spline" splines each time, and is the default on a `Surface`.
        smoothing: As for `spline`.
        times: Times to map besides those of the table.
        ahead: Also forecast so many times past the last, at the usual interval.

    The other options are those of `krige` and `assimilate`, and the result is laid out as the
    latter's. A table needs no time column, and its result then has no time dimension.
    """
    given = locals()
    recipe = Recipe(**{field.name: given[field.name] for field in fields(Recipe)})
    survey, mapped = recipe.survey, recipe.survey.all_times
    requests = None if at is None else Requests.read(at, survey, recipe.external)
    times = listed(times)
    if whole_number("ahead", ahead, 0) or len(times):
        if survey.interval is None:
            raise InputError(f"{survey.source} needs readings at several times to map any other")
        more = (
            same_kind(as_times(times, "times", survey.table), mapped, "times")
            if len(times)
            else mapped
        )
        mapped = np.union1d(np.union1d(mapped, following(mapped, survey.interval, ahead)), more)
    asked = np.setdiff1d(
        mapped if requests is None else np.union1d(mapped, requests.times), survey.all_times
    )
    pooled = recipe.timed or len(recipe.cycles) or (len(asked) and len(np.unique(survey.times)) > 1)
    plain = not (covariance or drift or prior or inference or neighbours or recipe.external)
    plain = plain and not (survey.readings.below.any() or recipe.scale.inferred)
    bent = smoothing is not None or (isinstance(domain, Surface) and plain)
    method = method or ("spacetime" if pooled else "spline" if bent else "kriging")
    grid = map_domain(recipe)
    require_memory(grid, times=len(mapped))
    canvas: Canvas = SensorCanvas(survey, recipe.pools(method))
    if not recipe.external:
        canvas = NodeCanvas.of(grid, survey, recipe.external)
    elif not len(canvas.sites(mapped[-1])[0]) and len(mapped) > len(survey.all_times):
        raise InputError(
            f"the drift needs {', '.join(recipe.external.names)} at the times to come, so ask for "
            "those with a table of points (--at) that has those columns"
        )
    return Job(
        map_method(recipe, method, survey, recipe.clock(asked)),
        survey,
        recipe.clock,
        mapped,
        canvas,
        summary_for(survey, recipe.scale, target, threshold),
        requests,
        provenance(method=method, target=target, seed=seed),
        forecasts=False,
    ).run(progress)


def map_domain(recipe: Recipe) -> Domain:
    nodes = min(max(80_000 // len(recipe.survey.all_times), 400), 6400)
    return domain_for(recipe.survey, recipe.domain, nodes)


def map_method(recipe: Recipe, name: str, survey: Survey, times: Array | None = None) -> Method:
    """`survey` is the recipe's own, or a part of it. `times` will be asked about as well."""
    choice("method", name, MAP_METHODS)
    if name == "spline":
        several = len(np.unique(survey.times)) > 1
        return EachSplined(spline_maker(recipe, map_domain(recipe)), recipe.scale, several)
    model = recipe.model(map_domain(recipe), name, times)
    setup = Setup(model, recipe.scale, members=0, seed=recipe.seed)
    if name == "sitewise":
        return SiteBySite(setup, recipe.together(survey))
    return Pooled(setup, recipe.together(survey)) if recipe.pools(name) else EachAlone(setup)
