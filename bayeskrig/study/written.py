"""From options as a config or flags write them, to a study."""

from collections.abc import Mapping
from typing import Any

from bayeskrig.errors import InputError
from bayeskrig.io.output.results import check_free_columns
from bayeskrig.io.tables.reader import as_table
from bayeskrig.kriging.priors import Discrete, Gamma, Prior, ScaledInverseChiSquared
from bayeskrig.kriging.unknowns import is_number
from bayeskrig.options.checks import choice, listed
from bayeskrig.options.declaration import declared
from bayeskrig.options.execution import Execution
from bayeskrig.options.source import Source
from bayeskrig.options.study import Options
from bayeskrig.study.study import Study
from blackbox.domains.domain import Domain

Written = Mapping[str, Any]  # by the options' names


def study_as_written(table: Any, written: Written, domain: Domain | None, filtering: bool) -> Study:
    values = _those_of(Options, written)
    values["execution"] = Execution(**_those_of(Execution, written), isolate=True)
    if listed(values.get("covariance")) == ["matern"]:  # that is the default, so it asks nothing
        del values["covariance"]
    if "prior" in values:
        values["prior"] = _prior(values["prior"])
    if "at" in values:
        values["at"] = as_table(values["at"], "the points")
        check_free_columns(values["at"])
    source = Source(table, **_those_of(Source, written))
    return Study.of(as_table(source, "the table"), Options(**values), domain, filtering=filtering)


def _those_of(group: type, written: Written) -> dict[str, Any]:
    return {entry.name: written[entry.name] for entry in declared(group) if entry.name in written}


def _prior(written: Written) -> Prior:
    """A range or a nugget may also be a list of values that are equally likely."""
    parts: dict[str, Any] = {}
    for name, value in written.items():
        choice("part of the prior", name, Prior.__dataclass_fields__)
        if name in ("drift_mean", "drift_covariance"):
            parts[name] = _numbers(name, value)
        elif isinstance(value, dict):
            parts[name] = _by_moments(name, value)
        elif isinstance(value, list) and name != "variance":
            parts[name] = Discrete(_numbers(name, value))
        elif is_number(value):
            parts[name] = float(value)
        else:
            raise InputError(f"prior.{name} must be a number or {{ mean, sd }}, not {value!r}")
    return Prior(**parts)


def _numbers(name: str, value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"prior.{name} must be a list of numbers, not {value!r}")
    return [float(item) if is_number(item) else _numbers(name, item) for item in value]


def _by_moments(name: str, moments: Written) -> Gamma | ScaledInverseChiSquared:
    """The distribution that has this mean and sd, of the family that the parameter takes."""
    if set(moments) != {"mean", "sd"} or not all(is_number(v) and v > 0 for v in moments.values()):
        raise InputError(f"prior.{name} needs a positive mean and sd, not {dict(moments)}")
    mean = moments["mean"]
    precision = (mean / moments["sd"]) ** 2
    if name == "variance":
        df = 4 + 2 * precision
        return ScaledInverseChiSquared(df, mean * (df - 2) / df)
    return Gamma(shape=precision, scale=mean / precision)
