"""The versions of the files that we write. Every later release must open each of them."""

from bayeskrig.errors import InputError

FORMATS = {"result": 1, "checkpoint": 2, "generator": 1}


def require_format(kind: str, found: object, what: object) -> None:
    if found is None:
        raise InputError(f"{what} is no {kind} of bayeskrig's")
    if found not in range(1, FORMATS[kind] + 1):
        raise InputError(
            f"{what} is a {kind} of format {found}, and this bayeskrig reads up to format "
            f"{FORMATS[kind]}. Upgrade bayeskrig."
        )
