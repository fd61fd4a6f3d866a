"""The config file."""

import datetime
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, ValidationError

from bayeskrig.errors import InputError, RunError
from bayeskrig.io.backslashes import path_hint, syntax_hint
from bayeskrig.io.tables.text import read_text
from blackbox.contract import nearest_hint

Time = float | datetime.datetime | datetime.date | str


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Observations(Section):
    path: str
    noise: Annotated[float, Field(ge=0)] | None = None
    transform: str | float | None = None
    sites: str | None = None
    columns: dict[str, str] = {}
    filter: dict[str, str | float | list[str | float]] = {}
    dates: Literal["day-first", "month-first", "serial", "number"] | None = None
    timezone: str | None = None
    round: float | None = None
    units: str | None = None
    missing: list[float] | None = None
    noise_correlation: float = 0.0
    crs: str | None = None
    outline: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None


class Axis(Section):
    start: float
    stop: float
    size: Annotated[int, Field(ge=2)]
    periodic: bool = False


class Grid(Section):
    x: Axis
    y: Axis | None = None
    z: Axis | None = None


class Mesh(Section):
    path: str


class Initial(Section):
    time: Time
    value: float | str


class Belief(Section):
    mean: float
    sd: Annotated[float, Field(ge=0)]


Parameter = Annotated[
    Annotated[float, Tag("")] | Annotated[Belief, Tag(" ")],
    Discriminator(lambda value: " " if isinstance(value, dict | Belief) else ""),
]


class Model(Section):
    """Keys beyond these are the model's own settings."""

    model_config = ConfigDict(extra="allow")
    name: str
    time_unit: str | None = None
    time_origin: Time | None = None
    parameters: dict[str, Parameter] = {}


class Filter(Section):
    method: str | None = None
    members: Annotated[int, Field(ge=2)] = 30
    times: list[Time] = []
    keep_members: bool = False
    smoother: bool | Annotated[int, Field(ge=0)] = False


class Kriging(Section):
    covariance: str | None = None
    smoothness: float | None = None
    anisotropy: bool = False
    great_circle: bool = False
    inference: Literal["bayes", "mcmc", "mode", "ml", "reml"] | None = None
    drift: Literal[0, 1, 2, 3] = 0
    covariates: list[str] = []


class Execution(Section):
    jobs: int = 1
    scheduler: str | None = None
    timeout: Annotated[float, Field(gt=0)] | None = None
    retries: Annotated[int, Field(ge=0)] = 1
    quorum: Annotated[float, Field(gt=0, le=1)] = 0.5


class Output(Section):
    threshold: float | None = None
    title: str | None = None


class Config(Section):
    seed: Annotated[int, Field(ge=0)] = 0
    observations: Observations
    grid: Grid | None = None
    mesh: Mesh | None = None
    initial: Initial | None = None
    model: Model | None = None
    filter: Filter = Filter()
    kriging: Kriging = Kriging()
    execution: Execution = Execution()
    output: Output = Output()

    def overridden(self, seed: int | None, jobs: int | None = None, **filter_keys: Any) -> "Config":
        """With the flags that were given in place of the file's keys."""
        given = {key: value for key, value in filter_keys.items() if value is not None}
        changes: dict[str, Any] = {"filter": self.filter.model_copy(update=given)}
        if jobs is not None:
            changes["execution"] = self.execution.model_copy(update={"jobs": jobs})
        return self.model_copy(update=changes | {"seed": self.seed if seed is None else seed})


@contextmanager
def using_config(path: Path) -> Iterator[Config]:
    """Read a config. An error in the block that comes of a backslash in it is explained."""
    config = read_config(path)
    try:
        yield config
    except (InputError, RunError, OSError) as error:
        hint = path_hint(config.model_dump(), str(error))
        if not hint:
            raise
        kind = RunError if isinstance(error, RunError) else InputError
        raise kind(f"{error}{hint}") from error


def read_config(path: Path) -> Config:
    text = read_text(path).replace("\r\n", "\n").replace("\r", "\n")
    try:
        raw = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = syntax_hint(text, str(error))
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from None
    try:
        return Config.model_validate(raw)
    except ValidationError as invalid:
        problems: dict[str, str] = {}
        # A misspelt key is also reported as a missing one; the misspelling is the cause.
        for detail in sorted(invalid.errors(), key=lambda e: e["type"] != "extra_forbidden"):
            place, problem = _describe(dict(detail), raw)
            problems.setdefault(place, problem)
        lines = [f"{place} {problem}" for place, problem in problems.items()]
        raise InputError(f"{path}: " + "\n  ".join(lines)) from None


def _describe(error: dict[str, Any], raw: Any) -> tuple[str, str]:
    """The dotted key that an error is about, and what is wrong with it."""
    keys: list[str] = []
    for part in error["loc"]:  # this skips the names of union members
        if isinstance(raw, dict) and part in raw:
            keys.append(part)
            raw = raw[part]
    if error["type"] == "missing":
        return ".".join([*keys, error["loc"][-1]]), "is missing. Add it."
    if error["type"] == "extra_forbidden":
        return ".".join(keys), f"is not a known key. {_suggestion(keys)}"
    expected = "should be a table" if error["type"] == "model_type" else error["msg"]
    return ".".join(keys), f"{expected.removeprefix('Input ')}, not {error['input']!r}."


def _suggestion(keys: list[str]) -> str:
    if keys[:2] == ["model", "parameters"]:
        return nearest_hint(keys[-1], Belief.model_fields)
    section: Any = Config
    for name in keys[:-1]:
        section = _section(section, name)
    for name in Config.model_fields:
        home = _section(Config, name)
        if home and keys[-1] in home.model_fields:
            return f"It belongs under [{name}]."
    if keys[-1] in Config.model_fields:
        return "It belongs at the top level, before any [section]."
    return nearest_hint(keys[-1], section.model_fields)


def _section(parent: Any, name: str) -> Any:
    annotation = parent.model_fields[name].annotation
    options = (annotation, *get_args(annotation))
    return next((o for o in options if isinstance(o, type) and issubclass(o, Section)), None)
