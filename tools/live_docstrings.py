"""For the docs' site: take each docstring as Python has it, with the help of its options added."""

from pkgutil import resolve_name
from typing import Any

import griffe


class LiveDocstrings(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        decorators = [str(decorator.value) for decorator in getattr(obj, "decorators", [])]
        if obj.docstring and any(name.startswith("documented_by") for name in decorators):
            obj.docstring.value = resolve_name(obj.path).__doc__
