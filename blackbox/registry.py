"""Finding a model by its registered name, or as ``file.py:function``."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from blackbox.contract import Model, Parameters
from blackbox.domains.domain import Domain, require_domain
from blackbox.errors import InputError, nearest_hint
from blackbox.models.whole_run import whole_run_of
from blackbox.script import load_script

GROUP = "bayeskrig.models"


def create_model(name: str, /, domain: Domain | None = None, **settings: Any) -> Model:
    """Build a model that is built in, installed as a plugin, or written in a file.

    Args:
        name: A registered name such as "convection-diffusion", or `file.py:function` for a step or
            a factory of your own.
        domain: What it runs on. Only "precomputed" and "modflow6" do without one.
        **settings: The model's own. Where a config would say `{ path, variable }`, give a `Series`.

    Returns:
        The model, which is called as `model(field, start, stop, parameters)`.

    Raises:
        InputError: If there is no such model, or it refuses a setting or the domain.

    Examples:
        >>> import numpy as np
        >>> from blackbox import Grid, create_model
        >>> model = create_model("convection-diffusion", Grid((0, 1, 5)), boundary="no-flux")
        >>> model(np.ones(5), 0, 1, {"decay": np.log(2)}).round(2).tolist()
        [0.5, 0.5, 0.5, 0.5, 0.5]
    """
    if not isinstance(name, str):
        raise InputError(f"create_model takes the model's name first, not {name!r}")
    for key, value in settings.items():
        if any(map(_names_a_file, value if isinstance(value, list) else [value])):
            raise InputError(
                f"{key}: {{ path, variable }} is for configs. In Python, read the file, and give "
                "blackbox.Series(times, fields)."
            )
    return load_model(name, domain, settings, Path())


def _names_a_file(setting: object) -> bool:
    return isinstance(setting, dict) and set(setting) == {"path", "variable"}


def load_model(name: str, domain: Domain | None, settings: dict[str, Any], folder: Path) -> Model:
    """A factory that has an argument `folder` is given the one that its paths are relative to."""
    if name.rpartition(":")[0].endswith(".py"):
        return _Scripted(name, domain, settings, folder.resolve())
    return _made(name, _registered(name), domain, settings, folder)


def brings_its_domain(name: str) -> bool:
    """Whether a registered model reads its domain from its own files."""
    registered = not name.rpartition(":")[0].endswith(".py")
    return registered and getattr(_registered(name), "brings_its_domain", None) is True


def is_factory(found: Callable[..., Any]) -> bool:
    """A class, or a function that takes a `domain` first or needs no other argument."""
    arguments = list(inspect.signature(found).parameters.values())
    needed = [p for p in arguments[1:] if p.default is p.empty and p.kind < p.KEYWORD_ONLY]
    open_ended = any(p.kind is p.VAR_POSITIONAL for p in arguments)
    named = bool(arguments) and arguments[0].name == "domain"
    return inspect.isclass(found) or named or not (needed or open_ended)


def _made(
    name: str,
    found: Callable[..., Any],
    domain: Domain | None,
    settings: dict[str, Any],
    folder: Path,
) -> Model:
    if whole_run_of(found) is None and is_factory(found):
        return _build(name, found, domain, settings, folder)
    if settings:
        raise InputError(
            f"unknown setting {next(iter(settings))!r}: {name} is a step function, which takes "
            "parameters only. For settings, write a factory(domain, **settings)."
        )
    return _checked(name, found)


class _Scripted:
    """A model from a user's file. A worker is sent the recipe, and loads the file for itself."""

    def __init__(
        self, name: str, domain: Domain | None, settings: dict[str, Any], folder: Path
    ) -> None:
        self._recipe = name, domain, settings, folder
        path, _, attribute = name.rpartition(":")
        self._model = _made(name, load_script(folder / path, attribute), domain, settings, folder)

    def __call__(self, field: Any, start: float, stop: float, parameters: Parameters) -> Any:
        return self._model(field, start, stop, parameters)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._recipe


def _registered(name: str) -> Callable[..., Model]:
    entries = entry_points(group=GROUP)
    if name not in entries.names:
        raise InputError(
            f"unknown model {name!r}. {nearest_hint(name, entries.names)} "
            "A function of your own is named as file.py:function."
        )
    try:
        factory: Callable[..., Model] = entries[name].load()
    except (Exception, SystemExit) as error:
        raise InputError(
            f"the plugin that provides {name!r} ({entries[name].value}) cannot be imported: "
            f"{type(error).__name__}: {error}"
        ) from error
    return factory


def _build(
    name: str,
    factory: Callable[..., Model],
    domain: Domain | None,
    settings: dict[str, Any],
    folder: Path,
) -> Model:
    signature = inspect.signature(factory)
    arguments = list(signature.parameters.values())
    taken, optional = arguments[1:], any(p.default is None for p in arguments[:1])
    if domain is not None or not optional:
        require_domain(domain, name)
    if not any(p.kind is p.VAR_KEYWORD for p in taken):
        known = [p.name for p in taken]
        for key in settings:
            if key not in known:
                raise InputError(f"{name} has no setting {key!r}. {nearest_hint(key, known)}")
    if "folder" in signature.parameters:
        settings = settings | {"folder": folder / settings.get("folder", "")}
    try:
        signature.bind(domain, **settings)
    except TypeError as error:
        raise InputError(f"{name}: {error}") from None
    try:
        model = factory(domain, **settings)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{name} could not be built: {type(error).__name__}: {error}") from error
    if type(model) is factory and not hasattr(model, "domain"):
        with suppress(AttributeError):
            model.domain = domain  # type: ignore[attr-defined]
    return _checked(name, model)


def _checked(name: str, model: Model) -> Model:
    if whole_run_of(model) is not None:
        return model
    try:
        inspect.signature(model).bind(None, 0.0, 1.0, {})
    except TypeError as error:
        raise InputError(
            f"{name} must be callable as step(field, start, stop, parameters): {error}"
        ) from None
    return model
