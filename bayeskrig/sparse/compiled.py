"""Compiling a kernel with Numba."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

from numba import njit

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Kernel], Kernel]:
    """As `numba.njit`, without the GIL. The machine code is cached if any folder will take it."""

    def decorate(kernel: Kernel) -> Kernel:
        try:
            return cast(Kernel, njit(cache=True, nogil=True, **options)(kernel))
        except RuntimeError:  # neither the package's folder nor the home folder can be written to
            _say_there_is_no_cache()
            return cast(Kernel, njit(nogil=True, **options)(kernel))

    return decorate


@cache
def _say_there_is_no_cache() -> None:
    logging.getLogger(__name__).info(
        "compiled code cannot be kept, so each run compiles it again. To save that time, set "
        "NUMBA_CACHE_DIR to a folder that you can write to.",
        extra={"passing": True},
    )
