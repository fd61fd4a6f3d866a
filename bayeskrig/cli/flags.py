"""Giving a command a flag for each option that is declared for it."""

import inspect
import tomllib
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar, get_args, get_origin

from cyclopts import Group, Parameter

from bayeskrig.errors import InputError
from bayeskrig.options.catalogue import options_of
from bayeskrig.options.declaration import Option

Command = TypeVar("Command", bound=Callable[..., None])

_TITLES = {
    None: "Scoring",
    "filter": "The method",
    "kriging": "The kriging model",
    "observations": "The readings",
    "output": "The maps",
    "execution": "Workers",
}
_GROUPS = {section: Group(title, sort_key=k) for k, (section, title) in enumerate(_TITLES.items())}


def with_flags(name: str) -> Callable[[Command], Command]:
    """The command takes `**flags`, which then holds just those that the user gave."""

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        arguments = [own for own in signature.parameters.values() if own.kind != own.VAR_KEYWORD]
        arguments += map(_argument, options_of(name))
        command.__signature__ = signature.replace(parameters=arguments)  # type: ignore[attr-defined]
        command.__annotations__ = {own.name: own.annotation for own in arguments}
        return command

    return decorate


def _argument(option: Option) -> inspect.Parameter:
    kind = _flag_type(option)
    if option.default is None:
        kind = kind | None
    help = option.help
    if _container(option) is dict:
        help += " Write NAME=VALUE, and repeat the flag for several."
    elif _container(option) is list:
        help += " Repeat the flag for several."
    flag = Parameter(
        name=option.flag,
        help=help,
        group=_GROUPS[option.section if option.section != "" else "filter"],
        show_default=bool(option.default),
    )
    return inspect.Parameter(
        option.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=() if option.default == {} else option.default,
        annotation=Annotated[kind, flag],
    )


def _container(option: Option) -> Any:
    return get_origin(option.forms[-1])


def _flag_type(option: Option) -> Any:
    """What the words on the command line are first read as."""
    if _container(option) is dict:
        return tuple[str, ...]
    if _container(option) is list:
        return tuple[float, ...] if get_args(option.forms[-1]) == (float,) else tuple[str, ...]
    return str if str in option.forms else option.forms[0]


def as_written(command: str, flags: Mapping[str, Any]) -> dict[str, Any]:
    """The flags' values, as a config file would have given them."""
    known = {option.name: option for option in options_of(command)}
    return {name: _as_written(known[name], value) for name, value in flags.items()}


def _as_written(option: Option, value: Any) -> Any:
    if _container(option) is dict:
        return _mapping(option, value)
    if option.forms == (list[float | str],):
        return list(map(_number_or_word, value))
    if _container(option) is list:
        return list(value)
    return _number_or_word(value) if option.forms == (str, float) else value


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _mapping(option: Option, words: tuple[str, ...]) -> dict[str, Any]:
    """Names and values stay text, unless the option takes any TOML value."""
    entries = get_args(option.forms[-1])[1]
    mapping: dict[str, Any] = {}
    for word in words:
        name, equals, text = (part.strip() for part in word.partition("="))
        if not equals:
            raise InputError(f"{word!r} must be written as NAME=VALUE")
        if entries is str:
            mapping[name] = text
        elif entries is Any:
            mapping[name] = _toml_value(option, text)
        else:
            mapping.setdefault(name, []).append(text)
    return mapping


def _toml_value(option: Option, text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        raise InputError(
            f"{option.flag} takes a value as a config has it, such as 30, [1, 2] or "
            f"{{mean=300, sd=100}}, not {text!r}"
        ) from None
