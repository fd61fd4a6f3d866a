"""From one record for each time to the result's groups."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig.decide.totals import TOTAL_LEVELS
from bayeskrig.io.grids.layout import Layout, add_cf_attributes
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.diagnostics.variogram import variogram
from bayeskrig.methods.setup import Use, kriging_draws
from bayeskrig.methods.spacetime import SpaceTimeKriging
from bayeskrig.methods.state import State
from bayeskrig.report.summary import Result
from bayeskrig.run.findings import choices_of, variogram_data
from bayeskrig.run.job import Job
from bayeskrig.run.maps import (
    on_the_layout,
    over_time,
    part_data,
    part_table,
    rows_over_time,
    smoothed_groups,
)
from bayeskrig.run.parts import realisations_of
from bayeskrig.run.records import Kept
from bayeskrig.run.worth import fault_variables, name_faulty_sensors, worth_of
from blackbox.contract import Array

_DESCRIPTIONS = {
    "trust": "weight of the forecast's pattern in the map",
    "error_sd": "sd of the model error over a typical interval",
    "discrepancy_sd": "sd of what the fitted model still gets wrong",
    "error_range": "range of the model error",
    "error_smoothness": "Matern smoothness of the model error",
    "error_persistence": "correlation of the model error from one interval to the next",
    "noise": "sd of a measurement",
    "range": "range of the field",
    "variance": "variance of the field about its drift",
    "nugget": "variance of the noise, over the field's",
    "smoothness": "Matern smoothness of the field",
    "angle": "direction of the longest range, in radians clockwise from y",
    "ratio": "longest range over the shortest",
    "exponent": "Box-Cox exponent",
    "duration": "time over which the field's correlation fades",
    "local": "variance of each site's own changing part, over the field's",
    "lasting": "variance of the part that never changes, over the field's",
    "lasting_range": "reach of the part that never changes, over the field's",
    "site": "variance of each site's own lasting effect, over the field's",
    "moving": "variance of the part that is carried along, over the field's",
    "smoothing": "weight of the spline's bending energy",
    "ess": "least effective sample size of any parameter",
    "r_hat": "greatest R-hat of any parameter, between independent ensembles",
    "log_evidence": "log density of this time's readings, given the earlier ones",
}
_ROWS = {"sensors": "reading", "points": "point"}  # groups with a row for each, of any variable
_RESERVED = {*_DESCRIPTIONS, "x", "y", "z", "time", "chain", "draw", "node", "site"}
_DESCRIPTIONS |= {
    "runs": "runs of the model that this time took",
    "batches": "batches of those runs that had to follow one another",
}


def assemble(job: Job, records: Sequence[Kept], state: State) -> xr.DataTree:
    """`state` is that after the last readings. The maps are read when asked for, or by `load`."""
    mapped = [record for record in records if "map" in record]
    groups = {"/": _maps(job, mapped), "sensors": _sensors(job, mapped)}
    for number, part in enumerate(job.parts):
        if part.group:
            table = part_table(job, mapped, number)
            groups[part.group] = part_data(job, number, len(mapped), table)
    if job.simulation and any(part.parameter for part in job.simulation.space.parts):
        drawn = job.method.realisations(state)
        groups |= (
            {"realisations": realisations_of(job.simulation, job.parts, drawn)} if drawn else {}
        )
    if job.points is not None:
        groups["points"] = _points(job, job.points.times, job.points.sites, records)
    if isinstance(job.method, SpaceTimeKriging):
        groups |= _overall(job.method, groups["/"])
    if any("faults" in record for record in mapped):
        faults = _by_reading(mapped, "faults")
        groups["sensors"] = groups["sensors"].assign(fault_variables(faults))
        groups |= _worths(job, _by_reading(mapped, "held_out"), faults)
    if draws := _draws(mapped):
        groups["posterior"] = _numbered(xr.Dataset(draws))
    if names := {name for record in mapped for name in record if name.startswith("variogram/")}:
        curves = {n.partition("/")[2]: (("time", "bin"), _stack(mapped, n)) for n in sorted(names)}
        groups["variogram"] = xr.Dataset(curves).set_coords("distance")
    if any("members" in record for record in mapped):
        table = on_the_layout(job, mapped, "members")
        values = over_time(job.places.layout, "value", "field", len(mapped), table, len(table(0)))
        groups["members"] = xr.Dataset({"value": values}, job.places.layout.coords)
    if any("past_mean" in record for record in mapped):
        groups |= smoothed_groups(job, mapped)
    if any("failures" in record for record in records):
        groups["failures"] = _failures(records)
    for name in groups.keys() & {"/", "sensors", "points", "smoothed", "members", "realisations"}:
        mixed = len(np.unique(groups[name].get(f"{_ROWS.get(name)}_variable", []))) > 1
        unit = "" if mixed or name == "realisations" else job.survey.unit
        groups[name] = add_cf_attributes(groups[name], unit, job.survey.geography)
    if not job.survey.timed:
        groups = {n: g.isel(time=0, drop=True, missing_dims="ignore") for n, g in groups.items()}
    return Result.from_dict(groups)


def _worths(job: Job, held_out: Array, faults: Array) -> dict[str, xr.Dataset]:
    """A group for each variable that was scored. Their faulty sensors are named on the way."""
    groups = {}
    for variable, rows in job.survey.readings.sites.by_variable():
        own = job.survey.of_variable(variable)
        name_faulty_sensors(own, faults[:, rows])
        worth = worth_of(
            held_out[..., rows], own.readings.values, job.summary_of(variable).transform
        )
        if worth is not None:
            groups[f"{job.parts[variable].group}/worth" if variable else "worth"] = worth
    return groups


def _overall(method: SpaceTimeKriging, root: xr.Dataset) -> dict[str, xr.Dataset]:
    """What is fitted to all times together."""
    posterior, rng = method.posterior, method.setup.stream(0, Use.REPORT)
    facts = kriging_draws(posterior, rng)
    lags = posterior.problem.scales.interval * np.arange(3)
    curves = [variogram_data(variogram(posterior, rng, lag=lag)) for lag in lags]
    return {
        "/": root.assign({name: facts[name] for name in ("ess", "r_hat") if name in facts}),
        "posterior": _numbered(xr.Dataset(_draws([facts])).isel(time=0)),
        "variogram": xr.concat(
            curves, xr.DataArray(lags, dims="lag", name="lag"), coords="minimal", compat="override"
        ),
        "covariances": choices_of(posterior),
    }


def _numbered(draws: xr.Dataset) -> xr.Dataset:
    return draws.assign_coords({name: np.arange(draws.sizes[name]) for name in ("chain", "draw")})


def _failures(records: Sequence[Kept]) -> xr.Dataset:
    rows = [(r["time"], json.loads(text)) for r in records for text in r.get("failures", ())]
    names = sorted({name for _, row in rows for name in row["parameters"]})
    values = [[row["parameters"].get(name, np.nan) for name in names] for _, row in rows]
    return xr.Dataset(
        {
            "member": ("failure", [row["member"] for _, row in rows]),
            "dropped": ("failure", [row["dropped"] for _, row in rows]),
            "reason": ("failure", np.array([row["reason"] for _, row in rows], object)),
            "parameters": (("failure", "parameter"), np.reshape(values, (len(rows), len(names)))),
        },
        {
            "failure_time": ("failure", np.array([time for time, _ in rows])),
            "parameter": np.array(names, str),
        },
    )


def _stack(records: Sequence[Kept], name: str) -> Array:
    """Along time, with NaN at the times that have none."""
    shape = next(record[name].shape for record in records if name in record)
    return np.array([record.get(name, np.full(shape, np.nan)) for record in records])


def _by_reading(records: Sequence[Kept], name: str) -> Array:
    """Joined along the readings, which are its last axis, with NaN at the times that have none."""
    shape = next(record[name].shape[:-1] for record in records if name in record)
    parts = [r.get(name, np.full((*shape, len(r["readings"])), np.nan)) for r in records]
    return np.concatenate(parts, axis=-1)


def _maps(job: Job, records: Sequence[Kept]) -> xr.Dataset:
    layout = job.places.layout
    present = {name for record in records for name in record}
    variables: dict[str, Any] = {}
    rows = {"map": job.summary.names, "forecast": ["forecast_mean", "forecast_sd"]}
    for entry in (entry for entry in rows if entry in present):
        table = on_the_layout(job, records, entry)
        variables |= rows_over_time(layout, rows[entry], job.target, len(records), table)
    if "model_error" in present:
        table = on_the_layout(job, records, "model_error")
        variables["model_error"] = over_time(layout, "model_error", job.target, len(records), table)
    for name in (
        name for name in ("log_evidence", "ess", "r_hat", "runs", "batches") if name in present
    ):
        variables[name] = "time", _stack(records, name), {"long_name": _DESCRIPTIONS[name]}
    if "draws/trust" in present:
        trust = _stack(records, "draws/trust").mean(axis=1)
        variables["trust"] = "time", trust, {"long_name": _DESCRIPTIONS["trust"]}
    attributes, geography = dict(job.attributes), job.survey.geography
    if job.survey.quantities:
        attributes["variable"] = job.survey.quantities[0].name
    if job.places.areas is not None:
        variables |= _over_the_area(job, job.places.areas, records)
        attributes["mapped_area"] = job.places.areas.sum()
    settings = {"threshold": job.summary.threshold, "transform": job.summary.transform.exponent}
    attributes |= {name: value for name, value in settings.items() if value is not None}
    if geography.outline is not None:
        attributes["outline"] = json.dumps(geography.rings)
    time = ("time", job.times, {"long_name": "time", "axis": "T"})
    return xr.Dataset(variables | layout.extras, {"time": time, **layout.coords}, attributes)


def _over_the_area(job: Job, areas: Array, records: Sequence[Kept]) -> dict[str, Any]:
    power = ("", "²", "³")[len(job.survey.axes) - 1 - (job.survey.geography.surface is not None)]
    area = (job.survey.geography.length_unit or "map units") + power
    variables = {"node_area": job.places.layout.variable("node_area", areas, job.target)}
    if "totals" in records[0]:
        units = {"exceeded_area": area, "total": f"{job.survey.unit or 'value'} × {area}"}
        for (name, unit), table in zip(
            units.items(), _stack(records, "totals").transpose(1, 2, 0), strict=True
        ):
            for (suffix, level), values in zip(TOTAL_LEVELS.items(), table, strict=True):
                described = f"{level:g} quantile of the {name.replace('_', ' ')}"
                variables[name + suffix] = "time", values, {"long_name": described, "units": unit}
    return variables


def _draws(records: Sequence[Kept]) -> dict[str, Any]:
    """As ArviZ expects them."""
    variables = {}
    for entry in dict.fromkeys(name for record in records for name in record):
        kind, _, name = entry.partition("/")
        if kind == "draws":
            described = _DESCRIPTIONS.get(name, f"the covariance's {name.replace('_', ' ')}")
            name = "site_effect" if name == "site" else name
        elif kind == "parameters":
            described = f"model parameter {name}"
            name = f"model_{name.replace('/', '_')}" if name in _RESERVED or "/" in name else name
        else:
            continue
        values = np.moveaxis(_stack(records, entry), 0, -1)
        values = values if values.ndim == 3 else values[None]
        variables[name] = ("chain", "draw", "time"), values, {"long_name": described}
    return variables


def _points(job: Job, times: Array, sites: Sites, records: Sequence[Kept]) -> xr.Dataset:
    table = np.full((len(job.summary.names), len(times)), np.nan)
    for record in records:
        if "points" in record and record["points"].size:
            table[:, times == record["time"]] = record["points"]
    layout, rows = _rows(job, "point", sites, times), zip(job.summary.names, table, strict=True)
    return xr.Dataset({n: layout.variable(n, row, job.target) for n, row in rows}, layout.coords)


def _sensors(job: Job, records: Sequence[Kept]) -> xr.Dataset:
    survey, layout = job.survey, _rows(job, "reading", job.survey.readings.sites, job.survey.times)
    readings = survey.readings

    def gathered(name: str) -> Array:
        return np.hstack([r.get(name, np.full(len(r["readings"]), np.nan)) for r in records])

    columns = {"value": readings.values, "nondetect": readings.below, "outlier": survey.outliers}
    if readings.noise is not None:
        columns["noise"] = readings.noise
    if job.forecasts:
        mean, sd = gathered("sensors")
        columns |= {
            "forecast_mean": mean,
            "forecast_sd": sd,
            "forecast_probability": gathered("probability"),
        }
        columns["forecast_error"] = np.where(readings.below, np.nan, readings.values - mean)
    fitted = zip(job.summary.names, gathered("fitted"), strict=True)
    variables = {name: layout.variable(name, row, "measurement") for name, row in columns.items()}
    variables |= {name: layout.variable(name, row, job.target) for name, row in fitted}
    names = {"reading_site": ("reading", survey.names.astype(object))}
    if survey.starts is not None:
        names["reading_start"] = ("reading", survey.starts)
    return xr.Dataset(variables, layout.coords | names)


def _rows(job: Job, dimension: str, sites: Sites, times: Array) -> Layout:
    """A child group inherits x, y and time from the root, so its own carry a prefix."""
    columns = dict(zip(job.survey.axes, sites.points.T, strict=True))
    if job.survey.timed:
        columns["time"] = times
    if sites.variables is not None:
        names = np.array([quantity.name for quantity in job.survey.quantities], object)
        columns["variable"] = names[sites.variables]
    coords = {f"{dimension}_{name}": (dimension, values) for name, values in columns.items()}
    return Layout((dimension,), (len(sites),), coords)
