"""A function from a user's own Python file."""

import hashlib
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from blackbox.errors import InputError, nearest_hint

_added: list[str] = []  # the folders that were put on sys.path for a model


def _prefer(folder: Path) -> None:
    """Its modules come before those of the same name that lie beside an earlier model."""
    if str(folder) not in sys.path:
        _added.append(str(folder))
        sys.path.append(str(folder))
    others = [other for other in _added if other != str(folder) and other in sys.path]
    sys.path[:] = [entry for entry in sys.path if entry not in others] + others
    for name, module in list(sys.modules.items()):
        file = Path(getattr(module, "__dict__", {}).get("__file__") or "")
        if str(file.parent) in others and name == file.stem and (folder / file.name).exists():
            del sys.modules[name]


def load_script(path: Path, attribute: str) -> Callable[..., Any]:
    """Run a file as a module, with its folder importable, and return one of its callables."""
    path = path.resolve()
    if not path.is_file():
        raise InputError(f"the model file {path} does not exist")
    name = f"_blackbox_script_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    _prefer(path.parent)
    try:
        # Compiled afresh: cached bytecode misses an edit made within the same second.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{path} cannot be loaded: {type(error).__name__}: {error}") from error
    found: Callable[..., Any] | None = getattr(module, attribute, None)
    if found is None or not callable(found):
        known = [key for key, value in vars(module).items() if callable(value)]
        raise InputError(f"{path} has no function {attribute!r}. {nearest_hint(attribute, known)}")
    return found
