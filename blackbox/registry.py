"""Finding a model by its registered name, or as ``file.py:function``."""

import inspect
from collections.abc import Callable
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from blackbox.contract import Model, SettingError, nearest_hint
from blackbox.domain import Domain
from blackbox.script import load_script

GROUP = "bayeskrig.models"


def create_model(name: str, domain: Domain, /, **settings: Any) -> Model:
    """Build a registered model, or load ``file.py:function``.

    The function in a file is a step, or a factory if its first argument is called `domain`.
    """
    path, _, attribute = name.rpartition(":")
    if path.endswith(".py"):
        found = load_script(Path(path), attribute)
        if next(iter(inspect.signature(found).parameters), None) == "domain":
            return _build(name, found, domain, settings)
        if settings:
            raise SettingError(
                f"unknown setting {next(iter(settings))!r}: {attribute} is a step function, which "
                "takes parameters only. For settings, write a factory(domain, **settings)."
            )
        return _checked(name, found)
    return _build(name, _registered(name), domain, settings)


def _registered(name: str) -> Callable[..., Model]:
    entries = entry_points(group=GROUP)
    if name not in entries.names:
        raise SettingError(
            f"unknown model {name!r}. {nearest_hint(name, entries.names)} "
            "A function of your own is named as file.py:function."
        )
    try:
        factory: Callable[..., Model] = entries[name].load()
    except Exception as error:
        raise SettingError(
            f"the plugin that provides {name!r} ({entries[name].value}) cannot be imported: "
            f"{type(error).__name__}: {error}"
        ) from error
    return factory


def _build(
    name: str, factory: Callable[..., Model], domain: Domain, settings: dict[str, Any]
) -> Model:
    signature = inspect.signature(factory)
    taken = list(signature.parameters.values())[1:]
    if not any(p.kind is p.VAR_KEYWORD for p in taken):
        known = [p.name for p in taken]
        for key in settings:
            if key not in known:
                raise SettingError(f"{name} has no setting {key!r}. {nearest_hint(key, known)}")
    try:
        signature.bind(domain, **settings)
    except TypeError as error:
        raise SettingError(f"{name}: {error}") from None
    try:
        model = factory(domain, **settings)
    except SettingError:
        raise
    except Exception as error:
        raise SettingError(f"{name} could not be built: {type(error).__name__}: {error}") from error
    return _checked(name, model)


def _checked(name: str, model: Model) -> Model:
    try:
        inspect.signature(model).bind(None, 0.0, 1.0, {})
    except TypeError as error:
        raise SettingError(
            f"{name} must be callable as step(field, start, stop, parameters): {error}"
        ) from None
    return model
