"""The config file. Its options come from their declarations, and its other tables are here."""

import operator
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from typing import Annotated, Any, get_args

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, ValidationError, create_model

from bayeskrig.errors import InputError, RunError
from bayeskrig.io.backslashes import path_hint, syntax_hint
from bayeskrig.io.sheets.text import read_text
from bayeskrig.options.catalogue import OPTIONS, options_in
from bayeskrig.options.declaration import Option
from bayeskrig.options.study import Time
from blackbox.errors import nearest_hint


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class FileTable(Section):
    path: str


class AxisTable(Section):
    start: float
    stop: float
    size: Annotated[int, Field(ge=2)]
    periodic: bool = False


class GridTable(Section):
    x: AxisTable
    y: AxisTable | None = None
    z: AxisTable | None = None


class CellsTable(Section):
    """Either the `path` of a table of cells, or their edges."""

    path: str | None = None
    x: list[float] | None = None
    y: list[float] | None = None
    z: list[float] | None = None
    active: str | None = None


class ArrayTable(Section):
    path: str
    variable: str = "field"


class BeliefTable(Section):
    mean: float
    sd: Annotated[float, Field(ge=0)]
    exact: bool = False


def _form(value: Any) -> str:
    """The tags are blank, so that an error's place is told by the keys alone."""
    keys = value.model_fields_set if isinstance(value, Section) else value
    if not isinstance(keys, dict | set):
        return "    " if isinstance(value, str | list) else ""
    if "range" in keys or "smoothness" in keys:
        return "  "
    return "   " if "path" in keys else " "


def _one_of(*forms: tuple[Any, int], expected: str) -> Any:
    tagged = (Annotated[form, Tag(" " * width)] for form, width in forms)
    chooser = Discriminator(
        _form, custom_error_type="form", custom_error_message=f"should be {expected}"
    )
    return Annotated[reduce(operator.or_, tagged), chooser]


_Mean = _one_of((float, 0), (ArrayTable, 3), expected="a valid number, or { path }")
_Sd = _one_of((float, 0), (BeliefTable, 1), (ArrayTable, 3), expected="a valid number, or a prior")
_Range = _one_of(
    (float, 0), (BeliefTable, 1), (list[float], 4), expected="a valid number, or a prior"
)


class FieldTable(Section):
    mean: _Mean  # type: ignore[valid-type]
    sd: _Sd  # type: ignore[valid-type]
    range: _Range  # type: ignore[valid-type]
    smoothness: float = 1.5


_Parameter = _one_of(
    (float, 0), (BeliefTable, 1), (FieldTable, 2), (ArrayTable, 3), expected="a valid number"
)
_Values = _one_of(
    (float, 0),
    (FieldTable, 2),
    (ArrayTable, 3),
    (str | list[float], 4),
    expected="a valid number, an expression, { path } or { mean, sd, range }",
)


class InitialTable(Section):
    time: Time
    value: _Values | None = None  # type: ignore[valid-type]


class VariableTable(Section):
    points: str | None = None
    shape: list[int] | None = None
    initial: _Values | None = None  # type: ignore[valid-type]
    bounds: list[Annotated[float, Field(allow_inf_nan=True)]] | None = None
    transform: str | float | None = None
    opaque: bool = False


class ModelTable(Section):
    """Keys beyond these, and beyond its options, are the model's own settings."""

    model_config = ConfigDict(extra="allow")
    name: str
    parameters: dict[str, _Parameter] = {}  # type: ignore[valid-type]


class ConfigFile(Section):
    """The tables that are not options. `Config` adds those that are."""

    observations: FileTable
    grid: GridTable | None = None
    mesh: FileTable | None = None
    cells: CellsTable | None = None
    variables: dict[str, VariableTable] | None = None
    initial: InitialTable | None = None
    model: ModelTable | None = None

    def options(self, folder: Path) -> dict[str, Any]:
        """Those that the file sets, by name. Its paths are taken to start from the `folder`."""
        written = {}
        for option in OPTIONS:
            if option.section is None:
                continue
            section = getattr(self, option.section) if option.section else self
            if section is None or option.name not in section.model_fields_set:
                continue
            value = getattr(section, option.name)
            if option.written is not Path:
                written[option.name] = value
            elif value:
                written[option.name] = folder / value
        return written


def _key(option: Option) -> tuple[Any, Any]:
    """Its type and its default, as pydantic wants them."""
    forms: list[Any] = []
    for form in option.forms:
        if form in (int, float):
            form = Annotated[form, Field(ge=option.least, le=option.most)]
        forms.append(str if form is Path else form)
    if option.default is None:
        forms.append(None)
    return reduce(operator.or_, forms), [] if option.default == () else option.default


def _with_options(section: str, base: type[Section] = Section, **more: Any) -> Any:
    keys: dict[str, Any] = {option.name: _key(option) for option in options_in(section)}
    return create_model(section or "Config", __base__=base, **keys, **more)


def _schema() -> type[ConfigFile]:
    sections: dict[str, Any] = {
        "observations": (_with_options("observations", FileTable), ...),
        "model": (_with_options("model", ModelTable) | None, None),
    }
    for option in OPTIONS:
        if option.section and option.section not in sections:
            table = _with_options(option.section)
            sections[option.section] = (table, table())
    schema: type[ConfigFile] = _with_options("", ConfigFile, **sections)
    return schema


Config = _schema()


@contextmanager
def using_config(path: Path) -> Iterator[ConfigFile]:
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


def read_config(path: Path) -> ConfigFile:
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
        return nearest_hint(keys[-1], BeliefTable.model_fields | FieldTable.model_fields)
    if keys[:2] == ["initial", "value"]:
        hint = nearest_hint(keys[-1], FieldTable.model_fields)
        return f"{hint} A variable's own first value is `initial`, under [variables.NAME]."
    if keys[0] == "variables":
        inner = len(keys) > 3
        return nearest_hint(keys[-1], (FieldTable if inner else VariableTable).model_fields)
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
