"""From a config file to the options of a run."""

from dataclasses import replace
from pathlib import Path

from bayeskrig.api.options import named_covariance
from bayeskrig.api.plan import Plan
from bayeskrig.errors import InputError
from bayeskrig.filter.parameters import Normal
from bayeskrig.io import config as schema
from bayeskrig.io.tables import read_table
from blackbox import Axis, Grid, SettingError, create_model
from blackbox.domain import Domain
from blackbox.forcing import Formula


def plan_from(config: schema.Config, path: Path) -> Plan:
    """Paths in the config are relative to its file."""
    try:
        return _plan(config, path.parent)
    except SettingError as error:
        raise InputError(f"{path}: {error}") from error


def _plan(config: schema.Config, folder: Path) -> Plan:
    grid = None
    if config.grid is not None:
        grid = Grid(
            **{name: Axis(**axis) for name, axis in config.grid.model_dump().items() if axis}
        )
    plan = Plan(
        read_table(folder / config.observations.path),
        domain=grid,
        method=config.filter.method,
        members=config.filter.members,
        seed=config.seed,
        noise=config.observations.noise,
        transform=config.observations.transform,
        smoother=config.filter.smoother,
        times=config.filter.times,
        covariance=named_covariance(config.kriging.covariance, config.kriging.smoothness),
        drift=config.kriging.drift,
        covariates=config.kriging.covariates,
    )
    if config.initial is not None:
        field = Formula("initial.value", str(config.initial.value), plan.grid)
        start = config.initial.time
        time = start if isinstance(start, float) else 0.0
        plan = replace(plan, initial=(start, field(time)))
    if config.model is None:
        return plan
    name, settings = config.model.name, dict(config.model.model_extra or {})
    if isinstance(settings.get("path"), str):
        settings["path"] = folder / settings["path"]
    return replace(
        plan,
        model=create_model(
            str(folder / name) if ".py:" in name else name,
            plan.grid,
            **settings,
        ),
        time_unit=config.model.time_unit,
        parameters={
            key: Normal(value.mean, value.sd) if isinstance(value, schema.Belief) else value
            for key, value in config.model.parameters.items()
        },
    )


def resolved(config: schema.Config, plan: Plan) -> str:
    """The config as JSON, with every default filled in."""
    update: dict[str, object] = {
        "filter": config.filter.model_copy(update={"method": plan.method_name})
    }
    domain: Domain = plan.grid
    if isinstance(domain, Grid):
        update["grid"] = schema.Grid(**{n: schema.Axis(**vars(a)) for n, a in domain.axes.items()})
    return config.model_copy(update=update).model_dump_json(exclude_none=True)
